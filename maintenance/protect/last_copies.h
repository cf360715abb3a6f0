/* Which containers of deliberate copies may hold all that is left of a chunk, and so must stay. */
#pragma once

#include "chunks/read/copies.h"

struct last_copies;

/* Reads the originals of `copies`, which must outlive it, and warns of what is kept. `records` is
 * the directory from before `copies` was loaded. */
enum status last_copies_find(struct last_copies **out, struct repo *repo,
                             const struct copies *copies, const GArray *records,
                             const struct observer *observer, struct error *error);

bool last_copies_keep(const struct last_copies *last, container_id id);

/* True if a kept container has `wanted` intact copies of that chunk, so that it needs no more. */
bool last_copies_cover(struct last_copies *last, struct chunk_address original, unsigned wanted);

/* Accepts NULL. */
void last_copies_free(struct last_copies *last);
DEFINE_AUTO(last_copies, last_copies_free)
