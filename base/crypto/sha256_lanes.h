/* SHA-256's compression function (FIPS 180-4) for several messages at once, each in a lane. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    SHA256_BLOCK = 64,
    SHA256_LANES_MAX = 16,
};

extern const uint32_t sha256_round_constants[64];

/* Each word of all lanes lies together, so that a vector loads it in one step. */
struct sha256_states {
    _Alignas(64) uint32_t words[8][SHA256_LANES_MAX];
    const uint8_t *next[SHA256_LANES_MAX]; /* the next block of each lane's message */
};

struct sha256_lanes {
    size_t count;
    /* Takes `blocks` blocks into each of `count` lanes, and advances their `next`. */
    void (*compress)(struct sha256_states *states, size_t blocks);
};

/* Each is NULL where the CPU lacks its instructions. */
const struct sha256_lanes *sha256_avx512(void);
const struct sha256_lanes *sha256_sha_ni(void);
const struct sha256_lanes *sha256_avx2(void);
