#include "catalog/repo/txn.h"

#include "base/crypto/cipher.h"
#include "base/sorted.h"
#include "catalog/history/fork.h"
#include "catalog/history/load.h"
#include "catalog/history/outdated.h"
#include "catalog/history/owner.h"
#include "catalog/repo/salvage.h"
#include "catalog/store/commit.h"
#include "catalog/store/directory.h"
#include "catalog/store/envelope.h"
#include "catalog/store/page.h"
#include "catalog/store/replica.h"
#include "catalog/store/reserve.h"
#include "catalog/store/root.h"

/* How many branches an ancestry keeps: once every disk has caught up, and while one is away. */
enum {
    BRANCHES_KEPT = 1024,
    BRANCHES_MAX = 65536,
};

/* A lost catalog may have given the next numbers to disks that are away. A new disk with the same
 * number would be mistaken for one of those, so a salvage skips this many and up to 255 more. That
 * part is random, because an earlier salvage from the same disks has skipped some too. */
enum {
    DISK_NUMBERS_SKIPPED = 32
};

struct txn {
    struct repo *repo;
    struct catalog *base, *draft;
    GHashTable *changes;   /* by page: an array of struct container_record; K is 0 for a drop */
    GHashTable *manifests; /* by stream id */
    GPtrArray *opened;     /* struct fork */
    GPtrArray *closed;     /* struct fork */
    container_id highest_put;
    unsigned required;
    bool use_reserve;
};

/* The next catalog, and the parts that only it names. */
struct generation {
    struct catalog *catalog;
    GHashTable *parts;
};

static void free_array(void *array)
{
    g_array_unref(array);
}

static void free_bytes(void *bytes)
{
    g_byte_array_unref(bytes);
}

static void free_manifest(void *manifest)
{
    manifest_free(manifest);
}

/* So that a disk which goes missing later is named by where it was last seen. */
static void note_locations(struct catalog *draft, struct pool *pool)
{
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < MIN(states->len, draft->disks->len); i++) {
        const struct pool_member *found = &g_array_index(states, struct pool_disk_state, i).member;
        struct pool_member *listed = &g_array_index(draft->disks, struct pool_member, i);
        if (found->number == listed->number)
            *listed = *found;
    }
}

struct txn *txn_begin(struct repo *repo)
{
    g_assert(repo->write);
    pthread_mutex_lock(&repo->transacting);
    struct txn *txn = g_new0(struct txn, 1);
    txn->repo = repo;
    txn->base = repo_catalog(repo);
    txn->draft = catalog_copy(txn->base);
    note_locations(txn->draft, repo->pool);
    txn->changes = g_hash_table_new_full(NULL, NULL, NULL, free_array);
    txn->manifests = g_hash_table_new_full(NULL, NULL, NULL, free_manifest);
    txn->opened = fork_array_new();
    txn->closed = fork_array_new();
    return txn;
}

struct catalog *txn_draft(struct txn *txn)
{
    return txn->draft;
}

struct commit_id txn_id(struct txn *txn)
{
    pthread_mutex_lock(&txn->repo->storing);
    struct commit_id id = {txn->repo->branch, txn->repo->highest + 1};
    pthread_mutex_unlock(&txn->repo->storing);
    return id;
}

void txn_open_fork(struct txn *txn, struct fork *fork)
{
    g_ptr_array_add(txn->opened, fork_ref(fork));
}

void txn_close_fork(struct txn *txn, struct fork *fork)
{
    g_ptr_array_add(txn->closed, fork_ref(fork));
    if (!fork->catalog)
        return;
    txn->highest_put = MAX(txn->highest_put, fork->catalog->next_container - 1);
    txn->draft->next_disk = MAX(txn->draft->next_disk, fork->catalog->next_disk);
}

static void add_change(struct txn *txn, const struct container_record *record)
{
    void *page = GSIZE_TO_POINTER(page_of(record->id));
    GArray *changes = g_hash_table_lookup(txn->changes, page);
    if (!changes) {
        changes = g_array_new(false, false, sizeof *record);
        g_hash_table_insert(txn->changes, page, changes);
    }
    g_array_append_val(changes, *record);
}

void txn_put_container(struct txn *txn, const struct container_record *record)
{
    g_assert(record->data > 0);
    txn->highest_put = MAX(txn->highest_put, record->id);
    add_change(txn, record);
}

void txn_drop_container(struct txn *txn, container_id id)
{
    add_change(txn, &(struct container_record){.id = id});
}

void txn_put_manifest(struct txn *txn, uint64_t stream_id, struct manifest *manifest)
{
    g_hash_table_insert(txn->manifests, GSIZE_TO_POINTER(stream_id), manifest);
}

