#include "catalog/load.h"

#include "catalog/create.h"
#include "catalog/envelope.h"
#include "catalog/fence.h"
#include "catalog/shelf.h"

/* A listing that overlaps a commit can miss both the old root and the new. */
enum {
    EMPTY_SURVEYS_MAX = 3
};

struct loading {
    struct repo *repo;
    const struct repo_options *options;
    uint64_t generation;
    struct catalog *catalog;
};

static enum status unlock(struct loading *loading, const struct wrapped_key *wrapped,
                          struct error *error)
{
    const struct repo_options *options = loading->options;
    if (!options || !options->password)
        return error_set(
            error, STATUS_DENIED,
            "the repository is encrypted; set HARROW_PASSWORD or HARROW_PASSWORD_FILE");
    g_autofree char *password = NULL;
    TRY(options->password(options->context, &password, error));
    struct key master;
    enum status status = cipher_unwrap(&master, wrapped, password, error);
    if (status == STATUS_OK)
        pool_set_key(loading->repo->pool, &master);
    cipher_wipe(password, strlen(password));
    cipher_wipe(&master, sizeof master);
    return status;
}

static enum status accept_root(void *context, GByteArray *bytes, struct error *error)
{
    struct loading *loading = context;
    struct repo *repo = loading->repo;
    struct root_preamble preamble;
    if (envelope_read_preamble(&preamble, bytes, error) != STATUS_OK)
        return error->status == STATUS_CORRUPT ? STATUS_CORRUPT
                                               : error_wrap(error, "cannot read the catalog");
    if (preamble.generation != loading->generation ||
        memcmp(&preamble.pool, pool_id(repo->pool), sizeof preamble.pool) != 0)
        return error_set(error, STATUS_CORRUPT, "it holds another pool's or generation's root");
    if (loading->options && repo->config->encrypted && !preamble.encrypted)
        return error_set(error, STATUS_CORRUPT, "it is not encrypted, unlike the pool");
    if (preamble.encrypted && !pool_key(repo->pool))
        TRY(unlock(loading, &preamble.key, error));
    return envelope_open_root(&loading->catalog, bytes, pool_key(repo->pool), error);
}

static void adopt(struct repo *repo, struct catalog *catalog, const GPtrArray *shelves)
{
    if (!repo->catalog)
        repo->fence = fence_needed(shelves, catalog);
    pthread_mutex_lock(&repo->mutex);
    repo->next_container = MAX(repo->next_container, catalog->next_container);
    pthread_mutex_unlock(&repo->mutex);
    state_install(repo, catalog);
}

static enum status load_generation(struct repo *repo, const struct repo_options *options,
                                   const GPtrArray *shelves, uint64_t generation,
                                   struct error *error)
{
    struct loading loading = {repo, options, generation, NULL};
    TRY(shelf_read(shelves, shelf_root_name(generation), accept_root, &loading, error));
    adopt(repo, loading.catalog, shelves);
    return STATUS_OK;
}

/* REPO's copy stands in for disks that are known to be absent, not for ones that do not answer. */
static enum status check_reachable(struct repo *repo, const GPtrArray *shelves, struct error *error)
{
    const struct error *cause = NULL;
    for (guint i = 0; i < shelves->len; i++) {
        const struct shelf *shelf = shelves->pdata[i];
        if (shelf->number != 0 && shelf->failure.status == STATUS_OK)
            return STATUS_OK;
        if (shelf->number != 0)
            cause = &shelf->failure;
    }
    if (cause)
        return error_set(error, cause->status, "cannot read the catalog: %s", cause->message);
    enum status status = pool_missing_status(repo->pool);
    if (status == STATUS_NOT_FOUND && shelf_newest_below(shelves, UINT64_MAX) > 0)
        return STATUS_OK;
    g_autofree char *missing = pool_describe_missing(repo->pool);
    return error_set(error, status == STATUS_NOT_FOUND ? STATUS_IO : status,
                     "no disk of the repository %s can be read: %s", repo->path,
                     missing ? missing : "it names none");
}

enum status load_newest(struct repo *repo, const struct repo_options *options, struct error *error)
{
    uint64_t failed = 0;
    for (unsigned empty = 0; empty < EMPTY_SURVEYS_MAX;) {
        g_autoptr(GPtrArray) shelves = shelf_survey(repo->pool, repo->local);
        TRY(check_reachable(repo, shelves, error));
        uint64_t newest = shelf_newest_below(shelves, UINT64_MAX);
        if (newest > 0 && newest == failed)
            break;
        enum status status = STATUS_OK;
        if (newest > repo->highest) {
            status = load_generation(repo, options, shelves, newest, error);
        } else if (!repo->catalog) {
            status = error_set(error, STATUS_CORRUPT, "no disk holds its root");
            empty++;
        }
        if (status == STATUS_OK)
            fence_set_aside_forks(repo->pool, shelves, repo->catalog);
        if (status != STATUS_CORRUPT)
            return status;
        failed = newest;
    }
    return error_wrap(error, "the catalog of %s is damaged (`harrow repair --salvage` rebuilds it)",
                      repo->path);
}

static struct catalog *blank_catalog(struct pool *pool)
{
    struct catalog *catalog = catalog_new();
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_member *member = &g_array_index(states, struct pool_disk_state, i).member;
        g_array_append_val(catalog->disks, *member);
        catalog->next_disk = member->number + 1U;
    }
    struct create_options defaults = create_defaults();
    defaults.disk_count = states->len;
    catalog->settings = create_settings(&defaults);
    return catalog;
}

enum status load_remains(struct repo *repo, const struct repo_options *options, struct error *error)
{
    g_autoptr(GPtrArray) shelves = shelf_survey(repo->pool, repo->local);
    TRY(check_reachable(repo, shelves, error));
    repo->highest = shelf_newest_below(shelves, UINT64_MAX);
    enum status status = STATUS_CORRUPT;
    for (uint64_t generation = repo->highest; generation > 0 && status == STATUS_CORRUPT;
         generation = shelf_newest_below(shelves, generation))
        status = load_generation(repo, options, shelves, generation, error);
    if (status != STATUS_CORRUPT)
        return status;
    if (repo->config->encrypted || pool_key(repo->pool))
        return error_set(error, STATUS_LOST,
                         "every copy of the catalog's root is lost, and with it the pool's key; "
                         "bring back any disk that still has its catalog/ directory");
    struct catalog *catalog = blank_catalog(repo->pool);
    adopt(repo, catalog, shelves);
    /* Nothing says which disks there were, so one that turns up later must not outrank this. */
    repo->fence = FENCE_LEAP;
    return STATUS_OK;
}
