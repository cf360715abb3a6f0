#include "index/batch.h"

enum {
    BUCKET_BITS = 17,
    BUCKETS = 1 << BUCKET_BITS,
};

/* A key's top bits choose its bucket and each chain is sorted, so the whole is in order. */
struct batch {
    uint32_t count;
    uint32_t heads[BUCKETS];
    struct entry {
        uint64_t key;
        uint64_t container : 40, next : 24;
    } entries[1 + BATCH_HINTS_MAX]; /* number 0 ends a chain */
};

struct batch *batch_new(void)
{
    return g_new0(struct batch, 1);
}

size_t batch_count(const struct batch *batch)
{
    return batch->count;
}

static size_t bucket_of(uint64_t key)
{
    return key >> (HINT_KEY_BITS - BUCKET_BITS);
}

static struct hint hint_at(const struct batch *batch, uint32_t link)
{
    return (struct hint){batch->entries[link].key, batch->entries[link].container};
}

void batch_add(struct batch *batch, struct hint hint)
{
    g_assert(batch->count < BATCH_HINTS_MAX);
    uint32_t *head = &batch->heads[bucket_of(hint.key)];
    uint32_t before = 0, after = *head;
    for (; after && hint_precedes(hint_at(batch, after), hint); after = batch->entries[after].next)
        before = after;
    uint32_t link = ++batch->count;
    batch->entries[link] =
        (struct entry){hint.key, hint.container & CONTAINER_ID_MAX, after & 0xffffff};
    if (before)
        batch->entries[before].next = link & 0xffffff;
    else
        *head = link;
}

void batch_find(const struct batch *batch, uint64_t key, hint_visitor *visit, void *context)
{
    for (uint32_t link = batch->heads[bucket_of(key)]; link; link = batch->entries[link].next)
        if (batch->entries[link].key == key)
            visit(context, batch->entries[link].container);
}

struct hint batch_next(const struct batch *batch, struct batch_cursor *cursor)
{
    cursor->link = batch->entries[cursor->link].next;
    while (!cursor->link && cursor->bucket < BUCKETS)
        cursor->link = batch->heads[cursor->bucket++];
    return hint_at(batch, cursor->link);
}

void batch_clear(struct batch *batch)
{
    batch->count = 0;
    memset(batch->heads, 0, sizeof batch->heads);
}

void batch_free(struct batch *batch)
{
    g_free(batch);
}
