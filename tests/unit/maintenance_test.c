#include "catalog/repo/salvage.h"
#include "catalog/repo/txn.h"
#include "catalog/store/replica.h"
#include "chunks/read/copies.h"
#include "chunks/usage/container_users.h"
#include "maintenance/disks/membership.h"
#include "maintenance/protect/weights.h"
#include "maintenance/salvage/recover_records.h"
#include "pool/stripe/fragment.h"
#include "tests/support/faulty.h"
#include "tests/support/rig.h"

enum {
    SIZE = 200 << 10
};

static struct container_record record_of(struct rig *rig, container_id id)
{
    struct container_record record;
    ASSERT_OK(repo_container(rig->repo, id, &record, &suite_error));
    return record;
}

static void back_up(struct rig *rig, const char *stream, size_t size, uint64_t seed, unsigned times)
{
    g_autofree uint8_t *bytes = suite_random_bytes(size, seed);
    while (times-- > 0)
        rig_backup(rig, stream, bytes, size);
}

static enum fault note_fragment_puts(void *ids, const struct faulty_call *call)
{
    struct container_record record;
    unsigned index;
    if (call->verb == FAULTY_PUT && fragment_parse_name(call->name, &record, &index))
        g_array_append_val(ids, record.id);
    return FAULT_NONE;
}

START_TEST(repair_writes_deliberate_copies_first_then_recipes_then_by_dependent_bytes)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.disks = 2, .pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, "light", SIZE, 1, 1);
    back_up(rig, "heavy", SIZE, 2, 4);
    back_up(rig, "middle", SIZE, 3, 2);
    ASSERT_OK(rig_call(rig, "protect", json_pack("{s:s}", "budget", "5%")));
    AUTO(container_users) *container_users = NULL;
    ASSERT_OK(container_users_new(&container_users, rig->repo, &suite_error));

    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(container_id));
    faulty_set_hook(faulty, note_fragment_puts, ids);
    g_autofree char *pair = g_strconcat("1=", suite_path("new"), NULL);
    ASSERT_OK(rig_call(rig, "repair", json_pack("{s:s}", "replace", pair)));
    faulty_set_hook(faulty, NULL, NULL);
    ck_assert_uint_eq(ids->len, container_users_entries(container_users)->len + 1);
    ck_assert_uint_eq(record_of(rig, g_array_index(ids, container_id, 0)).kind, CONTAINER_COPIES);
    const unsigned versions[] = {4, 2, 1};
    size_t first_content = ids->len - G_N_ELEMENTS(versions);
    for (guint i = 1; i < ids->len; i++) {
        container_id id = g_array_index(ids, container_id, i);
        if (i < first_content)
            ck_assert_uint_eq(record_of(rig, id).kind, CONTAINER_RECIPE);
        else
            ck_assert_uint_eq(container_users_find(container_users, id)->dependent_bytes,
                              versions[i - first_content] * SIZE);
    }
}
END_TEST

static container_id first_content_from(struct rig *rig, container_id id)
{
    g_autoptr(GArray) records = NULL;
    ASSERT_OK(repo_containers(&records, rig->repo, id, &suite_error));
    for (guint i = 0; i < records->len; i++)
        if (g_array_index(records, struct container_record, i).kind == CONTAINER_CONTENT)
            return g_array_index(records, struct container_record, i).id;
    return 0;
}

START_TEST(repair_takes_first_what_has_the_least_parity_left)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){
        .disks = 4, .data = 1, .parity = 3, .pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, "heavy", SIZE, 1, 4);
    back_up(rig, "middle", SIZE, 2, 2);
    back_up(rig, "light", SIZE, 3, 1);
    container_id contents[3], id = 0;
    for (unsigned i = 0; i < 3; i++) {
        contents[i] = id = first_content_from(rig, id + 1);
        struct container_record record = record_of(rig, id);
        stripe_remove(repo_pool(rig->repo), &record, (2U << i) - 1);
    }
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(container_id));
    faulty_set_hook(faulty, note_fragment_puts, ids);
    ASSERT_OK(rig_call(rig, "repair", NULL));
    faulty_set_hook(faulty, NULL, NULL);
    const unsigned order[] = {2, 2, 2, 1, 1, 0};
    ck_assert_uint_eq(ids->len, G_N_ELEMENTS(order));
    for (guint i = 0; i < ids->len; i++)
        ck_assert_uint_eq(g_array_index(ids, container_id, i), contents[order[i]]);
}
END_TEST

START_TEST(copies_grow_with_the_logarithm_of_the_weight_between_two_and_the_most)
{
    struct weight_rule rule = {WEIGHT_FILES, 1, 0.5, 5};
    const struct {
        double weight;
        unsigned copies;
    } cases[] = {{0.1, 2}, {1, 2}, {4, 2}, {16, 3}, {64, 4}, {256, 5}, {1e9, 5}};
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++)
        ck_assert_uint_eq(weights_copies(&rule, cases[i].weight), cases[i].copies);
}
END_TEST

