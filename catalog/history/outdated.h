/* Notices that the disks hold data of a history whose catalogs are all gone. gc would delete what
 * salvage could still save. A disk's root is what shows that the catalog has accounted for the
 * disk, so this is asked before any commit gives it one. */
#pragma once

#include "catalog/repo/repo.h"

#define OUTDATED_PROBLEM "the disks hold data that the only catalog left does not know"
#define OUTDATED_CURE                                                                              \
    "bring back a disk that has a later one, or run `harrow repair --salvage` to find the later "  \
    "versions"

/* True if one of the listed replicas has no root, and holds a container number that was never set
 * aside, or a recipe that neither the catalog nor a fork names. It lists fragments only where a
 * disk has no root. The caller holds `storing`, or is opening the repository. */
bool outdated_detect(struct repo *repo, const GPtrArray *replicas);

enum status outdated_refuse(struct error *error);
