#include "index/tier_write.h"

#include "index/database.h"
#include "index/filter.h"

#include <errno.h>
#include <sys/stat.h>

struct writing {
    struct tier_info *info;
    struct database *database;
    struct merge *merge;
    struct hint next;
    GByteArray *record;
    struct filter filter;
};

static enum status write_bucket(struct writing *writing, uint64_t bucket, struct error *error)
{
    struct hint *next = &writing->next;
    GByteArray *record = g_byte_array_set_size(writing->record, 0);
    uint64_t previous = 0;
    while (next->container && tier_bucket_of(writing->info->zones, next->key) == bucket) {
        codec_put_varint(record, next->key - previous);
        codec_put_varint(record, next->container);
        filter_add(&writing->filter, next->key);
        writing->info->hints++;
        previous = next->key;
        TRY(merge_next(writing->merge, next, error));
    }
    return database_append(writing->database, tier_bucket_record(bucket), record->data, record->len,
                           error);
}

static enum status write_zone(struct writing *writing, uint64_t zone, struct error *error)
{
    writing->filter = (struct filter){0};
    for (uint64_t i = 0; i < TIER_BUCKETS; i++)
        TRY(write_bucket(writing, zone * TIER_BUCKETS + i, error));
    return database_append(writing->database, tier_filter_record(zone), &writing->filter,
                           sizeof writing->filter, error);
}

enum status tier_write(struct tier_info *info, const char *directory, struct merge *merge,
                       uint64_t expected, struct error *error)
{
    *info = (struct tier_info){.number = info->number, .zones = expected / FILTER_KEYS + 1};
    g_autofree char *path = tier_path(directory, info->number);
    AUTO(database) *database = NULL;
    TRY(database_create(&database, path, error));
    g_autoptr(GByteArray) record = g_byte_array_new();
    struct writing writing = {.info = info, .database = database, .merge = merge, .record = record};
    TRY(merge_next(merge, &writing.next, error));
    for (uint64_t zone = 0; zone < info->zones; zone++)
        TRY(write_zone(&writing, zone, error));
    if (writing.next.container)
        return error_set(error, STATUS_CORRUPT, "the hints for %s are out of order", path);
    TRY(database_sync(database, error));
    struct stat status;
    if (stat(path, &status) != 0)
        return error_system(error, errno, "writing %s", path);
    info->file_size = (uint64_t)status.st_size;
    return STATUS_OK;
}
