/* The inside of an open repository, for the files of this layer only. */
#pragma once

#include "catalog/repo/repo.h"
#include "catalog/setup/config.h"

#include <pthread.h>

/* The path of a repository that is read straight from its disks: nothing is found under it, and
 * nothing can be made there. */
#define STATE_NO_DIRECTORY "/dev/null"

/* The mutexes are taken in the order in which they stand. */
struct repo {
    char *path;
    struct pool *pool;
    struct pool_options pool_options;
    struct disk *local; /* REPO as a replica; NULL if there is no REPO */
    struct directory *directory;
    bool write;
    bool is_fixed;                /* on a fork's catalog, which no refresh replaces */
    bool is_salvaging;            /* a catalog was lost, and the first commit makes up for it */
    _Atomic bool is_outdated;     /* by the last outdated_check */
    struct error opened_outdated; /* why, if that was so on opening */
    int lock_fd;

    pthread_mutex_t transacting; /* held from txn_begin to txn_free */
    struct config *config;
    bool config_is_saved, take_over;

    pthread_mutex_t storing;       /* held while a root is loaded or written */
    uint64_t highest;              /* of the generations that were seen or attempted */
    uint64_t branch;               /* of this process's commits */
    GArray *absorbed, *superseded; /* see struct verdict */
    char *listing;                 /* the roots that were last judged, and where they lay */

    pthread_mutex_t mutex;
    struct catalog *catalog;
    GPtrArray *forks;
    container_id next_container; /* the next to be given out */
    uint64_t promised;           /* how many from there on the leases have set aside */
    GList *leases;
    GHashTable *in_use; /* by container: how many times leases hold it */
    GHashTable *claims; /* the containers that the transaction has claimed */
};

/* With no path, pool or catalog yet. repo_close frees it. */
struct repo *state_new(const struct repo_options *options);

/* Makes that catalog's disks the pool's members. */
void state_use_disks_of(struct repo *repo, const struct catalog *catalog);

/* Takes over the reference and makes it the current catalog. The caller holds `storing`. */
void state_install(struct repo *repo, struct catalog *catalog);

/* The body of a part. STATUS_CORRUPT if no copy can be read. */
enum status state_read_part(GByteArray **body, struct repo *repo, const struct part_ref *part,
                            struct error *error);

/* As repo_container, but in that catalog only. */
enum status state_look_up(struct repo *repo, const struct catalog *catalog, container_id id,
                          struct container_record *out, struct error *error);

/* After something that `seen` names could not be read: true if a later catalog is in force. */
bool state_has_moved_on(struct repo *repo, const struct catalog *seen);
