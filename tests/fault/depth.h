/* How much of its cases a fault test runs: a seeded slice, or with HARROW_TEST_DEPTH=full all.
 * HARROW_TEST_SEED picks another slice, and other random choices. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool depth_is_full(void);
uint64_t depth_seed(void);

/* Picks `slice` of `total` cases evenly, or all of them. */
struct depth_sample {
    uint64_t left, wanted, random;
    unsigned taken;
};

struct depth_sample depth_sample(uint64_t total, uint64_t slice);

/* Whether to run the next case. */
bool depth_takes(struct depth_sample *sample);
