/* SHA-256's rounds on vectors, each of whose words belongs to another message. A file includes this
 * for one width, having defined:
 *
 *   LANES, and `words`, a vector of so many
 *   TARGET, the attribute that allows its instructions
 *   CHOOSE and MAJORITY, the standard's Ch and Maj
 *   load_block(words out[16], const uint8_t *const *messages, size_t at): word i of the block at
 *   byte `at` of every message becomes out[i]. */
#pragma once

#include "base/crypto/sha256_lanes.h"

#include <string.h>

#define VECTOR_INLINE TARGET __attribute__((always_inline)) static inline

VECTOR_INLINE words rotate(words x, unsigned bits)
{
    return x >> bits | x << (32 - bits);
}

/* Keeps the compiler from regrouping the sum that gave `x` with the one that uses it. */
VECTOR_INLINE words computed(words x)
{
    __asm__("" : "+v"(x));
    return x;
}

/* Replaces the oldest of the schedule's last sixteen words with the next. */
VECTOR_INLINE void extend_schedule(words last[16], unsigned oldest)
{
    words far = last[(oldest + 1) % 16], near = last[(oldest + 14) % 16];
    last[oldest] += (rotate(far, 7) ^ rotate(far, 18) ^ far >> 3) + last[(oldest + 9) % 16] +
                    (rotate(near, 17) ^ rotate(near, 19) ^ near >> 10);
}

/* The variables a to h stay where they are, and their names move on with each round. Each round
 * waits for the sigmas of the one before, so they are added last, at the price of one more sum. */
VECTOR_INLINE void one_round(words v[8], unsigned round, words input)
{
    unsigned at = 8 - round % 8;
    words a = v[at % 8], b = v[(at + 1) % 8], c = v[(at + 2) % 8];
    words e = v[(at + 4) % 8], f = v[(at + 5) % 8], g = v[(at + 6) % 8];
    words sum = computed(computed(v[(at + 7) % 8] + input) + CHOOSE(e, f, g));
    words sigma1 = rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25);
    words sigma0 = rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22);
    v[(at + 3) % 8] = computed(v[(at + 3) % 8] + sum) + sigma1;
    v[(at + 7) % 8] = computed(computed(sum + sigma1) + MAJORITY(a, b, c)) + sigma0;
}

VECTOR_INLINE void compress_block(words hash[8], const uint8_t *const *messages, size_t at)
{
    words schedule[16], v[8];
    load_block(schedule, messages, at);
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        v[i] = hash[i];
    /* The schedule runs ahead of the rounds, which then never wait for it. */
    for (unsigned first = 0; first < 48; first += 16) {
#pragma GCC unroll 16
        for (unsigned i = 0; i < 16; i++) {
            one_round(v, i, schedule[i] + sha256_round_constants[first + i]);
            extend_schedule(schedule, i);
        }
    }
#pragma GCC unroll 16
    for (unsigned i = 0; i < 16; i++)
        one_round(v, i, schedule[i] + sha256_round_constants[48 + i]);
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        hash[i] += v[i];
}

TARGET static void compress(struct sha256_states *states, size_t blocks)
{
    words hash[8];
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        memcpy(&hash[i], states->words[i], sizeof hash[i]);
    size_t size = blocks * SHA256_BLOCK;
    for (size_t at = 0; at < size; at += SHA256_BLOCK)
        compress_block(hash, states->next, at);
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        memcpy(states->words[i], &hash[i], sizeof hash[i]);
    for (unsigned lane = 0; lane < LANES; lane++)
        states->next[lane] += size;
}
