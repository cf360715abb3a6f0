/* SHA-256's rounds on vectors, each of whose words belongs to another message. A file includes this
 * for one width, having defined:
 *
 *   LANES, and `words`, a vector of so many
 *   TARGET, the attribute that allows its instructions
 *   CHOOSE and MAJORITY, the standard's Ch and Maj
 *   load_block(words out[16], struct sha256_state *states): word i of every message's next block
 *   becomes out[i], and `next` moves on. */
#pragma once

#include "base/crypto/sha256_lanes.h"

#define VECTOR_INLINE TARGET __attribute__((always_inline)) static inline

VECTOR_INLINE words rotate(words x, unsigned bits)
{
    return x >> bits | x << (32 - bits);
}

/* Replaces the oldest of the schedule's last sixteen words with the next. */
VECTOR_INLINE void extend_schedule(words last[16], unsigned oldest)
{
    words far = last[(oldest + 1) % 16], near = last[(oldest + 14) % 16];
    last[oldest] += (rotate(far, 7) ^ rotate(far, 18) ^ far >> 3) + last[(oldest + 9) % 16] +
                    (rotate(near, 17) ^ rotate(near, 19) ^ near >> 10);
}

/* The variables a to h stay where they are, and their names move on with each round. */
VECTOR_INLINE void one_round(words v[8], unsigned round, words input)
{
    unsigned at = 8 - round % 8;
    words a = v[at % 8], b = v[(at + 1) % 8], c = v[(at + 2) % 8];
    words e = v[(at + 4) % 8], f = v[(at + 5) % 8], g = v[(at + 6) % 8];
    words sum =
        v[(at + 7) % 8] + input + CHOOSE(e, f, g) + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25));
    v[(at + 3) % 8] += sum;
    v[(at + 7) % 8] = sum + MAJORITY(a, b, c) + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22));
}

VECTOR_INLINE void compress_block(words hash[8], struct sha256_state *states)
{
    words schedule[16], v[8];
    load_block(schedule, states);
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        v[i] = hash[i];
#pragma GCC unroll 16
    for (unsigned i = 0; i < 16; i++)
        one_round(v, i, schedule[i] + sha256_round_constants[i]);
    for (unsigned first = 16; first < 64; first += 16) {
#pragma GCC unroll 16
        for (unsigned i = 0; i < 16; i++) {
            extend_schedule(schedule, i);
            one_round(v, i, schedule[i] + sha256_round_constants[first + i]);
        }
    }
#pragma GCC unroll 8
    for (unsigned i = 0; i < 8; i++)
        hash[i] += v[i];
}

TARGET static void compress(struct sha256_state *states, size_t blocks)
{
    words hash[8];
    for (unsigned lane = 0; lane < LANES; lane++)
        for (unsigned i = 0; i < 8; i++)
            hash[i][lane] = states[lane].words[i];
    for (; blocks > 0; blocks--)
        compress_block(hash, states);
    for (unsigned lane = 0; lane < LANES; lane++)
        for (unsigned i = 0; i < 8; i++)
            states[lane].words[i] = hash[i][lane];
}
