/* Sixteen messages at once, which outruns even the SHA instructions. */
#include "base/crypto/sha256_lanes.h"

#ifdef __x86_64__

#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw")))
/* The constants are the functions' truth tables. */
#define BY_TABLE(x, y, z, table)                                                                   \
    ((words)_mm512_ternarylogic_epi32((__m512i)(x), (__m512i)(y), (__m512i)(z), table))
#define CHOOSE(x, y, z) BY_TABLE(x, y, z, 0xca)
#define MAJORITY(x, y, z) BY_TABLE(x, y, z, 0xe8)

typedef uint32_t words __attribute__((vector_size(64)));

enum {
    LANES = 16
};

/* Each block is a row, and is turned into a column: first within quarters of a vector, by words and
 * by pairs of them, and then by whole quarters. */
TARGET __attribute__((always_inline)) static inline void
load_block(words out[16], const uint8_t *const *messages, size_t at)
{
    __m512i big_endian =
        _mm512_broadcast_i32x4(_mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203));
    __m512i fours[4][4];
#pragma GCC unroll 4
    for (unsigned group = 0; group < 4; group++) {
        __m512i rows[4];
#pragma GCC unroll 4
        for (unsigned i = 0; i < 4; i++) {
            const uint8_t *block = messages[4 * group + i] + at;
            rows[i] = _mm512_shuffle_epi8(_mm512_loadu_si512(block), big_endian);
            /* Sixteen streams are more than the CPU follows by itself. A prefetch past the end of
             * the data is harmless. */
            __builtin_prefetch(block + (size_t)4 * SHA256_BLOCK);
        }
        __m512i low[] = {_mm512_unpacklo_epi32(rows[0], rows[1]),
                         _mm512_unpacklo_epi32(rows[2], rows[3])};
        __m512i high[] = {_mm512_unpackhi_epi32(rows[0], rows[1]),
                          _mm512_unpackhi_epi32(rows[2], rows[3])};
        fours[0][group] = _mm512_unpacklo_epi64(low[0], low[1]);
        fours[1][group] = _mm512_unpackhi_epi64(low[0], low[1]);
        fours[2][group] = _mm512_unpacklo_epi64(high[0], high[1]);
        fours[3][group] = _mm512_unpackhi_epi64(high[0], high[1]);
    }
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; i++) {
        const __m512i *rows = fours[i];
        __m512i even[] = {_mm512_shuffle_i32x4(rows[0], rows[1], 0x88),
                          _mm512_shuffle_i32x4(rows[2], rows[3], 0x88)};
        __m512i odd[] = {_mm512_shuffle_i32x4(rows[0], rows[1], 0xdd),
                         _mm512_shuffle_i32x4(rows[2], rows[3], 0xdd)};
        out[i] = (words)_mm512_shuffle_i32x4(even[0], even[1], 0x88);
        out[i + 4] = (words)_mm512_shuffle_i32x4(odd[0], odd[1], 0x88);
        out[i + 8] = (words)_mm512_shuffle_i32x4(even[0], even[1], 0xdd);
        out[i + 12] = (words)_mm512_shuffle_i32x4(odd[0], odd[1], 0xdd);
    }
}

#include "base/crypto/sha256_vector.h"

const struct sha256_lanes *sha256_avx512(void)
{
    static const struct sha256_lanes lanes = {LANES, compress};
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") ? &lanes : NULL;
}

#else

const struct sha256_lanes *sha256_avx512(void)
{
    return NULL;
}

#endif
