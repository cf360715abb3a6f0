#include "catalog/fence.h"

#include "catalog/envelope.h"
#include "catalog/shelf.h"

#define LEAP_LEAST (UINT64_C(1) << 24)

enum fence fence_needed(const GPtrArray *shelves, const struct catalog *catalog)
{
    unsigned seen = 0;
    bool remembered = false;
    for (guint i = 0; i < shelves->len; i++) {
        const struct shelf *shelf = shelves->pdata[i];
        if (shelf->number == 0)
            remembered = shelf->newest > 0;
        for (guint n = 0; n < catalog->disks->len && shelf->failure.status == STATUS_OK; n++)
            seen += g_array_index(catalog->disks, struct pool_member, n).number == shelf->number;
    }
    return seen == catalog->disks->len ? FENCE_NONE : remembered ? FENCE_STEP : FENCE_LEAP;
}

/* Random, so that two histories that both leap do not land on each other. */
static uint64_t leap(void)
{
    uint64_t random;
    cipher_random(&random, sizeof random);
    return LEAP_LEAST + random % (8 * LEAP_LEAST);
}

void fence_leap(struct catalog *catalog)
{
    struct gap gap = {catalog->next_container, catalog->next_container + leap()};
    g_array_append_val(catalog->gaps, gap);
    catalog->next_container = gap.end;
    catalog->generation += leap();
}

static bool was_never_given_out(const struct catalog *catalog, container_id id)
{
    for (guint i = 0; i < catalog->gaps->len; i++) {
        const struct gap *gap = &g_array_index(catalog->gaps, struct gap, i);
        if (id >= gap->first && id < gap->end)
            return true;
    }
    return id >= catalog->next_container;
}

static bool has_unknown_version(const struct catalog *other, const struct catalog *catalog)
{
    for (guint i = 0; i < other->streams->len; i++) {
        const GArray *versions = g_array_index(other->streams, struct stream, i).versions;
        for (guint n = 0; n < versions->len; n++)
            if (was_never_given_out(catalog, g_array_index(versions, struct version, n).recipe))
                return true;
    }
    return false;
}

static bool has_forked(struct pool *pool, const struct shelf *shelf, const struct catalog *catalog)
{
    for (unsigned copy = 0; copy < SHELF_COPIES_MAX; copy++) {
        g_autoptr(GByteArray) bytes = NULL;
        AUTO(catalog) *other = NULL;
        struct error ignored;
        if (disk_load(&bytes, shelf->disk,
                      shelf_copy_name(shelf_root_name(shelf->newest), copy).text, ENVELOPE_SIZE_MAX,
                      &ignored) == STATUS_OK &&
            envelope_open_root(&other, bytes, pool_key(pool), &ignored) == STATUS_OK)
            return has_unknown_version(other, catalog);
    }
    return false;
}

void fence_set_aside_forks(struct pool *pool, const GPtrArray *shelves,
                           const struct catalog *catalog)
{
    static const struct error reason = {
        STATUS_EXISTS, "it holds versions that were stored while this repository could not see it; "
                       "to get them, run `harrow repair --disk` on it with a new repository "
                       "directory, and then empty and replace it here"};
    for (guint i = 0; i < shelves->len && catalog->gaps->len > 0; i++) {
        const struct shelf *shelf = shelves->pdata[i];
        if (shelf->number != 0 && shelf->newest > 0 && shelf->newest < catalog->generation &&
            has_forked(pool, shelf, catalog))
            pool_set_aside(pool, shelf->number, &reason);
    }
}
