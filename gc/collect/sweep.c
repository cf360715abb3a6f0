#include "gc/collect/sweep.h"

#include "catalog/history/fork.h"
#include "catalog/repo/lease.h"
#include "catalog/store/inventory.h"
#include "catalog/store/replica.h"
#include "gc/audit.h"

#include <inttypes.h>

struct leftover {
    struct disk *disk;
    disk_number number;
    struct disk_object object;
    struct error *failure; /* of its removal */
};

static bool is_leftover(const struct inventory_item *item, struct repo *repo)
{
    if (item->role == INVENTORY_UNLISTED)
        return !lease_is_used(repo, item->record.id);
    return item->role == INVENTORY_STALE || item->role == INVENTORY_TEMPORARY;
}

static enum status list_disk(GArray *found, const struct gc_pass *run,
                             const struct pool_disk_state *state, struct error *error)
{
    g_autoptr(GArray) objects = NULL;
    struct error cause;
    if (disk_list(&objects, state->disk, "", &cause) != STATUS_OK) {
        pass_doubt(run, "the leftovers of one disk", &cause);
        return STATUS_OK;
    }
    for (guint i = 0; i < objects->len; i++) {
        struct leftover leftover = {state->disk, state->member.number,
                                    g_array_index(objects, struct disk_object, i), NULL};
        struct inventory_item item;
        TRY(inventory_identify(&item, run->repo, leftover.number, leftover.object.name, error));
        if (is_leftover(&item, run->repo))
            g_array_append_val(found, leftover);
    }
    return STATUS_OK;
}

/* A stale fragment may be the last good one, so it goes only once its container can do without.
 * `verdicts` remembers the answer for each record. */
static bool is_replaced(const struct gc_pass *run, const struct container_record *record,
                        GHashTable *verdicts)
{
    void *judged, *verdict;
    if (g_hash_table_lookup_extended(verdicts, &record->id, &judged, &verdict) &&
        memcmp(judged, record, sizeof *record) == 0)
        return verdict != NULL;
    bool sound = pass_is_sound(run, record);
    g_hash_table_replace(verdicts, g_memdup2(record, sizeof *record), GINT_TO_POINTER(sound));
    if (!sound && !pass_has_moved(run, record)) {
        struct error cause;
        error_format(&cause, STATUS_CORRUPT,
                     "container %" PRIu64 " is not whole without them; run `harrow repair`",
                     record->id);
        pass_doubt(run, "some stale fragments", &cause);
    }
    return sound;
}

/* Leaves in `found` those that may go. */
static enum status confirm(GArray *found, const struct gc_pass *run, GHashTable *verdicts,
                           struct error *error)
{
    struct leftover *all = (struct leftover *)found->data;
    guint kept = 0;
    for (guint i = 0; i < found->len; i++) {
        TRY(observer_check(run->observer, error));
        struct inventory_item item;
        TRY(inventory_identify(&item, run->repo, all[i].number, all[i].object.name, error));
        if (is_leftover(&item, run->repo) &&
            (item.role != INVENTORY_STALE || is_replaced(run, &item.record, verdicts)))
            all[kept++] = all[i];
    }
    g_array_set_size(found, kept);
    return STATUS_OK;
}

static void remove_leftover(void *context, size_t i)
{
    struct leftover *leftover = (struct leftover *)context + i;
    struct error error;
    if (leftover->disk->ops->remove(leftover->disk, leftover->object.name, &error) != STATUS_OK)
        leftover->failure = g_memdup2(&error, sizeof error);
}

/* A disk to which the commit gave no root may hold what the catalog knows nothing of. */
static void spare_disks_without_a_root(GArray *found, const struct gc_pass *run)
{
    bool has_root[DISK_NUMBER_MAX + 1] = {0};
    g_autoptr(GPtrArray) replicas = replica_survey(repo_pool(run->repo), NULL);
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        has_root[replica->number] = replica->roots->len > 0;
    }
    struct leftover *all = (struct leftover *)found->data;
    guint kept = 0;
    for (guint i = 0; i < found->len; i++)
        if (has_root[all[i].number])
            all[kept++] = all[i];
    static const struct error cause = {.status = STATUS_REFUSED,
                                       .message = "it has no catalog; run `harrow repair`"};
    if (kept < found->len)
        pass_doubt(run, "the leftovers of one disk", &cause);
    g_array_set_size(found, kept);
}

/* The commit proves that this is the newest catalog, and outdates any root that a failed commit
 * left on some disk, which could name these very files. */
static enum status remove_all(GArray *found, const struct gc_pass *run,
                              struct container_txn *change, struct error *error)
{
    TRY(container_txn_commit(change, run->observer, error));
    if (fork_is_open(run->repo))
        g_array_set_size(found, 0);
    spare_disks_without_a_root(found, run);
    workers_each(pool_io(repo_pool(run->repo)), found->len, remove_leftover, found->data);
    for (guint i = 0; i < found->len; i++)
        placement_note_write(container_txn_placement(change),
                             g_array_index(found, struct leftover, i).number);
    struct error ignored;
    placement_sync(container_txn_placement(change), &ignored);
    return STATUS_OK;
}

static void count(const GArray *found, const struct gc_pass *run)
{
    for (guint i = 0; i < found->len; i++) {
        const struct leftover *leftover = &g_array_index(found, struct leftover, i);
        if (leftover->failure) {
            pass_doubt(run, "a leftover", leftover->failure);
            g_free(leftover->failure);
        } else {
            run->result->leftovers_deleted++;
            run->result->leftover_bytes += leftover->object.size;
        }
    }
}

/* Only a commit may remove roots and their parts. An old root may hold the key under an old
 * password, so it must not wait for the next backup. */
static enum status tidy_catalog(const struct gc_pass *run, struct error *error)
{
    if (run->options->dry_run || fork_is_open(run->repo) || !audit_finds_remains(run->repo))
        return STATUS_OK;
    AUTO(container_txn) *change = container_txn_begin(run->repo);
    return container_txn_commit(change, run->observer, error);
}

enum status sweep_leftovers(const struct gc_pass *run, struct error *error)
{
    TRY(tidy_catalog(run, error));
    if (fork_is_open(run->repo)) {
        static const struct error cause = {
            .status = STATUS_REFUSED,
            .message = "they may belong to the pool's second history; run `harrow repair`"};
        pass_doubt(run, "all files that the catalog does not name", &cause);
        return STATUS_OK;
    }
    g_autoptr(GArray) found = g_array_new(false, false, sizeof(struct leftover));
    g_autoptr(GArray) disks = pool_disks(repo_pool(run->repo));
    for (guint i = 0; i < disks->len; i++) {
        const struct pool_disk_state *state = &g_array_index(disks, struct pool_disk_state, i);
        if (state->disk)
            TRY(list_disk(found, run, state, error));
    }
    g_autoptr(GHashTable) verdicts =
        g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    TRY(confirm(found, run, verdicts, error));
    if (found->len > 0 && !run->options->dry_run) {
        /* The reading is done; what counts is a second look, when no commit can come between. */
        AUTO(container_txn) *change = container_txn_begin(run->repo);
        TRY(confirm(found, run, verdicts, error));
        TRY(remove_all(found, run, change, error));
    }
    count(found, run);
    return STATUS_OK;
}
