/* One digest waits on its own last round, so the SHA instructions work on two in turn. */
#include "base/crypto/sha256_lanes.h"

#ifdef __x86_64__

#include <cpuid.h>
#include <immintrin.h>
#include <stdbool.h>

#define SHA __attribute__((target("sha,sse4.1")))
#define INLINE __attribute__((always_inline)) static inline

/* The working variables a to h, in the order that the instructions take them. */
struct variables {
    __m128i abef, cdgh;
};

SHA INLINE struct variables load_variables(const struct sha256_states *states, unsigned lane)
{
    int w[8];
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        w[i] = (int)states->words[i][lane];
    return (struct variables){_mm_set_epi32(w[0], w[1], w[4], w[5]),
                              _mm_set_epi32(w[2], w[3], w[6], w[7])};
}

SHA INLINE void store_variables(struct sha256_states *states, unsigned lane, struct variables from)
{
    uint32_t w[8];
    _mm_storeu_si128((__m128i *)w,
                     _mm_shuffle_epi32(_mm_unpackhi_epi64(from.cdgh, from.abef), 0x1b));
    _mm_storeu_si128((__m128i *)w + 1,
                     _mm_shuffle_epi32(_mm_unpacklo_epi64(from.cdgh, from.abef), 0x1b));
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        states->words[i][lane] = w[i];
}

/* Words 4 * step onwards of the message schedule, of which `last` keeps the last sixteen. */
SHA INLINE __m128i schedule(__m128i last[4], const uint8_t *block, unsigned step)
{
    __m128i *oldest = &last[step % 4];
    if (step < 4) {
        __m128i big_endian = _mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
        return *oldest =
                   _mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)block + step), big_endian);
    }
    __m128i newest = last[(step + 3) % 4];
    __m128i seven_back = _mm_alignr_epi8(newest, last[(step + 2) % 4], 4);
    __m128i sum = _mm_add_epi32(_mm_sha256msg1_epu32(*oldest, last[(step + 1) % 4]), seven_back);
    return *oldest = _mm_sha256msg2_epu32(sum, newest);
}

SHA INLINE void four_rounds(struct variables *v, __m128i words, unsigned step)
{
    __m128i input =
        _mm_add_epi32(words, _mm_loadu_si128((const __m128i *)sha256_round_constants + step));
    v->cdgh = _mm_sha256rnds2_epu32(v->cdgh, v->abef, input);
    v->abef = _mm_sha256rnds2_epu32(v->abef, v->cdgh, _mm_unpackhi_epi64(input, input));
}

SHA INLINE struct variables add(struct variables a, struct variables b)
{
    return (struct variables){_mm_add_epi32(a.abef, b.abef), _mm_add_epi32(a.cdgh, b.cdgh)};
}

SHA static void compress(struct sha256_states *states, size_t blocks)
{
    struct variables first = load_variables(states, 0);
    struct variables second = load_variables(states, 1);
    const uint8_t *first_block = states->next[0], *second_block = states->next[1];
    for (; blocks > 0; blocks--, first_block += SHA256_BLOCK, second_block += SHA256_BLOCK) {
        struct variables first_before = first, second_before = second;
        __m128i first_words[4], second_words[4];
#pragma GCC unroll 16
        for (unsigned step = 0; step < 16; step++) {
            four_rounds(&first, schedule(first_words, first_block, step), step);
            four_rounds(&second, schedule(second_words, second_block, step), step);
        }
        first = add(first, first_before);
        second = add(second, second_before);
    }
    store_variables(states, 0, first);
    store_variables(states, 1, second);
    states->next[0] = first_block;
    states->next[1] = second_block;
}

const struct sha256_lanes *sha256_sha_ni(void)
{
    static const struct sha256_lanes lanes = {2, compress};
    unsigned a, features, c, d;
    bool has_sha = __get_cpuid_count(7, 0, &a, &features, &c, &d) && (features & bit_SHA);
    return has_sha && __builtin_cpu_supports("sse4.1") ? &lanes : NULL;
}

#else

const struct sha256_lanes *sha256_sha_ni(void)
{
    return NULL;
}

#endif