bool txn_claim(struct txn *txn, container_id id)
{
    struct repo *repo = txn->repo;
    pthread_mutex_lock(&repo->mutex);
    bool unused = !g_hash_table_contains(repo->in_use, GSIZE_TO_POINTER(id));
    if (unused)
        g_hash_table_add(repo->claims, GSIZE_TO_POINTER(id));
    pthread_mutex_unlock(&repo->mutex);
    return unused;
}

void txn_use_reserve(struct txn *txn)
{
    txn->use_reserve = true;
}

void txn_require_disks(struct txn *txn, unsigned count)
{
    txn->required = count;
}

size_t salvage_drop_lost_pages(struct txn *txn, struct repo *repo)
{
    GArray *pages = txn->draft->pages;
    guint before = pages->len;
    for (guint i = before; i-- > 0;) {
        g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct container_record));
        struct error error;
        if (directory_read(records, repo->directory, &g_array_index(pages, struct page_ref, i), 0,
                           CONTAINER_ID_MAX, &error) == STATUS_CORRUPT)
            g_array_remove_index(pages, i);
    }
    return before - pages->len;
}

void salvage_enlist_disks(struct txn *txn, struct repo *repo)
{
    struct catalog *draft = txn->draft;
    state_use_disks_of(repo, draft); /* a preview may have enlisted them before */
    g_autoptr(GArray) unlisted = pool_unlisted_disks(repo->pool);
    for (guint i = 0; i < unlisted->len; i++)
        catalog_add_disk(draft, &g_array_index(unlisted, struct pool_disk_state, i).member);
    uint8_t more;
    cipher_random(&more, sizeof more);
    if (draft->next_disk < DISK_NUMBER_MAX / 2)
        draft->next_disk += DISK_NUMBERS_SKIPPED + (unsigned)more;
    state_use_disks_of(repo, draft);
}

static enum status add_part(struct generation *next, struct part_ref *ref, const GByteArray *body,
                            struct pool *pool, struct error *error)
{
    GByteArray *bytes;
    TRY(envelope_seal_part(&bytes, ref, body, next->catalog->generation, pool_key(pool), error));
    g_hash_table_insert(next->parts, g_strdup(replica_part_name(ref).text), bytes);
    return STATUS_OK;
}

static enum status change_page(struct repo *repo, struct generation *next, uint64_t number,
                               const GArray *changes, struct error *error)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct container_record));
    const struct page_ref *old = sorted_find(next->catalog->pages, number);
    if (old)
        TRY(directory_read(records, repo->directory, old, 0, CONTAINER_ID_MAX, error));
    for (guint i = 0; i < changes->len; i++) {
        const struct container_record *change = &g_array_index(changes, struct container_record, i);
        if (change->data > 0)
            sorted_put(records, change);
        else
            sorted_remove(records, change->id);
    }
    if (records->len == 0) {
        sorted_remove(next->catalog->pages, number);
        return STATUS_OK;
    }
    g_autoptr(GByteArray) body = g_byte_array_new();
    page_encode(records, body);
    /* What is cached is what any later process will read. */
    g_autoptr(GArray) decoded = NULL;
    TRY(page_decode(&decoded, number, body->data, body->len, error));
    struct page_ref page = {.number = number};
    TRY(add_part(next, &page.part, body, repo->pool, error));
    sorted_put(next->catalog->pages, &page);
    directory_remember(repo->directory, &page, g_steal_pointer(&decoded));
    return STATUS_OK;
}

static enum status add_parts(struct txn *txn, struct generation *next, struct error *error)
{
    GHashTableIter pages;
    g_hash_table_iter_init(&pages, txn->changes);
    for (void *number, *changes; g_hash_table_iter_next(&pages, &number, &changes);)
        TRY(change_page(txn->repo, next, GPOINTER_TO_SIZE(number), changes, error));
    for (guint i = 0; i < next->catalog->streams->len; i++) {
        struct stream *stream = &g_array_index(next->catalog->streams, struct stream, i);
        const struct manifest *manifest =
            g_hash_table_lookup(txn->manifests, GSIZE_TO_POINTER(stream->id));
        if (!manifest)
            continue;
        g_autoptr(GByteArray) body = g_byte_array_new();
        manifest_encode(manifest, body);
        TRY(add_part(next, &stream->manifest, body, txn->repo->pool, error));
    }
    return STATUS_OK;
}

