/* Showing and merging the pool's forks; see catalog/history/fork.h. */
#pragma once

#include "ops/operation.h"

/* Adds `forks` and `catalog_outdated` to the call's result, and asks for attention for either.
 * So it does, with a warning, for a disk outside the pool that holds an unknown history of it. */
enum status forks_describe(struct call *call, struct error *error);

/* What a merge may give up. */
struct abandonment {
    bool versions; /* those that cannot be read, unless a disk is missing */
    bool disks;    /* those missing ones that only the fork lists */
};

/* Brings in the versions, pins and tokens of each fork, and ends it. A version is stored again like
 * a backup, since both sides have used the same container numbers. One that cannot be read keeps
 * its fork open, with a warning, unless `abandon` gives it up. Adds `merged_versions` and
 * `forks_merged` to the result. */
enum status forks_merge(struct call *call, struct abandonment abandon, struct error *error);
