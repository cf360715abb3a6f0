#include "catalog/repo/repo.h"

#include "catalog/history/fork.h"
#include "catalog/history/load.h"
#include "catalog/history/owner.h"
#include "catalog/repo/lock.h"
#include "catalog/repo/readers.h"
#include "catalog/repo/salvage.h"
#include "catalog/setup/create.h"
#include "catalog/store/directory.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* A killed process drops its locks one by one. */
enum {
    DISK_LOCK_TRIES = 25,
    DISK_LOCK_MICROSECONDS = 20000
};

static enum status resolve_path(struct repo *repo, const char *path, struct error *error)
{
    char *resolved = realpath(path, NULL);
    if (!resolved && errno == ENOENT)
        return error_set(error, STATUS_NOT_FOUND,
                         "there is no repository at %s; check the path, or create one with `harrow "
                         "init`",
                         path);
    if (!resolved)
        return error_system(error, errno, "opening the repository %s", path);
    repo->path = g_strdup(resolved);
    free(resolved);
    if (!g_file_test(repo->path, G_FILE_TEST_IS_DIR))
        return error_set(
            error, STATUS_NOT_FOUND,
            "%s is a file, not a repository; name the directory that `harrow init` made", path);
    return STATUS_OK;
}

static bool holds(const struct repo *repo, const char *name)
{
    g_autofree char *path = g_build_filename(repo->path, name, NULL);
    return g_file_test(path, G_FILE_TEST_EXISTS);
}

/* A repository with its disk inside needs no config to be found. */
static bool guess_config(struct repo *repo, const struct repo_options *options)
{
    g_autofree char *inner = g_build_filename(repo->path, CONFIG_INNER_DISK, NULL);
    AUTO(pool) *pool = pool_new(NULL, &options->pool);
    AUTO(disk) *disk = NULL;
    struct label label;
    struct error ignored;
    if (pool_open_location(&disk, pool, inner, &ignored) != STATUS_OK ||
        label_read(&label, disk, &ignored) != STATUS_OK)
        return false;
    repo->config = config_new(&label.pool);
    g_ptr_array_add(repo->config->locations, g_steal_pointer(&inner));
    return true;
}

static enum status read_config(struct repo *repo, const struct repo_options *options,
                               struct error *error)
{
    g_clear_pointer(&repo->config, config_free);
    enum status status = config_load(&repo->config, repo->path, CONFIG_NAME, error);
    repo->config_is_saved = status == STATUS_OK;
    if (status != STATUS_NOT_FOUND && status != STATUS_CORRUPT)
        return status;
    if (status == STATUS_NOT_FOUND && holds(repo, CONFIG_UNFINISHED_NAME))
        return error_set(error, STATUS_NOT_FOUND,
                         "%s is not a repository yet: `harrow init` did not finish; run it again",
                         repo->path);
    if (guess_config(repo, options))
        return STATUS_OK;
    if (status == STATUS_CORRUPT)
        return error_set(error, STATUS_IO,
                         "%s/" CONFIG_NAME " is damaged, or not Harrow's; `harrow repair --disk "
                         "DISK...` writes it again from the pool's disks",
                         repo->path);
    return error_set(error, STATUS_NOT_FOUND,
                     "%s is not a Harrow repository; create one with `harrow init`, or rebuild a "
                     "lost one with `harrow repair --disk DISK...`",
                     repo->path);
}

static enum status lock_disks(struct pool *pool, struct error *error)
{
    enum status status = pool_lock(pool, error);
    for (int tries = 1; status == STATUS_BUSY && tries < DISK_LOCK_TRIES; tries++) {
        g_usleep(DISK_LOCK_MICROSECONDS);
        status = pool_lock(pool, error);
    }
    return status;
}

static enum status find_disks(struct repo *repo, const char *path,
                              const struct repo_options *options, const struct observer *observer,
                              struct error *error)
{
    TRY(resolve_path(repo, path, error));
    TRY(read_config(repo, options, error));
    if (repo->write) {
        TRY(lock_acquire(&repo->lock_fd, repo->path, options, observer, error));
        /* The writer that was waited for may have added a disk. */
        TRY(read_config(repo, options, error));
        readers_prepare(repo->path);
    }
    if (!repo->config_is_saved)
        observer_warn(observer,
                      "%s/" CONFIG_NAME " is missing or damaged; the next change to the "
                      "repository writes it again",
                      repo->path);
    repo->pool = pool_new(&repo->config->pool, &options->pool);
    for (guint i = 0; i < repo->config->locations->len; i++)
        pool_add_location(repo->pool, repo->config->locations->pdata[i]);
    TRY(pool_probe(repo->pool, error));
    TRY(pool_open_location(&repo->local, repo->pool, repo->path, error));
    return repo->write ? lock_disks(repo->pool, error) : STATUS_OK;
}

static enum status find_named_disks(struct repo *repo, const struct repo_options *options,
                                    struct error *error)
{
    if (options->write)
        return error_set(error, STATUS_USAGE,
                         "--from-disk only reads; to change this pool, name its repository with "
                         "-r, or make one with `harrow repair --disk`");
    repo->path = g_strdup(STATE_NO_DIRECTORY);
    TRY(create_find_pool(&repo->pool, options->disks, &options->pool, error));
    repo->config = config_new(pool_id(repo->pool));
    return STATUS_OK;
}

