#include "pool/container/frame.h"

#include "base/crypto/digest_many.h"
#include "pool/container/delta.h"
#include "pool/container/zstd_contexts.h"

#include <inttypes.h>

/* At its default level, zstd's tables are cut to a quarter, so that they stay in a core's own cache
 * beside the frame. That is a fifth faster on source code, and 1.4% larger. */
static ZSTD_CCtx *compressor_for(int level)
{
    ZSTD_CCtx *context = zstd_contexts_compressor(level);
    if (level == ZSTD_CLEVEL_DEFAULT) {
        ZSTD_CCtx_setParameter(context, ZSTD_c_hashLog, 15);
        ZSTD_CCtx_setParameter(context, ZSTD_c_chainLog, 14);
    }
    return context;
}

uint32_t frame_compress(uint8_t *out, const uint8_t *raw, uint32_t raw_size, int level)
{
    if (level == 0 || raw_size == 0)
        return raw_size;
    /* A gain below a 64th does not pay for decompression, or for a frame that cannot be split. */
    size_t room = raw_size - 1 - raw_size / 64;
    size_t size = ZSTD_compress2(compressor_for(level), out, room, raw, raw_size);
    return ZSTD_isError(size) ? raw_size : (uint32_t)size;
}

bool frame_draft_add(struct frame_draft *draft, const struct chunk_entry *chunk,
                     const uint8_t *bytes)
{
    uint32_t size = chunk_stored_size(chunk);
    g_assert(size <= CHUNK_SIZE_MAX);
    if (size > 0)
        memcpy(draft->raw + draft->raw_size, bytes, size);
    draft->raw_size += size;
    draft->chunks[draft->count++] = *chunk;
    return draft->raw_size >= FRAME_TARGET || draft->count == FRAME_CHUNKS_MAX;
}

void frame_draft_compress(struct frame_draft *draft, int level)
{
    draft->size = frame_compress(draft->compressed, draft->raw, draft->raw_size, level);
}

bool frame_chunk_matches(struct digest *digest, const struct fingerprint *expected,
                         const uint8_t *bytes, uint32_t length)
{
    struct fingerprint found;
    digest_add(digest, bytes, length);
    digest_finish(digest, &found);
    return digest_equal(&found, expected);
}

bool frame_chunk_is_sound(struct digest *digest, const struct chunk_entry *chunk,
                          const uint8_t *stored)
{
    return chunk_is_delta(chunk)
               ? delta_crc(stored, chunk->delta_size) == chunk->delta_crc
               : frame_chunk_matches(digest, &chunk->fingerprint, stored, chunk->length);
}

enum status frame_expand(const uint8_t **raw, const struct frame *frame, uint8_t *scratch,
                         struct error *error)
{
    if (!frame->bytes)
        return error_set(error, STATUS_CORRUPT, "a frame fails its authentication");
    if (frame->size == frame->raw_size) {
        *raw = frame->bytes;
        return STATUS_OK;
    }
    if (ZSTD_decompressDCtx(zstd_contexts_expander(), scratch, frame->raw_size, frame->bytes,
                            frame->size) != frame->raw_size)
        return error_set(error, STATUS_CORRUPT, "a frame does not decompress");
    *raw = scratch;
    return STATUS_OK;
}

static enum status mismatch(const struct container *container, uint32_t number, struct error *error)
{
    return error_set(error, STATUS_CORRUPT,
                     "container %" PRIu64 ": chunk %u does not match its fingerprint",
                     container->id, number);
}

