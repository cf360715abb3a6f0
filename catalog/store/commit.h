/* Writes one generation of the catalog to the replicas. On each, the parts are durable before the
 * root, and the root before anything older is removed, so each holds a whole catalog throughout. */
#pragma once

#include "base/observer.h"
#include "catalog/model/catalog.h"

struct commit {
    struct pool *pool;
    struct disk *local;            /* REPO's replica, which is written last; may be NULL */
    const struct catalog *catalog; /* its generation is above any that this writer knows of */
    GHashTable *parts;             /* GByteArray by replica_part_name: the new ones; may be NULL */
    unsigned required;             /* disks that must take it */
    bool use_reserve;
    const struct observer *observer;
    const GArray *superseded; /* an ancestry of the roots to remove, beside its own branch's */
    const GPtrArray *forks;   /* to keep, and to copy to the disks that lack them */
    bool has_new_key;
    /* May be NULL. Sees the listed replicas before anything is written, and can stop the commit, or
     * leave one out by giving it a `failure`. */
    enum status (*vet)(void *context, const GPtrArray *replicas, struct error *error);
    void *context;
};

/* After a failure the root is taken back as far as the disks allow. STATUS_BUSY if a replica holds
 * a root that is neither superseded nor a fork, before or just after this one is written. Of two
 * writers at once, at least one therefore fails, with no lock and no exclusive creation. */
enum status commit_write(const struct commit *commit, struct error *error);
