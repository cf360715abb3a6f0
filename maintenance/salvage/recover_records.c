#include "maintenance/salvage/recover_records.h"

#include "base/io/unreadable.h"
#include "catalog/history/fork.h"
#include "catalog/repo/lease.h"
#include "catalog/repo/salvage.h"
#include "catalog/repo/visibility.h"
#include "maintenance/salvage/rivals.h"
#include "maintenance/salvage/salvage_plan.h"
#include "pool/stripe/fragment.h"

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
static enum status read_trailer(struct container_record *record, struct pool *pool,
                                const struct sighting *sighting, struct error *error)
{
    *record = (struct container_record){.id = sighting->id, .stamp = sighting->stamp};
    struct disk *disk = pool_disk(pool, sighting->disk);
    if (!disk)
        return error_set(error, STATUS_IO, "disk %u has just gone missing", sighting->disk);
    g_autoptr(GByteArray) bytes = NULL;
    TRY(disk_load(&bytes, disk, fragment_name(record, sighting->index).text,
                  CONTAINER_SIZE_MAX + FRAGMENT_TRAILER_SIZE, error));
    unsigned index;
    bool intact =
        bytes->len >= FRAGMENT_TRAILER_SIZE &&
        fragment_parse_trailer(bytes->data + bytes->len - FRAGMENT_TRAILER_SIZE, record, &index) &&
        record->id == sighting->id && record->stamp == sighting->stamp &&
        bytes->len == fragment_size(record) &&
        fragment_is_intact(bytes->data, record, sighting->index);
    return intact ? STATUS_OK : error_set(error, STATUS_CORRUPT, "a fragment fails its checksum");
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
static enum status read_table(struct container_record *record, struct pool *pool,
                              struct error *error)
{
    AUTO(container) *table = NULL;
    struct stripe_health health;
    if (stripe_read_table(&table, pool, record, &health, error) != STATUS_OK) {
        if (!error_is_proof(error))
            return error_failure(error->status);
        record->chunk_count = CONTAINER_CHUNKS_MAX;
        record->flags = RECORD_DAMAGED | RECORD_FORWARDS | RECORD_DELTAS;
        return STATUS_OK;
    }
    record_describe_chunks(record, table->chunks, table->chunk_count);
    if (stripe_spare(record, &health) >= 0)
        return STATUS_OK;
    record->flags |= RECORD_DAMAGED;
    return health.unknown ? error_copy(error, &health.cause) : STATUS_OK;
}

/* From the sightings of one image. Fails if a fragment that might decide it cannot be read. */
static enum status rebuild(struct container_record *out, struct pool *pool,
                           const struct sighting *sightings, size_t count, struct error *error)
{
    enum status unknown = STATUS_OK;
    for (size_t i = 0; i < count; i++) {
        struct error cause;
        enum status status = read_trailer(out, pool, &sightings[i], &cause);
        if (status == STATUS_OK) {
            assign_disks(out, sightings, count);
            return read_table(out, pool, error);
        }
        if (!error_is_damage(status))
            unknown = error_copy(error, &cause);
    }
    *out = (struct container_record){0};
    return unknown;
}

/* Compaction only takes chunks away, so of two readable images the fuller has all that is needed.
 */
static int best_first(const void *a, const void *b)
{
    const struct container_record *left = a, *right = b;
    if ((left->flags ^ right->flags) & RECORD_DAMAGED)
        return left->flags & RECORD_DAMAGED ? 1 : -1;
    return (left->raw_size < right->raw_size) - (left->raw_size > right->raw_size);
}

/* From the sightings of one container: each image with an intact fragment, but for `known`. */
static enum status find_images(GArray *images, struct pool *pool, const struct sighting *all,
                               size_t count, const struct container_record *known,
                               struct error *error)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && all[end].stamp == all[first].stamp)
            end++;
        if (known && known->stamp == all[first].stamp)
            continue;
        struct container_record image;
        TRY(rebuild(&image, pool, &all[first], end - first, error));
        if (image.id != 0)
            g_array_append_val(images, image);
    }
    g_array_sort(images, best_first);
    return STATUS_OK;
}

struct recovery {
    struct repo *repo;
    struct txn *txn;
    bool versions_lost;
    GArray *found; /* struct found_container, by id */
    struct rivals *rivals;
    struct salvage_plan plan;
};

