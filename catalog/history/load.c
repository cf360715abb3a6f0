#include "catalog/history/load.h"

#include "catalog/history/outdated.h"
#include "catalog/history/verdict.h"
#include "catalog/setup/create.h"

#include <inttypes.h>

enum {
    SURVEYS_ALIKE_MAX = 2
};

/* The roots that the replicas hold, as one string: if that is unchanged, so is the verdict. */
static char *describe_listing(const GPtrArray *replicas)
{
    GString *text = g_string_new(NULL);
    for (guint s = 0; s < replicas->len; s++) {
        const struct replica *replica = replicas->pdata[s];
        g_string_append_printf(text, "\n%u", replica->number);
        for (guint i = 0; i < replica->roots->len; i++) {
            const struct commit_id *id = &g_array_index(replica->roots, struct replica_root, i).id;
            g_string_append_printf(text, " %" PRIx64 "-%" PRIx64, id->generation, id->branch);
        }
    }
    return g_string_free(text, false);
}

/* Whoever wrote a catalog that we did not may have swept what our running backups have stored. */
static enum status adopt(struct repo *repo, struct verdict *verdict, struct catalog *catalog,
                         struct error *error)
{
    bool is_new =
        !repo->catalog || !ancestry_same_commit(catalog_id(catalog), catalog_id(repo->catalog));
    pthread_mutex_lock(&repo->mutex);
    bool busy = is_new && repo->leases;
    if (!busy) {
        repo->next_container = MAX(repo->next_container, catalog->next_container);
        g_ptr_array_set_size(repo->forks, 0);
        for (guint i = 0; i < verdict->forks->len; i++)
            g_ptr_array_add(repo->forks, fork_ref(verdict->forks->pdata[i]));
    }
    pthread_mutex_unlock(&repo->mutex);
    if (busy)
        return error_set(error, STATUS_BUSY,
                         "another machine or repository directory (%.512s) has written the pool; "
                         "only one may, so nothing was changed",
                         catalog->owner_name);
    ancestry_add_all(g_array_set_size(repo->absorbed, 0), verdict->absorbed);
    ancestry_add_all(g_array_set_size(repo->superseded, 0), verdict->superseded);
    if (is_new)
        state_install(repo, catalog_ref(catalog));
    return STATUS_OK;
}

static enum status load_survey(struct repo *repo, const struct repo_options *options,
                               const GPtrArray *replicas, struct error *error)
{
    AUTO(roots) *roots = NULL;
    AUTO(verdict) *verdict = NULL;
    TRY(roots_read(&roots, repo, replicas, options, error));
    TRY(verdict_reach(&verdict, roots, repo->catalog, false, error));
    if (!verdict->catalog)
        return error_set(error, STATUS_CORRUPT, "no disk holds its root");
    TRY(roots_check_password(roots, verdict->catalog, error));
    repo->highest = MAX(repo->highest, replica_highest(replicas));
    bool is_opening = !repo->catalog;
    TRY(adopt(repo, verdict, verdict->catalog, error));
    if (is_opening)
        outdated_check(repo, replicas, &repo->opened_outdated);
    return STATUS_OK;
}

/* Nothing is called lost while a copy of it may lie where we could not look. */
static enum status check_all_known(struct repo *repo, const GPtrArray *replicas,
                                   struct error *error)
{
    for (guint i = 0; i < replicas->len; i++) {
        const struct error *failure = &((const struct replica *)replicas->pdata[i])->failure;
        if (failure->status != STATUS_OK && !error_is_damage(failure->status))
            return error_set(error, failure->status, "cannot read the catalog: %s",
                             failure->message);
    }
    enum status status = pool_missing_status(repo->pool);
    g_autofree char *missing = pool_describe_missing(repo->pool);
    if (status != STATUS_NOT_FOUND && missing)
        return error_set(error, status, "cannot read the catalog on the disk %s", missing);
    return STATUS_OK;
}

