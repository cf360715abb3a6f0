/* The index as stored: tiers, each at least twice the size of the next, and the file `state` that
 * lists them. Replacing that file is the only way the index changes, so a crash leaves the old
 * index or the new. For one thread at a time. */
#pragma once

#include "index/batch.h"

struct stack;

/* Empty until loaded. `pool_id` is 16 bytes; `feed` outlives the stack. */
struct stack *stack_new(const char *directory, const uint8_t *pool_id,
                        const struct index_feed *feed);

/* STATUS_NOT_FOUND if there is no index, STATUS_CORRUPT if it is of no use. */
enum status stack_load(struct stack *stack, struct error *error);

/* Empties it, and removes what files it can. */
void stack_reset(struct stack *stack);

/* Containers below this need no replay. */
container_id stack_end(const struct stack *stack);

/* These three fail with STATUS_CORRUPT if they meet damage, and change nothing on failure. */
enum status stack_find(struct stack *stack, uint64_t key, hint_visitor *visit, void *context,
                       struct error *error);

/* Stores and clears the batch, merging it with the tiers that are not much larger. */
enum status stack_push(struct stack *stack, struct batch *batch, container_id end,
                       const struct observer *observer, struct error *error);

/* Likewise with all tiers, unless that would drop and add nothing. */
enum status stack_prune(struct stack *stack, struct batch *batch, const struct observer *observer,
                        struct error *error);

void stack_free(struct stack *stack);
