/* One page of a blocked Bloom filter. All bits of a key lie in one cache line. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    FILTER_LINES = 63, /* so that it fits a database page, with that page's header */
    FILTER_LINE_SIZE = 64,
    /* At 12 bits a key, about one absent key in 230 passes. */
    FILTER_KEYS = FILTER_LINES * FILTER_LINE_SIZE * 8 / 12,
};

struct filter {
    uint8_t lines[FILTER_LINES][FILTER_LINE_SIZE];
};

void filter_add(struct filter *filter, uint64_t key);
bool filter_may_hold(const struct filter *filter, uint64_t key);