static struct pick heaviest_content(struct rig *rig, enum weight_measure measure)
{
    g_autoptr(GArray) picks = NULL;
    ASSERT_OK(weights_pick(&picks, rig->repo, &(struct weight_rule){measure, 0, 1, 4}, UINT64_MAX,
                           NULL, &suite_error));
    guint i = 0;
    while (record_of(rig, g_array_index(picks, struct pick, i).address.container).kind !=
           CONTAINER_CONTENT)
        i++;
    return g_array_index(picks, struct pick, i);
}

START_TEST(weight_counts_each_dependent_file_once_or_else_its_bytes)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, "small", 1000, 1, 3);
    g_autofree uint8_t *repetitive = g_malloc(10 * SIZE);
    memset(repetitive, 'x', 10 * SIZE);
    rig_backup(rig, "large", repetitive, 10 * SIZE);
    struct pick by_files = heaviest_content(rig, WEIGHT_FILES);
    ck_assert_float_eq(by_files.weight, 3);
    ck_assert_uint_gt(heaviest_content(rig, WEIGHT_BYTES).address.container,
                      by_files.address.container);
}
END_TEST

START_TEST(copies_lie_on_different_disks_away_from_their_original)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){
        .disks = 5, .data = 2, .parity = 1, .pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, "web", SIZE, 1, 1);
    ASSERT_OK(rig_call(rig, "protect", json_pack("{s:s}", "budget", "20%")));
    AUTO(copies) *copies = NULL;
    ASSERT_OK(copies_load(&copies, rig->repo, &suite_error));
    const struct copy *copy = copies_find(copies, heaviest_content(rig, WEIGHT_FILES).address);
    ck_assert_ptr_nonnull(copy);
    struct container_record original = record_of(rig, copy->original.container);
    struct container_record holder = record_of(rig, copy->address.container);
    unsigned disks = 0;
    for (unsigned i = 0; i < FRAGMENTS_MAX; i++)
        disks |= 1U << original.disks[i] | 1U << holder.disks[i];
    ck_assert_uint_eq(holder.data, 1);
    ck_assert_uint_eq(disks >> 1, 0x1f);
}
END_TEST

START_TEST(a_manifest_that_misses_a_container_is_found_and_completed)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    back_up(rig, "web", SIZE, 1, 1);
    struct txn *txn = txn_begin(rig->repo);
    const struct stream *stream = catalog_stream(txn_draft(txn), "web");
    struct manifest *recipe_only = manifest_new();
    manifest_add(recipe_only, &(struct manifest_entry){catalog_newest(stream)->recipe, 1, 1}, 1);
    txn_put_manifest(txn, stream->id, recipe_only);
    ASSERT_OK(txn_commit(txn, NULL, &suite_error));
    txn_free(txn);
    ASSERT_OK(rig_call(rig, "check", NULL));
    ck_assert_uint_eq(rig_number(rig, "unlisted_versions"), 1);
    ASSERT_OK(rig_call(rig, "repair", NULL));
    ASSERT_OK(rig_call(rig, "gc", NULL));
    ck_assert_uint_eq(rig_number(rig, "containers_deleted"), 0);
}
END_TEST

START_TEST(gc_refuses_to_run_until_an_interrupted_salvage_is_finished)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.disks = 1, .pool = faulty_pool_options(faulty)});
    g_autofree uint8_t *bytes = suite_random_bytes(SIZE, 1);
    rig_backup(rig, "web", bytes, SIZE);
    const char *const replicas[] = {rig->path, rig->disks[0]};
    for (size_t s = 0; s < G_N_ELEMENTS(replicas); s++) {
        g_autoptr(GArray) objects = faulty_list(faulty, replicas[s], REPLICA_PREFIX);
        for (guint i = 0; i < objects->len; i++)
            faulty_set(faulty, replicas[s], g_array_index(objects, struct disk_object, i).name,
                       NULL);
    }
    struct repo *repo;
    bool salvaged;
    uint64_t count = 0;
    ASSERT_OK(salvage_open(&repo, &salvaged, rig->path,
                           &(struct repo_options){.pool = rig->options.pool}, NULL, &suite_error));
    ASSERT_OK(recover_records(repo, salvaged, false, NULL, &count, &suite_error));
    repo_close(repo);

    ASSERT_FAILS(rig_call(rig, "gc", NULL), STATUS_REFUSED, "harrow repair");
    ASSERT_OK(rig_call(rig, "repair", NULL));
    ASSERT_OK(rig_call(rig, "gc", NULL));
    rig_assert_restores(rig, "web", 1, bytes, SIZE);
}
END_TEST

