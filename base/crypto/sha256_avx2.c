/* Eight messages at once, for CPUs without SHA instructions. */
#include "base/crypto/sha256_lanes.h"

#ifdef __x86_64__

#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))
#define INLINE TARGET __attribute__((always_inline)) static inline
#define CHOOSE(x, y, z) ((z) ^ ((x) & ((y) ^ (z))))
#define MAJORITY(x, y, z) ((y) ^ (((x) ^ (y)) & ((y) ^ (z))))

typedef uint32_t words __attribute__((vector_size(32)));

enum {
    LANES = 8
};

/* Word j of row i becomes word i of row j. */
INLINE void transpose(words rows[LANES])
{
    __m256i pairs[LANES], fours[LANES];
#pragma GCC unroll 4
    for (unsigned i = 0; i < LANES; i += 2) {
        pairs[i] = _mm256_unpacklo_epi32((__m256i)rows[i], (__m256i)rows[i + 1]);
        pairs[i + 1] = _mm256_unpackhi_epi32((__m256i)rows[i], (__m256i)rows[i + 1]);
    }
#pragma GCC unroll 4
    for (unsigned i = 0; i < LANES; i += 2) {
        unsigned from = i / 4 * 4 + i % 4 / 2;
        fours[i] = _mm256_unpacklo_epi64(pairs[from], pairs[from + 2]);
        fours[i + 1] = _mm256_unpackhi_epi64(pairs[from], pairs[from + 2]);
    }
#pragma GCC unroll 4
    for (unsigned i = 0; i < 4; i++) {
        rows[i] = (words)_mm256_permute2x128_si256(fours[i], fours[i + 4], 0x20);
        rows[i + 4] = (words)_mm256_permute2x128_si256(fours[i], fours[i + 4], 0x31);
    }
}

/* The eight words at byte `at` of every message. */
INLINE void load_half_block(words out[LANES], const uint8_t *const *messages, size_t at)
{
    __m256i big_endian =
        _mm256_broadcastsi128_si256(_mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203));
#pragma GCC unroll 8
    for (unsigned i = 0; i < LANES; i++)
        out[i] = (words)_mm256_shuffle_epi8(_mm256_loadu_si256((const __m256i *)(messages[i] + at)),
                                            big_endian);
    transpose(out);
}

INLINE void load_block(words out[16], const uint8_t *const *messages, size_t at)
{
    load_half_block(out, messages, at);
    load_half_block(out + 8, messages, at + SHA256_BLOCK / 2);
}

#include "base/crypto/sha256_vector.h"

const struct sha256_lanes *sha256_avx2(void)
{
    static const struct sha256_lanes lanes = {LANES, compress};
    return __builtin_cpu_supports("avx2") ? &lanes : NULL;
}

#else

const struct sha256_lanes *sha256_avx2(void)
{
    return NULL;
}

#endif
