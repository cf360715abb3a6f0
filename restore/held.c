#include "restore/held.h"

struct held_chunk *held_new(const struct chunk_entry *entry, const struct frame *frame)
{
    uint32_t length = entry->state == CHUNK_DROPPED ? 0 : entry->length;
    uint32_t stored = entry->state == CHUNK_STORED ? length : 0;
    struct held_chunk *chunk = g_malloc(sizeof *chunk + length);
    *chunk = (struct held_chunk){
        .fingerprint = entry->fingerprint,
        .references = 1,
        .length = length,
        .stored_share = (uint32_t)((uint64_t)stored * frame->size / MAX(frame->raw_size, 1)),
    };
    return chunk;
}

void held_unref(void *chunk)
{
    if (chunk && --((struct held_chunk *)chunk)->references == 0)
        g_free(chunk);
}
