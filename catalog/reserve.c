#include "catalog/reserve.h"

#include "base/units.h"

#define SLACK (32 * KIB)
#define RESERVE_MAX (64 * MIB)

void reserve_keep(const struct shelf *shelf, uint64_t catalog_size)
{
    if (shelf->disk->remote || shelf->number == 0)
        return;
    uint64_t needed = MIN(SLACK + shelf->copies * catalog_size, RESERVE_MAX);
    uint64_t size = GPOINTER_TO_SIZE(g_hash_table_lookup(shelf->sizes, RESERVE_NAME));
    if (size >= needed && size <= 4 * needed)
        return;
    /* Random, so that a compressing file system sets the space aside too. */
    uint64_t ample = needed + needed / 4;
    g_autofree uint8_t *ballast = g_malloc(ample);
    cipher_random(ballast, ample);
    struct error ignored;
    if (disk_put(shelf->disk, RESERVE_NAME, ballast, ample, DISK_REPLACE, &ignored) != STATUS_OK)
        disk_put(shelf->disk, RESERVE_NAME, ballast, needed, DISK_REPLACE, &ignored);
}

void reserve_release(struct shelf *shelf)
{
    struct error ignored;
    g_hash_table_remove(shelf->sizes, RESERVE_NAME);
    if (shelf->disk->ops->remove(shelf->disk, RESERVE_NAME, &ignored) == STATUS_OK)
        shelf->disk->ops->sync(shelf->disk, &ignored);
}
