/* For CPUs without SHA instructions: each of a vector's eight words belongs to another message. */
#include "base/crypto/sha256_lanes.h"

#ifdef __x86_64__

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define INLINE __attribute__((always_inline)) static inline

typedef uint32_t words __attribute__((vector_size(32)));

enum {
    LANES = 8
};

AVX2 INLINE words rotate(words x, unsigned bits)
{
    return x >> bits | x << (32 - bits);
}

/* Word j of row i becomes word i of row j. */
AVX2 INLINE void transpose(words rows[LANES])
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

/* The next eight words of every message. */
AVX2 INLINE void load_half_block(words out[LANES], struct sha256_state *states)
{
    __m256i big_endian =
        _mm256_broadcastsi128_si256(_mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203));
#pragma GCC unroll 8
    for (unsigned i = 0; i < LANES; i++) {
        out[i] = (words)_mm256_shuffle_epi8(_mm256_loadu_si256((const __m256i *)states[i].next),
                                            big_endian);
        states[i].next += sizeof out[i];
    }
    transpose(out);
}

/* Replaces the oldest of the schedule's last sixteen words with the next. */
AVX2 INLINE void extend_schedule(words last[16], unsigned oldest)
{
    words far = last[(oldest + 1) % 16], near = last[(oldest + 14) % 16];
    last[oldest] += (rotate(far, 7) ^ rotate(far, 18) ^ far >> 3) + last[(oldest + 9) % 16] +
                    (rotate(near, 17) ^ rotate(near, 19) ^ near >> 10);
}

/* The variables a to h stay where they are, and their names move on with each round. */
AVX2 INLINE void one_round(words v[8], unsigned round, words input)
{
    unsigned at = 8 - round % 8;
    words a = v[at % 8], b = v[(at + 1) % 8], c = v[(at + 2) % 8];
    words e = v[(at + 4) % 8], f = v[(at + 5) % 8], g = v[(at + 6) % 8];
    words sum = v[(at + 7) % 8] + input + (g ^ (e & (f ^ g))) +
                (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25));
    v[(at + 3) % 8] += sum;
    v[(at + 7) % 8] =
        sum + (b ^ ((a ^ b) & (b ^ c))) + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22));
}

AVX2 INLINE void compress_block(words hash[8], struct sha256_state *states)
{
    words schedule[16], v[8];
    load_half_block(schedule, states);
    load_half_block(schedule + 8, states);
    __builtin_memcpy(v, hash, sizeof v);
    for (unsigned first = 0; first < 64; first += 16) {
#pragma GCC unroll 16
        for (unsigned i = 0; i < 16; i++) {
            if (first > 0)
                extend_schedule(schedule, i);
            one_round(v, i, schedule[i] + sha256_round_constants[first + i]);
        }
    }
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        hash[i] += v[i];
}

AVX2 static void compress(struct sha256_state *states, size_t blocks)
{
    words hash[LANES];
    for (unsigned i = 0; i < LANES; i++)
        hash[i] = (words)_mm256_loadu_si256((const __m256i *)states[i].words);
    transpose(hash);
    for (; blocks > 0; blocks--)
        compress_block(hash, states);
    transpose(hash);
    for (unsigned i = 0; i < LANES; i++)
        _mm256_storeu_si256((__m256i *)states[i].words, (__m256i)hash[i]);
}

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
