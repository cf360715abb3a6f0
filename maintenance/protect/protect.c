#include "maintenance/protect/protect.h"

#include "catalog/repo/lease.h"
#include "chunks/move/container_txn.h"
#include "chunks/move/repack.h"
#include "maintenance/protect/last_copies.h"
#include "pool/stripe/fragment.h"

struct protection {
    struct repo *repo;
    const struct observer *observer;
    struct protect_result *result;
    struct weight_rule rule;
    struct copies *old;
    struct last_copies *last;
    struct lease *lease;
    struct placement *placement;
    GHashTable *outlined; /* container ids */
    GArray *written;      /* struct container_record */
    /* The container being filled: */
    struct repack *repack;
    unsigned copies;
    container_id last_original;
    GArray *home_disks; /* disk_number: those that hold its originals */
};

static void add_home_disks(struct protection *protection, container_id original)
{
    struct container_record record;
    struct error ignored;
    if (repo_container(protection->repo, original, &record, &ignored) == STATUS_OK)
        g_array_append_vals(protection->home_disks, record.disks, record_fragments(&record));
}

/* Copies go to disks that hold no original, while there are such; placement picks the rest. */
static void choose_disks(struct protection *protection, struct container_record *record)
{
    GArray *taken = protection->home_disks;
    for (unsigned i = 0; i < record_fragments(record); i++) {
        record->disks[i] = placement_pick(protection->placement, (const disk_number *)taken->data,
                                          taken->len, fragment_size(record));
        g_array_append_val(taken, record->disks[i]);
    }
    g_array_set_size(taken, 0);
}

static enum status close_container(struct protection *protection, struct error *error)
{
    AUTO(repack) *repack = g_steal_pointer(&protection->repack);
    if (!repack)
        return STATUS_OK;
    struct container_record record = {.data = 1, .parity = (uint8_t)(protection->copies - 1)};
    TRY(lease_allocate(protection->lease, &record.id, error));
    const uint8_t *image;
    TRY(repack_finish(&image, repack, record.id, &record, error));
    choose_disks(protection, &record);
    enum status status = stripe_write_fragments(repo_pool(protection->repo), protection->placement,
                                                &record, image, STRIPE_ALL, error);
    g_array_append_val(protection->written, record);
    struct protect_result *result = protection->result;
    result->stored_bytes += (uint64_t)fragment_size(&record) * protection->copies;
    result->most_copies = MAX(result->most_copies, protection->copies);
    result->least_copies = protection->copies;
    return status;
}

/* The largest image that the rest of the budget pays for. */
static uint64_t allowance(const struct protection *protection)
{
    uint64_t each =
        (protection->result->budget - protection->result->stored_bytes) / protection->copies;
    return each - MIN(each, FRAGMENT_TRAILER_SIZE);
}

/* Leaves the chunk out if the budget, which the picks only estimated, is spent. */
static enum status add_copy(struct protection *protection, const struct chunk_entry *copy,
                            const uint8_t *bytes, unsigned copies, struct error *error)
{
    if (protection->repack && (copies != protection->copies ||
                               !repack_has_room(protection->repack, copy->length, UINT64_MAX)))
        TRY(close_container(protection, error));
    protection->copies = copies;
    bool first = !protection->repack;
    if (first)
        protection->repack = repack_new(protection->repo, CONTAINER_COPIES);
    if (!repack_has_room(protection->repack, copy->length, allowance(protection))) {
        if (first)
            repack_free(g_steal_pointer(&protection->repack));
        return STATUS_OK;
    }
    if (first || copy->link.container != protection->last_original)
        add_home_disks(protection, copy->link.container);
    protection->last_original = copy->link.container;
    repack_add(protection->repack, copy, bytes);
    if (copy->link.number != CHUNK_OUTLINE) {
        protection->result->chunks++;
        protection->result->chunk_bytes += copy->length;
    }
    return STATUS_OK;
}

/* Once for each container, along with the chunks that get the most copies. */
static enum status add_outline(struct protection *protection, container_id id, unsigned copies,
                               struct error *error)
{
    if (!g_hash_table_add(protection->outlined, GSIZE_TO_POINTER(id)))
        return STATUS_OK;
    AUTO(container) *table = NULL;
    enum status status = repo_read_container(&table, protection->repo, id, true, NULL, error);
    if (status != STATUS_OK)
        return error_is_damage(status) ? STATUS_OK : status;
    struct chunk_entry outline;
    g_autofree uint8_t *bytes = copies_encode_outline(&outline, table);
    return add_copy(protection, &outline, bytes, copies, error);
}

