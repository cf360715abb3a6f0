/* Compression of frames, and checked access to the chunks in them. */
#pragma once

#include "pool/container/container.h"

/* Larger frames compress better; smaller ones waste less on a restore that needs few chunks. */
enum {
    FRAME_TARGET = 1 << 20,
    FRAME_CHUNKS_MAX = 4096,
};

/* Writes the stored form of `raw` to `out`, which has room for `raw_size` bytes, and returns its
 * size. Returns `raw_size`, leaving `out` undefined, if `level` is 0 or zstd gains nothing. */
uint32_t frame_compress(uint8_t *out, const uint8_t *raw, uint32_t raw_size, int level);

/* A frame being filled with chunk entries of any state. */
struct frame_draft {
    uint32_t count, raw_size;
    uint32_t size; /* as stored, once compressed */
    struct chunk_entry chunks[FRAME_CHUNKS_MAX];
    uint8_t raw[FRAME_TARGET + CHUNK_SIZE_MAX], compressed[FRAME_TARGET + CHUNK_SIZE_MAX];
};

/* Copies the entry and its stored bytes, if it has any. True if the frame is now full. */
bool frame_draft_add(struct frame_draft *draft, const struct chunk_entry *chunk,
                     const uint8_t *bytes);

void frame_draft_compress(struct frame_draft *draft, int level);

static inline const uint8_t *frame_draft_bytes(const struct frame_draft *draft)
{
    return draft->size < draft->raw_size ? draft->compressed : draft->raw;
}

/* The check that every chunk passes before it is used. digest_many is faster for a whole frame. */
bool frame_chunk_matches(struct digest *digest, const struct fingerprint *expected,
                         const uint8_t *bytes, uint32_t length);

/* Checks a chunk as it is stored: a whole one against its fingerprint, a delta against its CRC,
 * which needs no `digest`. */
bool frame_chunk_is_sound(struct digest *digest, const struct chunk_entry *chunk,
                          const uint8_t *stored);

/* Points `*raw` at the frame's chunks: in the frame itself, or in `scratch`, which has room for
 * `raw_size` bytes. The chunks are still unchecked. STATUS_CORRUPT if it does not decompress. */
enum status frame_expand(const uint8_t **raw, const struct frame *frame, uint8_t *scratch,
                         struct error *error);

/* Checks every stored chunk in a frame of `table`, or in a copy of one that has the bytes.
 * STATUS_CORRUPT at the first that is damaged. */
enum status frame_check(const struct container *table, const struct frame *frame,
                        struct error *error);

/* Reads chunks of a whole container one by one, keeping the last frame expanded. */
struct frame_cursor;

/* The container must outlive the cursor. */
struct frame_cursor *frame_cursor_new(const struct container *container);

/* Gives a chunk as it is stored, valid until the next call: a whole one checked against its
 * fingerprint, a delta against its CRC. STATUS_CORRUPT if it is damaged or not stored. */
enum status frame_cursor_chunk(struct frame_cursor *cursor, uint32_t number, const uint8_t **bytes,
                               struct error *error);

/* How many bytes it has decompressed so far. */
uint64_t frame_cursor_expanded(const struct frame_cursor *cursor);

/* Accepts NULL. */
void frame_cursor_free(struct frame_cursor *cursor);
DEFINE_AUTO(frame_cursor, frame_cursor_free)
