/* Mends all that redundancy allows: labels, the catalog's copies, fragments and parity. */
#pragma once

#include "maintenance/repair/container_repair.h"

struct replacement {
    const char *old, *location;
};

struct repair_options {
    bool quick;   /* reads only the containers that are known to need it */
    bool salvage; /* looks on the disks for containers that the directory lacks or cannot find */
    bool catalog_lost;  /* as salvage_open found; then it also looks for versions */
    bool abandon_disks; /* salvages even if missing disks may hold versions */
    const struct replacement *replacements;
    size_t replacement_count;
};

struct repair_result {
    struct container_repair_result containers;
    uint64_t labels_mended, catalog_copies_mended;
    uint64_t containers_rescued; /* past their parity, but packed again with all that is in use */
    uint64_t containers_salvaged, versions_salvaged;
};

/* What it cannot repair is no failure: that is in `findings`. */
enum status repair_run(struct repo *repo, const struct repair_options *options,
                       const struct observer *observer, struct findings *findings,
                       struct repair_result *result, struct error *error);
