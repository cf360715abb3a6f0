/* The hints of a batch and some tiers as one sorted sequence, less those of no use: repeats, dead
 * containers, and all but the INDEX_HINTS_MAX highest of a key. */
#pragma once

#include "index/batch.h"
#include "index/tier.h"

struct merge;

/* All arguments outlive the merge. */
struct merge *merge_new(const struct batch *batch, struct tier *const *tiers, size_t tier_count,
                        const struct index_feed *feed, const struct observer *observer);

/* STATUS_CORRUPT if a tier is damaged. Also notices cancellation. */
enum status merge_next(struct merge *merge, struct hint *out, struct error *error);

/* Accepts NULL. */
void merge_free(struct merge *merge);
DEFINE_AUTO(merge, merge_free)
