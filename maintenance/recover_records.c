#include "maintenance/recover_records.h"

#include "catalog/lease.h"
#include "catalog/salvage.h"
#include "pool/fragment.h"

struct sighting {
    container_id id;
    uint32_t stamp;
    unsigned index;
    disk_number disk;
    uint64_t size;
};

static int compare_sightings(const void *a, const void *b)
{
    const struct sighting *left = a, *right = b;
    if (left->id != right->id)
        return left->id < right->id ? -1 : 1;
    return (left->stamp > right->stamp) - (left->stamp < right->stamp);
}

static enum status list_disk(GArray *sightings, const struct pool_disk_state *state,
                             struct error *error)
{
    g_autoptr(GArray) objects = NULL;
    TRY(disk_list(&objects, state->disk, FRAGMENT_PREFIX, error));
    for (guint i = 0; i < objects->len; i++) {
        const struct disk_object *object = &g_array_index(objects, struct disk_object, i);
        struct container_record named;
        unsigned index;
        if (!fragment_parse_name(object->name, &named, &index))
            continue;
        struct sighting sighting = {named.id, named.stamp, index, state->member.number,
                                    object->size};
        g_array_append_val(sightings, sighting);
    }
    return STATUS_OK;
}

/* Sets what a trailer tells, if the whole fragment bears it out. */
static bool read_trailer(struct container_record *record, struct pool *pool,
                         const struct sighting *sighting)
{
    *record = (struct container_record){.id = sighting->id, .stamp = sighting->stamp};
    g_autoptr(GByteArray) bytes = NULL;
    struct error ignored;
    unsigned index;
    return disk_load(&bytes, pool_disk(pool, sighting->disk),
                     fragment_name(record, sighting->index).text,
                     CONTAINER_SIZE_MAX + FRAGMENT_TRAILER_SIZE, &ignored) == STATUS_OK &&
           bytes->len >= FRAGMENT_TRAILER_SIZE &&
           fragment_parse_trailer(bytes->data + bytes->len - FRAGMENT_TRAILER_SIZE, record,
                                  &index) &&
           record->id == sighting->id && record->stamp == sighting->stamp &&
           bytes->len == fragment_size(record) &&
           fragment_is_intact(bytes->data, record, sighting->index);
}

/* A fragment that was not seen gets disk 0, for `repair` to write again. */
static void assign_disks(struct container_record *record, const struct sighting *sightings,
                         size_t count)
{
    bool taken[DISK_NUMBER_MAX + 1] = {0};
    for (const struct sighting *seen = sightings; seen < sightings + count; seen++) {
        if (record->disks[seen->index] != 0 || taken[seen->disk] ||
            seen->size < fragment_payload_size(record))
            continue;
        taken[seen->disk] = true;
        record->disks[seen->index] = seen->disk;
        if (seen->index >= record_fragments(record))
            record->parity = (uint8_t)(seen->index + 1 - record->data);
    }
}

/* Without its table, the record assumes whatever makes gc keep the most. */
static void read_table(struct container_record *record, struct pool *pool)
{
    AUTO(container) *table = NULL;
    struct stripe_health health;
    struct error ignored;
    if (stripe_read_table(&table, pool, record, &health, &ignored) != STATUS_OK) {
        record->chunk_count = CONTAINER_CHUNKS_MAX;
        record->flags = RECORD_DAMAGED | RECORD_FORWARDS;
        return;
    }
    record->chunk_count = table->chunk_count;
    for (uint32_t n = 0; n < table->chunk_count; n++) {
        if (table->chunks[n].state == CHUNK_STORED)
            record->raw_size += table->chunks[n].length;
        if (table->chunks[n].state == CHUNK_FORWARDED)
            record->flags |= RECORD_FORWARDS;
    }
    if (stripe_spare(record, &health) < 0)
        record->flags |= RECORD_DAMAGED;
}

/* From the sightings of one image. */
static bool rebuild(struct container_record *record, struct pool *pool,
                    const struct sighting *sightings, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (read_trailer(record, pool, &sightings[i])) {
            assign_disks(record, sightings, count);
            read_table(record, pool);
            return true;
        }
    return false;
}

/* Compaction only takes chunks away, so of two readable images the fuller has all that is needed.
 */
static bool is_better(const struct container_record *record, const struct container_record *best)
{
    if (best->id == 0)
        return true;
    if ((record->flags ^ best->flags) & RECORD_DAMAGED)
        return !(record->flags & RECORD_DAMAGED);
    return record->raw_size > best->raw_size;
}

/* From the sightings of one container. The id is 0 if no fragment is intact. */
static struct container_record best_image(struct pool *pool, const struct sighting *all,
                                          size_t count)
{
    struct container_record best = {0}, record;
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && all[end].stamp == all[first].stamp)
            end++;
        if (rebuild(&record, pool, &all[first], end - first) && is_better(&record, &best))
            best = record;
    }
    return best;
}

/* A record that the directory has is replaced only if it leads nowhere and the new one does. */
static bool recover(struct txn *txn, struct repo *repo, const struct sighting *sightings,
                    size_t count, bool versions_lost)
{
    struct container_record record;
    struct error ignored;
    bool listed = repo_container(repo, sightings->id, &record, &ignored) == STATUS_OK;
    if (listed) {
        struct stripe_health health;
        stripe_probe(repo_pool(repo), &record, 0, &health);
        if (stripe_spare(&record, &health) >= 0)
            return false;
    }
    record = best_image(repo_pool(repo), sightings, count);
    if (record.id == 0 || (listed && (record.flags & RECORD_DAMAGED)))
        return false;
    if (versions_lost && !listed && record.kind == CONTAINER_RECIPE)
        record.flags |= RECORD_SALVAGED;
    txn_put_container(txn, &record);
    return true;
}

enum status recover_records(struct repo *repo, bool versions_lost, const struct observer *observer,
                            uint64_t *count, struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    AUTO(catalog) *before = repo_catalog(repo);
    salvage_drop_lost_pages(txn, repo);
    g_autoptr(GArray) sightings = g_array_new(false, false, sizeof(struct sighting));
    g_autoptr(GArray) states = pool_disks(repo_pool(repo));
    for (guint i = 0; i < states->len; i++)
        if (g_array_index(states, struct pool_disk_state, i).disk)
            TRY(list_disk(sightings, &g_array_index(states, struct pool_disk_state, i), error));
    g_array_sort(sightings, compare_sightings);

    const struct sighting *all = (const struct sighting *)sightings->data;
    for (guint first = 0, end = 0; first < sightings->len; first = end) {
        TRY(observer_check(observer, error));
        while (end < sightings->len && all[end].id == all[first].id)
            end++;
        bool in_progress =
            all[first].id < before->next_container && lease_is_held(repo, all[first].id);
        if (!in_progress)
            *count += recover(txn, repo, &all[first], end - first, versions_lost);
    }
    return txn_commit(txn, observer, error);
}
