/* A tier: one immutable file of sorted hints. The key space is cut into equal zones. Each zone is
 * TIER_BUCKETS records of hints and then a page of filter, and every record is there even if it is
 * empty. For one thread at a time. */
#pragma once

#include "index/hint.h"

enum {
    TIER_BUCKETS = 32
};

/* What the index's state file says of a tier. */
struct tier_info {
    uint64_t number; /* names the file */
    uint64_t zones, hints, file_size;
};

struct tier;

/* The caller frees it. */
char *tier_path(const char *directory, uint64_t number);

/* Counted through all zones. */
static inline uint64_t tier_bucket_of(uint64_t zones, uint64_t key)
{
    return (uint64_t)((unsigned __int128)key * zones * TIER_BUCKETS >> HINT_KEY_BITS);
}

static inline uint64_t tier_bucket_record(uint64_t bucket)
{
    return bucket + bucket / TIER_BUCKETS;
}

static inline uint64_t tier_filter_record(uint64_t zone)
{
    return zone * (TIER_BUCKETS + 1) + TIER_BUCKETS;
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
