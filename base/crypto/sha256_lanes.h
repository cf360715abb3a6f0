/* SHA-256's compression function (FIPS 180-4) for several messages at once, each in a lane. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    SHA256_BLOCK = 64,
    SHA256_LANES_MAX = 16,
};

extern const uint32_t sha256_round_constants[64];

struct sha256_state {
    uint32_t words[8];
    const uint8_t *next; /* the next block of its message */
};

struct sha256_lanes {
    size_t count;
    /* Takes `blocks` blocks into each of `count` states, and advances their `next`. */
    void (*compress)(struct sha256_state *states, size_t blocks);
};

/* Each is NULL where the CPU lacks its instructions. */
const struct sha256_lanes *sha256_avx512(void);
const struct sha256_lanes *sha256_sha_ni(void);
const struct sha256_lanes *sha256_avx2(void);