static enum status save_config(struct repo *repo, struct error *error)
{
    struct config *config = repo->config;
    GPtrArray *locations = pool_locations(repo->pool);
    bool encrypted = pool_key(repo->pool) != NULL;
    repo->config_is_saved &=
        locations->len == config->locations->len && config->encrypted == encrypted;
    for (guint i = 0; repo->config_is_saved && i < locations->len; i++)
        repo->config_is_saved = strcmp(locations->pdata[i], config->locations->pdata[i]) == 0;
    g_ptr_array_unref(config->locations);
    config->locations = locations;
    config->encrypted = encrypted;
    if (repo->config_is_saved && config->format == FORMAT_VERSION &&
        strcmp(config->home, repo->path) == 0)
        return STATUS_OK;
    /* Only a change of disks must stop the commit: a full file system has to be cleaned first. */
    if (config_save(config, repo->path, CONFIG_NAME, error) != STATUS_OK)
        return repo->config_is_saved ? STATUS_OK : error_failure(error->status);
    repo->config_is_saved = true;
    config->format = FORMAT_VERSION;
    g_strlcpy(config->home, repo->path, sizeof config->home);
    return STATUS_OK;
}

/* A location that stays listed costs only a look, so a failure to save is none of the commit's. */
static void forget_former_disks(struct repo *repo, const struct catalog *before,
                                const struct catalog *after)
{
    for (guint i = 0; i < before->disks->len; i++) {
        const struct pool_member *member = &g_array_index(before->disks, struct pool_member, i);
        if (!catalog_disk(after, member->number))
            pool_drop_location(repo->pool, member);
    }
    struct error ignored;
    save_config(repo, &ignored);
}

static unsigned required_disks(const struct txn *txn, const struct catalog *catalog)
{
    g_autoptr(GPtrArray) present = replica_all(txn->repo->pool, NULL);
    return txn->required ? txn->required
                         : MIN((unsigned)catalog->settings.parity + 1, present->len);
}

static bool closes(const struct txn *txn, const struct fork *fork)
{
    for (guint i = 0; i < txn->closed->len; i++)
        if (ancestry_same_commit(((struct fork *)txn->closed->pdata[i])->id, fork->id))
            return true;
    return false;
}

/* Sets all that `next` says of its history, and returns the forks that stay open. */
static GPtrArray *record_descent(const struct txn *txn, struct catalog *next, GArray *superseded)
{
    struct repo *repo = txn->repo;
    const struct catalog *base = txn->base;
    next->committed_at = g_get_real_time() / G_USEC_PER_SEC;
    bool changes = base->generation == 0 || root_looks_different(base, next);
    next->last_change = changes ? catalog_id(next) : base->last_change;
    ancestry_add_all(g_array_set_size(next->ancestry, 0), base->ancestry);
    ancestry_add_all(next->ancestry, repo->absorbed);
    ancestry_add(next->ancestry, catalog_id(next));
    g_array_set_size(next->forks, 0);
    GPtrArray *open = fork_list(repo);
    for (guint i = 0; i < txn->opened->len; i++)
        g_ptr_array_add(open, fork_ref(txn->opened->pdata[i]));
    for (guint i = open->len; i-- > 0;) {
        const struct fork *fork = open->pdata[i];
        ancestry_add(closes(txn, fork) ? superseded : next->forks, fork->id);
        if (closes(txn, fork) && fork->catalog)
            ancestry_add_all(next->ancestry, fork->catalog->ancestry);
        if (closes(txn, fork))
            g_ptr_array_remove_index(open, i);
    }
    g_autofree char *missing = pool_describe_missing(repo->pool);
    ancestry_trim(next->ancestry, missing || open->len > 0 ? BRANCHES_MAX : BRANCHES_KEPT);
    /* These tell a revocation, or a fork that has done nothing, however old they are. */
    ancestry_add(next->ancestry, next->last_change);
    ancestry_add(next->ancestry, next->last_format_1);
    for (guint i = 0; i < next->tokens->len; i++)
        ancestry_add(next->ancestry, g_array_index(next->tokens, struct token, i).origin);
    return open;
}

/* A disk may have come back since the repository was opened. */
static enum status check_not_outdated(void *context, const GPtrArray *replicas, struct error *error)
{
    struct repo *repo = context;
    return repo->is_salvaging ? STATUS_OK : outdated_check(repo, replicas, error);
}

static enum status write_generation(struct txn *txn, const struct generation *next,
                                    const struct observer *observer, struct error *error)
{
    struct repo *repo = txn->repo;
    g_autoptr(GArray) superseded = g_array_copy(repo->superseded);
    g_autoptr(GPtrArray) forks = record_descent(txn, next->catalog, superseded);
    state_use_disks_of(repo, next->catalog);
    struct commit commit = {
        .pool = repo->pool,
        .local = repo->local,
        .catalog = next->catalog,
        .parts = next->parts,
        .required = required_disks(txn, next->catalog),
        .use_reserve = txn->use_reserve,
        .observer = observer,
        .superseded = superseded,
        .forks = forks,
        .has_new_key = memcmp(&txn->base->key, &next->catalog->key, sizeof txn->base->key) != 0,
        .vet = check_not_outdated,
        .context = repo,
    };
    TRY(commit_write(&commit, error));
    ancestry_add_all(repo->superseded, superseded);
    g_clear_pointer(&repo->listing, g_free);
    pthread_mutex_lock(&repo->mutex);
    g_ptr_array_unref(repo->forks);
    repo->forks = g_steal_pointer(&forks);
    pthread_mutex_unlock(&repo->mutex);
    return STATUS_OK;
}