/* By number of copies, and then by address, so that each container is read once for each number. */
static int compare_for_writing(const void *a, const void *b, void *rule)
{
    const struct pick *left = a, *right = b;
    unsigned more = weights_copies(rule, left->weight), fewer = weights_copies(rule, right->weight);
    if (more != fewer)
        return more > fewer ? -1 : 1;
    return container_address_key(left->address) < container_address_key(right->address) ? -1 : 1;
}

static enum status write_copies(struct protection *protection, GArray *picks, struct error *error)
{
    g_array_sort_with_data(picks, compare_for_writing, &protection->rule);
    const struct pick *all = (const struct pick *)picks->data;
    AUTO(chunk_reader) *reader = chunk_reader_new(protection->repo, NULL);
    for (guint i = 0; i < picks->len; i++) {
        TRY(observer_check(protection->observer, error));
        unsigned copies = weights_copies(&protection->rule, all[i].weight);
        if (last_copies_cover(protection->last, all[i].address, copies))
            continue;
        struct chunk chunk;
        enum status status = chunk_reader_read(reader, all[i].address, &chunk, error);
        if (error_is_damage(status))
            continue;
        TRY(status);
        TRY(add_outline(protection, chunk.address.container, copies, error));
        chunk.entry.link = chunk.address;
        TRY(add_copy(protection, &chunk.entry, chunk.bytes, copies, error));
        observer_progress(protection->observer, "copying", protection->result->stored_bytes,
                          protection->result->budget);
    }
    TRY(close_container(protection, error));
    return placement_sync(protection->placement, error);
}

static enum status commit(struct protection *protection, const GArray *before, struct error *error)
{
    const struct container_record *all = (const struct container_record *)before->data;
    AUTO(container_txn) *change = container_txn_begin(protection->repo);
    for (guint i = 0; i < protection->written->len; i++)
        container_txn_stage(change, NULL,
                            &g_array_index(protection->written, struct container_record, i));
    g_array_set_size(protection->written, 0);
    for (guint i = 0; i < before->len; i++) {
        struct container_record record;
        if (all[i].kind == CONTAINER_COPIES && !last_copies_keep(protection->last, all[i].id) &&
            repo_container(protection->repo, all[i].id, &record, error) == STATUS_OK) {
            container_txn_stage(change, &record, NULL);
            protection->result->containers_retired++;
        }
    }
    return container_txn_is_empty(change)
               ? STATUS_OK
               : container_txn_commit(change, protection->observer, error);
}

static uint64_t budget_of(const struct protect_options *options, const GArray *records)
{
    if (options->budget != SETTING_DEFAULT)
        return options->budget;
    uint64_t stored = 0;
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (record->kind != CONTAINER_COPIES)
            stored += (uint64_t)fragment_size(record) * record_fragments(record);
    }
    return (uint64_t)((double)stored * options->share);
}

static enum status protect(struct protection *protection, const struct protect_options *options,
                           struct error *error)
{
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, protection->repo, 0, error));
    TRY(copies_load(&protection->old, protection->repo, error));
    protection->result->budget = budget_of(options, records);
    g_autoptr(GArray) picks = NULL;
    TRY(weights_pick(&picks, protection->repo, &protection->rule, protection->result->budget,
                     protection->observer, error));
    TRY(last_copies_find(&protection->last, protection->repo, protection->old, records,
                         protection->observer, error));
    TRY(write_copies(protection, picks, error));
    return commit(protection, records, error);
}

enum status protect_run(struct repo *repo, const struct protect_options *options,
                        const struct observer *observer, struct protect_result *result,
                        struct error *error)
{
    *result = (struct protect_result){0};
    AUTO(lease) *lease = lease_new(repo);
    AUTO(placement) *placement = placement_new(repo_pool(repo), 0);
    g_autoptr(GArray) written = g_array_new(false, false, sizeof(struct container_record));
    g_autoptr(GArray) home_disks = g_array_new(false, false, sizeof(disk_number));
    g_autoptr(GHashTable) outlined = g_hash_table_new(NULL, NULL);
    struct protection protection = {.repo = repo,
                                    .observer = observer,
                                    .result = result,
                                    .rule = options->rule,
                                    .lease = lease,
                                    .placement = placement,
                                    .outlined = outlined,
                                    .written = written,
                                    .home_disks = home_disks};
    unsigned disks = placement_disk_count(placement);
    protection.rule.most = CLAMP(disks, 1, options->rule.most);
    if (disks == 1)
        observer_warn(observer, "with one disk a chunk gets one copy, which guards against bad "
                                "sectors but not against losing the disk");
    enum status status = protect(&protection, options, error);
    for (guint i = 0; i < written->len; i++)
        stripe_remove(repo_pool(repo), &g_array_index(written, struct container_record, i),
                      STRIPE_ALL);
    repack_free(protection.repack);
    last_copies_free(protection.last);
    copies_free(protection.old);
    return status;
}
