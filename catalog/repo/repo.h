/* An open repository: the local directory REPO and the pool that it points to. Thread-safe. */
#pragma once

#include "base/observer.h"
#include "catalog/model/catalog.h"
#include "pool/stripe/stripe.h"

struct repo_options {
    bool write; /* waits for the writer lock, telling the observer who holds it */
    /* With `write`: become the directory that may write the pool; see owner.h. */
    bool take_over;
    /* Without `write`: read these disks, which end in NULL, with no REPO at all. */
    const char *const *disks;
    /* Without `write`: read the fork with this ancestry_branch_name. */
    const char *branch;
    /* Asked only for an encrypted pool. Sets `*out` to a string from g_malloc. */
    enum status (*password)(void *context, char **out, struct error *error);
    /* Asked while waiting for the writer lock; true ends the wait with STATUS_BUSY. May be NULL. */
    bool (*stop_waiting)(void *context);
    void *context;
    struct pool_options pool;
};

struct repo;

/* Without `write` it takes no lock and needs no write access. Warns of missing disks.
 * STATUS_NOT_FOUND if `path` is no repository; STATUS_CORRUPT if no copy of the newest root can be
 * read. If only an outdated root is left, a reader is warned and a writer gets STATUS_REFUSED. */
enum status repo_open(struct repo **out, const char *path, const struct repo_options *options,
                      const struct observer *observer, struct error *error);

/* Probes the disks again and loads a newer root if there is one. A long-lived process calls this
 * before an operation. */
enum status repo_refresh(struct repo *repo, struct error *error);

/* A reference to the catalog as it is now; later commits do not change it. */
struct catalog *repo_catalog(struct repo *repo);

/* True until the first write to what release 1.0 made. Reading must leave such a REPO as it is, so
 * notes that only later releases know, such as the history of jobs, are not kept for it. */
bool repo_is_format_1(struct repo *repo);

/* True if only an outdated root was left when it was opened. */
bool repo_is_outdated(const struct repo *repo);

struct pool *repo_pool(const struct repo *repo);

/* Absolute. Local state (the index, scratch files, a scrub's position) goes in here. */
const char *repo_path(const struct repo *repo);

/* Looks a container up in the directory. STATUS_NOT_FOUND if it is not there. */
enum status repo_container(struct repo *repo, container_id id, struct container_record *out,
                           struct error *error);

/* A new array of every struct container_record from id `first` on, by id. */
enum status repo_containers(GArray **out, struct repo *repo, container_id first,
                            struct error *error);

/* stripe_read or stripe_read_table by id. Follows a container that was compacted or moved
 * meanwhile, and marks one with bad fragments as suspect. One that is not in the directory is
 * STATUS_LOST. `health` may be NULL. */
enum status repo_read_container(struct container **out, struct repo *repo, container_id id,
                                bool table_only, struct stripe_health *health, struct error *error);

/* Accepts NULL. */
void repo_close(struct repo *repo);
DEFINE_AUTO(repo, repo_close)
