/* Notices that the disks hold data of a history whose catalogs are all gone. gc would delete what
 * salvage could still save. A disk's root is what shows that the catalog has accounted for the
 * disk, so this is asked before any commit gives it one. */
#pragma once

#include "catalog/repo/repo.h"

/* STATUS_REFUSED, naming the disk, if one of the listed replicas has no root and holds a container
 * number that was never set aside, or a recipe that neither the catalog nor a fork names. One that
 * cannot be searched gets a `failure`, and so no root. Sets what repo_is_outdated says.
 *
 * It lists fragments only where a disk has no root. The caller holds `storing`, or is opening the
 * repository. */
enum status outdated_check(struct repo *repo, const GPtrArray *replicas, struct error *error);
