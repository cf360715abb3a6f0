/* A delta: a chunk as one zstd frame, whose prefix is the chunk's bases end to end. */
#pragma once

#include "pool/container/container.h"

enum {
    DELTA_PREFIX_MAX = CHUNK_BASES_MAX * CHUNK_SIZE_MAX
};

/* Writes the delta to `out` and returns its size; 0 if it would take more than `room`. Its literals
 * are left uncompressed, since the container's frame compresses those of many deltas together. */
uint32_t delta_encode(uint8_t *out, uint32_t room, const uint8_t *bytes, uint32_t length,
                      const uint8_t *prefix, uint32_t prefix_size);

/* Writes the chunk, unchecked, to `out`, which has room for `length` bytes. False unless it has
 * that length. */
bool delta_expand(uint8_t *out, uint32_t length, const uint8_t *delta, uint32_t delta_size,
                  const uint8_t *prefix, uint32_t prefix_size);

/* As delta_expand, but false also unless the chunk matches the fingerprint. */
bool delta_decode(uint8_t *out, uint32_t length, const struct fingerprint *fingerprint,
                  const uint8_t *delta, uint32_t delta_size, const uint8_t *prefix,
                  uint32_t prefix_size, struct digest *digest);

/* What the entry's `delta_crc` is for these bytes. */
uint32_t delta_crc(const uint8_t *delta, uint32_t size);

/* Builds the entry's `base_check`: start with 0, and add each base in order. */
uint16_t delta_add_base_check(uint16_t check, const struct fingerprint *base);
