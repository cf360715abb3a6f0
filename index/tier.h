/* A tier: an immutable database of sorted hints, and its filter. The key space is cut into equal
 * zones. Each has a page of the filter and TIER_BUCKETS records, which are there even if they are
 * empty. For one thread at a time. */
#pragma once

#include "index/hint.h"

enum {
    TIER_BUCKETS = 32
};

/* What the index's state file says of a tier. */
struct tier_info {
    uint64_t number; /* names its files */
    uint64_t zones, hints;
    uint64_t file_size; /* of the database */
};

struct tier;

#define TIER_PREFIX "tier-"

/* The caller frees these. */
char *tier_database_path(const char *directory, uint64_t number);
char *tier_filter_path(const char *directory, uint64_t number);

/* Counted through all zones. */
static inline uint64_t tier_bucket_of(uint64_t zones, uint64_t key)
{
    return (uint64_t)((unsigned __int128)key * zones * TIER_BUCKETS >> HINT_KEY_BITS);
}

/* These three fail only with STATUS_CORRUPT. */
enum status tier_open(struct tier **out, const char *directory, const struct tier_info *info,
                      struct error *error);

enum status tier_find(struct tier *tier, uint64_t key, hint_visitor *visit, void *context,
                      struct error *error);

/* Replaces the contents of `hints` (struct hint) with those of one bucket. */
enum status tier_read_bucket(struct tier *tier, uint64_t bucket, GArray *hints,
                             struct error *error);

const struct tier_info *tier_info(const struct tier *tier);

/* Accepts NULL. */
void tier_close(struct tier *tier);
DEFINE_AUTO(tier, tier_close)