/* A record that the directory has is replaced only if it leads nowhere and the new one does. */
static enum status recover(struct recovery *recovery, const struct sighting *sightings,
                           size_t count, struct error *error)
{
    struct pool *pool = repo_pool(recovery->repo);
    struct found_container found = {0};
    enum status status = repo_container(recovery->repo, sightings->id, &found.record, error);
    if (unreadable_status(status))
        return status;
    bool listed = status == STATUS_OK, sound = false;
    if (listed) {
        struct stripe_health health;
        stripe_probe(pool, &found.record, 0, &health);
        sound = stripe_spare(&found.record, &health) >= 0;
        if (!sound && health.unknown)
            return error_copy(error, &health.cause);
    }
    g_autoptr(GArray) images = g_array_new(false, false, sizeof(struct container_record));
    TRY(find_images(images, pool, sightings, count, sound ? &found.record : NULL, error));
    const struct container_record *best = (const struct container_record *)images->data;
    if (images->len == 0 && !listed) {
        recovery->plan.scraps++;
        return STATUS_OK;
    }
    found.is_new = images->len > 0 && !sound && !(listed && (best->flags & RECORD_DAMAGED));
    found.is_unlisted = !listed;
    if (found.is_new)
        found.record = *best;
    g_array_append_val(recovery->found, found);
    return rivals_add(recovery->rivals, recovery->found, images, error);
}

/* A commit sets a number aside before it is used. So one that the catalog never came to shows that
 * later roots are lost, even if they have left no trace. A fork that cannot be read may have had
 * any. */
static bool may_lack_version(const struct recovery *recovery, const struct found_container *found)
{
    if (!found->is_unlisted || found->record.kind != CONTAINER_RECIPE)
        return false;
    if (recovery->versions_lost)
        return true;
    if (fork_names(recovery->repo, &found->record))
        return false;
    return found->record.id >= txn_draft(recovery->txn)->next_container ||
           fork_needs(recovery->repo, &found->record);
}

static enum status put_found(struct recovery *recovery, struct error *error)
{
    for (guint i = 0; i < recovery->found->len; i++) {
        struct found_container found = g_array_index(recovery->found, struct found_container, i);
        if (!found.is_new)
            continue;
        if (may_lack_version(recovery, &found))
            found.record.flags |= RECORD_SALVAGED;
        txn_put_container(recovery->txn, &found.record);
        TRY(salvage_plan_add(&recovery->plan, repo_pool(recovery->repo), &found.record, error));
    }
    return STATUS_OK;
}

static enum status recover_all(struct recovery *recovery, const struct observer *observer,
                               struct error *error)
{
    struct repo *repo = recovery->repo;
    if (recovery->versions_lost)
        salvage_enlist_disks(recovery->txn, repo);
    TRY(visibility_check(repo, error));
    AUTO(catalog) *before = repo_catalog(repo);
    salvage_drop_lost_pages(recovery->txn, repo);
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
            all[first].id < before->next_container && lease_is_used(repo, all[first].id);
        if (!in_progress)
            TRY(recover(recovery, &all[first], end - first, error));
    }
    recovery->plan.forks = rivals_settle(recovery->rivals, recovery->found);
    TRY(put_found(recovery, error));
    if (before->generation == 0)
        salvage_plan_infer_code(&recovery->plan, repo_pool(repo),
                                &txn_draft(recovery->txn)->settings);
    return rivals_open_forks(recovery->rivals, recovery->found, recovery->txn,
                             &recovery->plan.versions, error);
}

/* Fills the draft, and says what committing it would mean. */
static enum status stage(struct recover_preview *out, struct txn *txn, struct repo *repo,
                         bool versions_lost, bool abandon_disks, const struct observer *observer,
                         struct error *error)
{
    g_autoptr(GArray) found = g_array_new(false, false, sizeof(struct found_container));
    AUTO(rivals) *rivals = rivals_new(repo);
    struct recovery recovery = {repo, txn, versions_lost, found, rivals, {0}};
    if (recover_all(&recovery, observer, error) != STATUS_OK) {
        if (error->status == STATUS_LOST)
            error->status = STATUS_IO;
        return error_wrap(error, "stopped before anything was dropped");
    }
    *out = (struct recover_preview){
        .containers = recovery.plan.containers,
        .versions = recovery.plan.versions,
        .settings = txn_draft(txn)->settings,
        .drops = salvage_plan_drops(&recovery.plan, repo, txn_draft(txn), versions_lost),
    };
    if (versions_lost && !abandon_disks)
        salvage_plan_check_disks(&recovery.plan, repo, &out->refusal);
    return STATUS_OK;
}

enum status recover_records_preview(struct recover_preview *out, struct repo *repo,
                                    bool versions_lost, bool abandon_disks,
                                    const struct observer *observer, struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    return stage(out, txn, repo, versions_lost, abandon_disks, observer, error);
}

enum status recover_records(struct repo *repo, bool versions_lost, bool abandon_disks,
                            const struct observer *observer, uint64_t *count, struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    struct recover_preview preview;
    TRY(stage(&preview, txn, repo, versions_lost, abandon_disks, observer, error));
    g_autoptr(GPtrArray) drops = preview.drops;
    if (preview.refusal.status != STATUS_OK)
        return error_copy(error, &preview.refusal);
    for (guint i = 0; i < drops->len; i++)
        observer_warn(observer, "salvage: %s", (const char *)drops->pdata[i]);
    TRY(observer_check(observer, error));
    *count += preview.containers;
    return txn_commit(txn, observer, error);
}