enum status frame_check(const struct container *table, const struct frame *frame,
                        struct error *error)
{
    if (frame->raw_size == 0)
        return STATUS_OK;
    g_autofree uint8_t *scratch = frame->size < frame->raw_size ? g_malloc(frame->raw_size) : NULL;
    const uint8_t *at;
    if (frame_expand(&at, frame, scratch, error) != STATUS_OK)
        return error_wrap(error, "container %" PRIu64, table->id);
    const struct chunk_entry *chunks = table->chunks + frame->first_chunk;
    g_autofree struct digest_message *messages = g_new(struct digest_message, frame->chunk_count);
    g_autofree struct fingerprint *found = g_new(struct fingerprint, frame->chunk_count);
    size_t count = 0;
    for (uint32_t i = 0; i < frame->chunk_count; at += chunk_stored_size(&chunks[i++])) {
        if (chunk_is_whole(&chunks[i]))
            messages[count++] = (struct digest_message){at, chunks[i].length, &found[i]};
        else if (chunk_is_delta(&chunks[i]) && !frame_chunk_is_sound(NULL, &chunks[i], at))
            return mismatch(table, frame->first_chunk + i, error);
    }
    digest_many(messages, count);
    for (uint32_t i = 0; i < frame->chunk_count; i++)
        if (chunk_is_whole(&chunks[i]) && !digest_equal(&found[i], &chunks[i].fingerprint))
            return mismatch(table, frame->first_chunk + i, error);
    return STATUS_OK;
}

struct frame_cursor {
    const struct container *container;
    struct digest *digest;
    const struct frame *frame; /* the one in `raw` */
    const uint8_t *raw;
    uint8_t *scratch;
    uint32_t scratch_size;
    uint64_t expanded;
    uint32_t offsets[]; /* of each chunk in its frame */
};

struct frame_cursor *frame_cursor_new(const struct container *container)
{
    struct frame_cursor *cursor =
        g_malloc0(sizeof *cursor + container->chunk_count * sizeof cursor->offsets[0]);
    cursor->container = container;
    cursor->digest = digest_new();
    for (uint32_t i = 0; i < container->frame_count; i++) {
        const struct frame *frame = &container->frames[i];
        uint32_t offset = 0;
        for (uint32_t n = frame->first_chunk; n < frame->first_chunk + frame->chunk_count; n++) {
            cursor->offsets[n] = offset;
            offset += chunk_stored_size(&container->chunks[n]);
        }
    }
    return cursor;
}

static enum status move_to(struct frame_cursor *cursor, const struct frame *frame,
                           struct error *error)
{
    if (frame == cursor->frame)
        return STATUS_OK;
    cursor->frame = NULL;
    if (frame->size < frame->raw_size && cursor->scratch_size < frame->raw_size) {
        g_free(cursor->scratch);
        cursor->scratch = g_malloc(frame->raw_size);
        cursor->scratch_size = frame->raw_size;
    }
    TRY(frame_expand(&cursor->raw, frame, cursor->scratch, error));
    cursor->frame = frame;
    cursor->expanded += frame->size < frame->raw_size ? frame->raw_size : 0;
    return STATUS_OK;
}

enum status frame_cursor_chunk(struct frame_cursor *cursor, uint32_t number, const uint8_t **bytes,
                               struct error *error)
{
    const struct container *container = cursor->container;
    if (number >= container->chunk_count || !chunk_is_stored(&container->chunks[number]))
        return error_set(error, STATUS_CORRUPT, "container %" PRIu64 " does not hold chunk %u",
                         container->id, number);
    if (move_to(cursor, container_frame_of(container, number), error) != STATUS_OK)
        return error_wrap(error, "container %" PRIu64, container->id);
    const struct chunk_entry *chunk = &container->chunks[number];
    const uint8_t *found = cursor->raw + cursor->offsets[number];
    if (!frame_chunk_is_sound(cursor->digest, chunk, found))
        return mismatch(container, number, error);
    *bytes = found;
    return STATUS_OK;
}

uint64_t frame_cursor_expanded(const struct frame_cursor *cursor)
{
    return cursor->expanded;
}

void frame_cursor_free(struct frame_cursor *cursor)
{
    if (!cursor)
        return;
    digest_free(cursor->digest);
    g_free(cursor->scratch);
    g_free(cursor);
}