/* REPO's copy stands in for disks that are known to be absent, not for ones that do not answer. */
static enum status check_reachable(struct repo *repo, const GPtrArray *replicas,
                                   struct error *error)
{
    const struct error *cause = NULL;
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        if (replica->number != 0 && replica->failure.status == STATUS_OK)
            return STATUS_OK;
        if (replica->number != 0)
            cause = &replica->failure;
    }
    if (cause)
        return error_set(error, cause->status, "cannot read the catalog: %s", cause->message);
    enum status status = pool_missing_status(repo->pool);
    if (status == STATUS_NOT_FOUND && replica_highest(replicas) > 0)
        return STATUS_OK;
    g_autofree char *missing = pool_describe_missing(repo->pool);
    return error_set(error, status == STATUS_NOT_FOUND ? STATUS_IO : status,
                     "no disk of the repository %s can be read: %s", repo->path,
                     missing ? missing : "it names none");
}

static bool holds_only(const GPtrArray *replicas, const struct catalog *catalog)
{
    for (guint s = 0; s < replicas->len; s++) {
        const GArray *roots = ((const struct replica *)replicas->pdata[s])->roots;
        for (guint i = 0; i < roots->len; i++)
            if (!ancestry_same_commit(g_array_index(roots, struct replica_root, i).id,
                                      catalog_id(catalog)))
                return false;
    }
    return true;
}

enum status load_newest(struct repo *repo, const struct repo_options *options, struct error *error)
{
    g_autofree char *before = NULL;
    for (unsigned alike = 0;;) {
        g_autoptr(GPtrArray) replicas = replica_survey(repo->pool, repo->local);
        TRY(check_reachable(repo, replicas, error));
        g_autofree char *listing = describe_listing(replicas);
        if (g_strcmp0(listing, repo->listing) == 0 ||
            (repo->catalog && holds_only(replicas, repo->catalog) && !fork_is_open(repo)))
            return STATUS_OK;
        enum status status = load_survey(repo, options, replicas, error);
        alike = g_strcmp0(listing, before) == 0 ? alike + 1 : 0;
        /* A commit that runs meanwhile can look like damage or a fork, but not each time alike. */
        bool is_doubtful = status == STATUS_CORRUPT || (status == STATUS_OK && fork_is_open(repo));
        if (is_doubtful && alike < SURVEYS_ALIKE_MAX) {
            g_free(before);
            before = g_steal_pointer(&listing);
            options = status == STATUS_OK ? NULL : options;
            continue;
        }
        g_free(repo->listing);
        repo->listing = status == STATUS_OK ? g_steal_pointer(&listing) : NULL;
        if (status != STATUS_CORRUPT)
            return status;
        TRY(check_all_known(repo, replicas, error));
        return error_wrap(error,
                          "the catalog of %s is damaged (`harrow repair --salvage` rebuilds it)",
                          repo->local ? repo->path : "these disks");
    }
}

static struct catalog *blank_catalog(struct pool *pool)
{
    struct catalog *catalog = catalog_new();
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++)
        catalog_add_disk(catalog, &g_array_index(states, struct pool_disk_state, i).member);
    struct create_options defaults = create_defaults();
    defaults.disk_count = states->len;
    catalog->settings = create_settings(&defaults);
    return catalog;
}

enum status load_remains(struct repo *repo, const struct repo_options *options, struct error *error)
{
    g_autoptr(GPtrArray) replicas = replica_survey(repo->pool, repo->local);
    TRY(check_reachable(repo, replicas, error));
    TRY(check_all_known(repo, replicas, error));
    AUTO(roots) *roots = NULL;
    AUTO(verdict) *verdict = NULL;
    TRY(roots_read(&roots, repo, replicas, options, error));
    TRY(verdict_reach(&verdict, roots, NULL, true, error));
    if (!verdict->catalog && (repo->config->encrypted || pool_key(repo->pool)))
        return error_set(error, STATUS_LOST,
                         "every copy of the catalog's root is lost, and with it the pool's key; "
                         "bring back any disk that still has its catalog/ directory");
    AUTO(catalog) *catalog =
        verdict->catalog ? catalog_ref(verdict->catalog) : blank_catalog(repo->pool);
    repo->highest = replica_highest(replicas);
    g_free(repo->listing);
    repo->listing = describe_listing(replicas);
    return adopt(repo, verdict, catalog, error);
}
