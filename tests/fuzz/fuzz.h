/* What each fuzz target defines. A target aborts when a parser breaks a promise. */
#pragma once

#include "base/codec.h"

/* Adds valid inputs, as GByteArray, made by our own encoders. */
void fuzz_add_seeds(GPtrArray *seeds);

void fuzz_one(const uint8_t *bytes, size_t size);

/* Adds a seed that begins with these bytes, and returns it. */
static inline GByteArray *fuzz_seed(GPtrArray *seeds, const void *bytes, size_t size)
{
    GByteArray *seed = g_byte_array_new();
    codec_put_bytes(seed, bytes, size);
    g_ptr_array_add(seeds, seed);
    return seed;
}

static inline GPtrArray *fuzz_seeds(void)
{
    GPtrArray *seeds = g_ptr_array_new_with_free_func((GDestroyNotify)g_byte_array_unref);
    fuzz_add_seeds(seeds);
    return seeds;
}