static enum status publish(struct txn *txn, const struct generation *next,
                           const struct observer *observer, struct error *error)
{
    struct repo *repo = txn->repo;
    owner_sign(next->catalog, repo->config, repo->path);
    repo->highest = next->catalog->generation;
    enum status status = write_generation(txn, next, observer, error);
    /* The unknown root may only be that of a disk which has just come back, or is joining. */
    struct error ignored;
    if (status == STATUS_BUSY && load_newest(repo, NULL, &ignored) == STATUS_OK &&
        repo->catalog == txn->base)
        status = write_generation(txn, next, observer, error);
    if (status != STATUS_OK)
        state_use_disks_of(repo, repo->catalog);
    TRY(status);
    state_install(repo, catalog_ref(next->catalog));
    forget_former_disks(repo, txn->base, next->catalog);
    catalog_unref(txn->base);
    txn->base = catalog_ref(next->catalog);
    repo->take_over = false;
    return STATUS_OK;
}

/* Raises the next container number to `least`, and returns the end of all that may be given out. */
static container_id reach_container(struct repo *repo, container_id least)
{
    pthread_mutex_lock(&repo->mutex);
    repo->next_container = MAX(repo->next_container, least);
    container_id end = repo->next_container + repo->promised;
    pthread_mutex_unlock(&repo->mutex);
    return end;
}

/* The draft stays the same object, so that pointers into it outlive the commit. */
static void carry_over(struct txn *txn)
{
    const struct catalog *done = txn->base;
    struct catalog *draft = txn->draft;
    draft->generation = done->generation;
    draft->next_container = done->next_container;
    g_array_append_vals(g_array_set_size(draft->pages, 0), done->pages->data, done->pages->len);
    for (guint i = 0; i < draft->streams->len; i++)
        g_array_index(draft->streams, struct stream, i).manifest =
            g_array_index(done->streams, struct stream, i).manifest;
    g_hash_table_remove_all(txn->changes);
    g_hash_table_remove_all(txn->manifests);
    g_ptr_array_set_size(txn->opened, 0);
    g_ptr_array_set_size(txn->closed, 0);
}

static enum status commit_draft(struct txn *txn, const struct observer *observer,
                                struct error *error)
{
    struct repo *repo = txn->repo;
    if (!repo->take_over)
        TRY(owner_check(repo->catalog, repo->config, repo->path, repo->pool, error));
    if (repo->catalog != txn->base)
        return error_set(error, STATUS_BUSY, "the catalog was changed from elsewhere; try again");
    TRY(save_config(repo, error));
    if (txn->draft->next_container > txn->base->next_container)
        txn->highest_put = MAX(txn->highest_put, txn->draft->next_container - 1);

    AUTO(catalog) *catalog = catalog_copy(txn->draft);
    catalog->branch = repo->branch;
    catalog->generation = repo->highest + 1;
    catalog->next_container = reach_container(repo, txn->highest_put + 1);
    g_autoptr(GHashTable) parts =
        g_hash_table_new_full(g_str_hash, g_str_equal, g_free, free_bytes);
    struct generation next = {catalog, parts};
    TRY(add_parts(txn, &next, error));
    TRY(publish(txn, &next, observer, error));
    carry_over(txn);
    return STATUS_OK;
}

enum status txn_commit(struct txn *txn, const struct observer *observer, struct error *error)
{
    pthread_mutex_lock(&txn->repo->storing);
    if (txn->use_reserve)
        reserve_release_local(txn->repo->pool, txn->repo->local);
    enum status status = commit_draft(txn, observer, error);
    if (status == STATUS_OK)
        reserve_keep_local(txn->repo->pool, txn->repo->local, txn->repo->path);
    pthread_mutex_unlock(&txn->repo->storing);
    return status;
}

void txn_free(struct txn *txn)
{
    if (!txn)
        return;
    struct repo *repo = txn->repo;
    pthread_mutex_lock(&repo->mutex);
    g_hash_table_remove_all(repo->claims);
    pthread_mutex_unlock(&repo->mutex);
    catalog_unref(txn->base);
    catalog_unref(txn->draft);
    g_hash_table_unref(txn->changes);
    g_hash_table_unref(txn->manifests);
    g_ptr_array_unref(txn->opened);
    g_ptr_array_unref(txn->closed);
    g_free(txn);
    pthread_mutex_unlock(&repo->transacting);
}
