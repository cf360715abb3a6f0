#include "backupd/ingest/writer/readback.h"

#include "pool/container/frame.h"

/* Each period divides the longest, so no container misses its turn when `count` changes. */
bool readback_is_due(container_id id, uint64_t version, size_t count)
{
    unsigned period = READBACK_PERIOD_MAX;
    while (period > 1 && period > count)
        period /= 2;
    return id % period == version % period;
}

static bool is_on_local_disk(struct pool *pool, const struct container_record *record,
                             unsigned index)
{
    const struct disk *disk = pool_disk(pool, record->disks[index]);
    return disk && !disk->remote;
}

bool readback_is_local(struct pool *pool, const struct container_record *record)
{
    unsigned count = 0;
    for (unsigned i = 0; i < record_fragments(record); i++)
        count += is_on_local_disk(pool, record, i);
    return count >= record->data;
}

static enum status check_frame(const void *context, size_t i, struct error *error)
{
    const struct container *container = context;
    return frame_check(container, &container->frames[i], error);
}

enum status readback_container(struct container **out, struct pool *pool,
                               const struct container_record *record, bool remote,
                               struct stripe_health *health, struct error *error)
{
    struct container_record wanted = *record;
    for (unsigned i = 0; !remote && i < record_fragments(record); i++)
        if (!is_on_local_disk(pool, record, i))
            wanted.disks[i] = 0;
    uint8_t *image;
    TRY(stripe_read_image(&image, pool, &wanted, true, health, error));
    AUTO(container) *container = NULL;
    TRY(container_parse(&container, record->id, image, record->size, false, pool_key(pool), error));
    TRY(workers_try_each(pool_cpu(pool), container->frame_count, check_frame, container, error));
    for (uint32_t i = 0; i < container->frame_count; i++)
        container->frames[i].bytes = NULL;
    g_clear_pointer(&container->image, g_free);
    *out = g_steal_pointer(&container);
    return STATUS_OK;
}
