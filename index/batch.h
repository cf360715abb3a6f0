/* The hints that are not yet on disk: a hash table that can be walked in order. */
#pragma once

#include "index/hint.h"

/* 4 MiB of memory; about 2 GiB of new data. */
enum {
    BATCH_HINTS_MAX = 1 << 18
};

struct batch;

struct batch *batch_new(void);
size_t batch_count(const struct batch *batch);

/* The batch must not be full. */
void batch_add(struct batch *batch, struct hint hint);

void batch_find(const struct batch *batch, uint64_t key, hint_visitor *visit, void *context);

/* Starts zeroed. */
struct batch_cursor {
    uint32_t bucket, link;
};

struct hint batch_next(const struct batch *batch, struct batch_cursor *cursor);

void batch_clear(struct batch *batch);
void batch_free(struct batch *batch);
