#include "index/tier.h"

#include "index/database.h"
#include "index/filter.h"

#include <inttypes.h>
#include <sys/stat.h>

/* A filter of more pages than this (16 MiB) is left to the kernel's cache. Tiers at least double in
 * size, so the filters in memory stay below twice as much. */
enum {
    CACHED_ZONES_MAX = 4096
};

struct tier {
    struct tier_info info;
    struct database *database;
    struct filter *filters; /* by zone, each read on first use; NULL if there are too many */
    bool *loaded;
    GArray *bucket;
};

char *tier_path(const char *directory, uint64_t number)
{
    return g_strdup_printf("%s/tier-%" PRIu64 ".db", directory, number);
}

enum status tier_open(struct tier **out, const char *directory, const struct tier_info *info,
                      struct error *error)
{
    g_autofree char *path = tier_path(directory, info->number);
    struct stat status;
    if (stat(path, &status) != 0 || (uint64_t)status.st_size != info->file_size)
        return error_set(error, STATUS_CORRUPT, "%s is missing or has the wrong size", path);
    AUTO(tier) *tier = g_new0(struct tier, 1);
    tier->info = *info;
    tier->bucket = g_array_new(false, false, sizeof(struct hint));
    if (info->zones <= CACHED_ZONES_MAX) {
        tier->filters = g_new(struct filter, info->zones);
        tier->loaded = g_new0(bool, info->zones);
    }
    TRY(database_open(&tier->database, path, error));
    *out = g_steal_pointer(&tier);
    return STATUS_OK;
}

static enum status malformed(const struct tier *tier, struct error *error)
{
    return error_set(error, STATUS_CORRUPT, "tier %" PRIu64 " holds a malformed record",
                     tier->info.number);
}

static enum status get_filter(const struct filter **out, struct tier *tier, uint64_t zone,
                              struct error *error)
{
    if (tier->filters && tier->loaded[zone]) {
        *out = &tier->filters[zone];
        return STATUS_OK;
    }
    struct decoder record;
    TRY(database_get(tier->database, tier_filter_record(zone), &record, error));
    if (record.left != sizeof **out)
        return malformed(tier, error);
    *out = (const struct filter *)record.at;
    if (tier->filters) {
        tier->filters[zone] = **out;
        tier->loaded[zone] = true;
    }
    return STATUS_OK;
}

enum status tier_read_bucket(struct tier *tier, uint64_t bucket, GArray *hints, struct error *error)
{
    struct decoder record;
    TRY(database_get(tier->database, tier_bucket_record(bucket), &record, error));
    /* A hint takes at least two bytes. */
    g_array_set_size(hints, (guint)(record.left / 2 + 1));
    guint count = 0;
    for (uint64_t key = 0; record.left > 0; count++) {
        key += codec_get_varint(&record, (UINT64_C(1) << HINT_KEY_BITS) - 1 - key);
        container_id container = codec_get_varint(&record, CONTAINER_ID_MAX);
        if (container == 0)
            return malformed(tier, error);
        g_array_index(hints, struct hint, count) = (struct hint){key, container};
    }
    g_array_set_size(hints, count);
    return STATUS_OK;
}

enum status tier_find(struct tier *tier, uint64_t key, hint_visitor *visit, void *context,
                      struct error *error)
{
    uint64_t bucket = tier_bucket_of(tier->info.zones, key);
    const struct filter *filter;
    TRY(get_filter(&filter, tier, bucket / TIER_BUCKETS, error));
    if (!filter_may_hold(filter, key))
        return STATUS_OK;
    TRY(tier_read_bucket(tier, bucket, tier->bucket, error));
    for (guint i = 0; i < tier->bucket->len; i++) {
        const struct hint *hint = &g_array_index(tier->bucket, struct hint, i);
        if (hint->key == key)
            visit(context, hint->container);
    }
    return STATUS_OK;
}

const struct tier_info *tier_info(const struct tier *tier)
{
    return &tier->info;
}

void tier_close(struct tier *tier)
{
    if (!tier)
        return;
    database_close(tier->database);
    g_free(tier->filters);
    g_free(tier->loaded);
    g_array_unref(tier->bucket);
    g_free(tier);
}