static enum fault fail_writes_to(void *location, const struct faulty_call *call)
{
    return call->verb >= FAULTY_PUT && strcmp(call->location, location) == 0 ? FAULT_IO
                                                                             : FAULT_NONE;
}

START_TEST(a_damaged_disk_that_takes_no_writes_can_be_replaced)
{
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){.disks = 3, .pool = faulty_pool_options(faulty)});
    g_autofree uint8_t *bytes = suite_random_bytes(SIZE, 1);
    rig_backup(rig, "web", bytes, SIZE);
    g_autoptr(GArray) objects = faulty_list(faulty, rig->disks[0], REPLICA_PREFIX);
    for (guint i = 0; i < objects->len; i++)
        faulty_set(faulty, rig->disks[0], g_array_index(objects, struct disk_object, i).name, NULL);
    faulty_set_hook(faulty, fail_writes_to, (void *)rig->disks[0]);
    g_autofree char *pair = g_strconcat("1=", suite_path("new"), NULL);
    ASSERT_OK(rig_call(rig, "repair", json_pack("{s:s}", "replace", pair)));
    faulty_set_present(faulty, rig->disks[0], false);
    faulty_set_present(faulty, rig->disks[1], false);
    rig_assert_restores(rig, "web", 1, bytes, SIZE);
}
END_TEST

/* Input that, once the backup has written a fragment, stalls until a removal waits for it. */
struct stalling {
    struct source source;
    struct source *bytes;
    struct repo *repo;
    _Atomic(const char *) written; /* the location of some disk */
    GThread *remover;
    GAsyncQueue *notes;
};

static enum fault note_written_disk(void *context, const struct faulty_call *call)
{
    if (call->verb == FAULTY_PUT && g_str_has_prefix(call->name, FRAGMENT_PREFIX))
        ((struct stalling *)context)->written = g_intern_string(call->location);
    return FAULT_NONE;
}

static void pass_note(void *notes, const char *message)
{
    (void)message;
    g_async_queue_push(notes, notes);
}

static void *remove_written_disk(void *context)
{
    struct stalling *stalling = context;
    struct observer observer = {.note = pass_note, .context = stalling->notes};
    disk_number number;
    ASSERT_OK(membership_remove(stalling->repo, stalling->written, &observer, &number,
                                &(struct container_repair_result){0}, &suite_error));
    return NULL;
}

static enum status read_stalling(struct source *source, uint8_t *buffer, size_t size, size_t *count,
                                 struct error *error)
{
    struct stalling *stalling = (struct stalling *)source;
    if (stalling->written && !stalling->remover) {
        stalling->remover = g_thread_new("remover", remove_written_disk, stalling);
        g_async_queue_pop(stalling->notes);
    }
    return stalling->bytes->read(stalling->bytes, buffer, size, count, error);
}

START_TEST(a_disk_is_removed_from_under_a_running_backup_that_has_no_parity)
{
    enum {
        LENGTH = 40 << 20
    };
    AUTO(faulty) *faulty = faulty_new();
    AUTO(rig) *rig = rig_new((struct rig_options){
        .disks = 2, .data = 1, .uncompressed = true, .pool = faulty_pool_options(faulty)});
    ASSERT_OK(rig_open(rig, true));
    g_autofree uint8_t *bytes = suite_random_bytes(LENGTH, 1);
    AUTO(source) *input = source_from_memory(bytes, LENGTH);
    g_autoptr(GAsyncQueue) notes = g_async_queue_new();
    struct stalling stalling = {{.read = read_stalling}, input, rig->repo, .notes = notes};
    faulty_set_hook(faulty, note_written_disk, &stalling);
    ASSERT_OK(rig_feed(rig, "backup", json_pack("{s:s}", "stream", "web"), &stalling.source));
    ck_assert_ptr_nonnull(stalling.remover);
    g_thread_join(stalling.remover);
    faulty_set_hook(faulty, NULL, NULL);
    ck_assert_uint_eq(pool_writable_count(repo_pool(rig->repo)), 1);
    rig_assert_restores(rig, "web", 1, bytes, LENGTH);
}
END_TEST

SUITE("maintenance", repair_takes_first_what_has_the_least_parity_left,
      a_damaged_disk_that_takes_no_writes_can_be_replaced,
      a_disk_is_removed_from_under_a_running_backup_that_has_no_parity,
      repair_writes_deliberate_copies_first_then_recipes_then_by_dependent_bytes,
      copies_grow_with_the_logarithm_of_the_weight_between_two_and_the_most,
      weight_counts_each_dependent_file_once_or_else_its_bytes,
      copies_lie_on_different_disks_away_from_their_original,
      a_manifest_that_misses_a_container_is_found_and_completed,
      gc_refuses_to_run_until_an_interrupted_salvage_is_finished)
