/* Writes one generation of the catalog to the shelves. On each, the parts are durable before the
 * root, and the root before anything older is removed, so each holds a whole catalog throughout. */
#pragma once

#include "base/observer.h"
#include "catalog/catalog.h"

struct commit {
    struct pool *pool;
    struct disk *local;            /* REPO's shelf, which is written last; may be NULL */
    const struct catalog *catalog; /* its generation is above any that this writer knows of */
    GHashTable *parts;             /* GByteArray by shelf_part_name: the new ones; may be NULL */
    unsigned required;             /* disks that must take it */
    bool use_reserve;
    const struct observer *observer;
};

/* After a failure the root is taken back as far as the disks allow. STATUS_BUSY if someone else has
 * written this generation or a later one. */
enum status commit_write(const struct commit *commit, struct error *error);