/* A directory that takes a pool over, or that holds all of it, is no longer a copy of another. */
static enum status claim(struct repo *repo, struct error *error)
{
    owner_find_home(repo->config, repo->catalog);
    if (!repo->take_over)
        TRY(owner_check(repo->catalog, repo->config, repo->path, repo->pool, error));
    if (owner_is_copy(repo->config, repo->path)) {
        cipher_random(&repo->config->id, sizeof repo->config->id);
        repo->config_is_saved = false;
    }
    return STATUS_OK;
}

static enum status admit(struct repo *repo, const struct observer *observer, struct error *error)
{
    g_autofree char *missing = pool_describe_missing(repo->pool);
    if (missing)
        observer_warn(observer, "missing disk: %s", missing);
    if (fork_is_open(repo))
        observer_warn(observer, "the pool has a second history, and nothing that it holds will be "
                                "deleted; `harrow status` shows it, and `harrow repair` merges it");
    return repo->write ? claim(repo, error) : STATUS_OK;
}

bool repo_is_outdated(const struct repo *repo)
{
    return repo->is_outdated;
}

static enum status check_not_outdated(const struct repo *repo, const struct observer *observer,
                                      struct error *error)
{
    if (!repo->is_outdated)
        return STATUS_OK;
    if (repo->write)
        return error_copy(error, &repo->opened_outdated);
    observer_warn(observer, "%s", repo->opened_outdated.message);
    return STATUS_OK;
}

static enum status open_branch(struct repo **out, struct repo *repo, const char *branch,
                               struct error *error)
{
    g_autoptr(GPtrArray) forks = fork_list(repo);
    for (guint i = 0; i < forks->len; i++) {
        const struct fork *fork = forks->pdata[i];
        if (strcmp(ancestry_branch_name(fork->id.branch).text, branch) == 0)
            return fork_open(out, repo, fork, error);
    }
    return error_set(error, STATUS_NOT_FOUND,
                     "the pool has no unmerged branch '%.40s'; `harrow status` names those it has",
                     branch);
}

enum status repo_open(struct repo **out, const char *path, const struct repo_options *options,
                      const struct observer *observer, struct error *error)
{
    if (options->branch && options->write)
        return error_set(error, STATUS_USAGE,
                         "--branch only reads; `harrow repair` merges a branch");
    AUTO(repo) *repo = state_new(options);
    TRY(options->disks ? find_named_disks(repo, options, error)
                       : find_disks(repo, path, options, observer, error));
    TRY(load_newest(repo, options, error));
    if (options->branch)
        return open_branch(out, repo, options->branch, error);
    TRY(check_not_outdated(repo, observer, error));
    TRY(admit(repo, observer, error));
    *out = g_steal_pointer(&repo);
    return STATUS_OK;
}

enum status salvage_open(struct repo **out, bool *salvaged, const char *path,
                         const struct repo_options *options, const struct observer *observer,
                         struct error *error)
{
    struct repo_options writing = *options;
    writing.write = true;
    AUTO(repo) *repo = state_new(&writing);
    TRY(find_disks(repo, path, &writing, observer, error));
    enum status status = load_newest(repo, &writing, error);
    TRY(status == STATUS_CORRUPT ? load_remains(repo, &writing, error) : status);
    *salvaged = repo->is_salvaging = status == STATUS_CORRUPT || repo->is_outdated;
    repo->is_outdated = false;
    repo->take_over |= repo->catalog->generation == 0;
    TRY(admit(repo, observer, error));
    *out = g_steal_pointer(&repo);
    return STATUS_OK;
}

enum status repo_refresh(struct repo *repo, struct error *error)
{
    pthread_mutex_lock(&repo->storing);
    enum status status = pool_probe(repo->pool, error);
    /* A disk that came back under a new handle may still be locked by the old one. */
    struct error ignored;
    if (status == STATUS_OK && repo->write)
        pool_lock(repo->pool, &ignored);
    if (status == STATUS_OK && !repo->is_fixed)
        status = load_newest(repo, NULL, error);
    pthread_mutex_unlock(&repo->storing);
    return status;
}

struct catalog *repo_catalog(struct repo *repo)
{
    pthread_mutex_lock(&repo->mutex);
    struct catalog *catalog = catalog_ref(repo->catalog);
    pthread_mutex_unlock(&repo->mutex);
    return catalog;
}

bool repo_is_format_1(struct repo *repo)
{
    AUTO(catalog) *catalog = repo_catalog(repo);
    return catalog_is_format_1(catalog);
}

struct pool *repo_pool(const struct repo *repo)
{
    return repo->pool;
}

const char *repo_path(const struct repo *repo)
{
    return repo->path;
}

void repo_close(struct repo *repo)
{
    if (!repo)
        return;
    g_assert(!repo->leases);
    directory_free(repo->directory);
    catalog_unref(repo->catalog);
    g_ptr_array_unref(repo->forks);
    g_array_unref(repo->absorbed);
    g_array_unref(repo->superseded);
    g_free(repo->listing);
    disk_free(repo->local);
    pool_free(repo->pool);
    if (repo->lock_fd >= 0)
        close(repo->lock_fd);
    config_free(repo->config);
    g_hash_table_unref(repo->in_use);
    g_hash_table_unref(repo->claims);
    pthread_mutex_destroy(&repo->transacting);
    pthread_mutex_destroy(&repo->storing);
    pthread_mutex_destroy(&repo->mutex);
    g_free(repo->path);
    g_free(repo);
}
