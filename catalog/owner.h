/* No kernel lock spans machines, so a pool with a remote disk names the one repository directory
 * that may write it. */
#pragma once

#include "catalog/catalog.h"
#include "catalog/config.h"

/* Makes `directory` the owner in a draft. */
void owner_sign(struct catalog *draft, const struct config *config, const char *directory);

/* STATUS_BUSY, naming the owner, if the pool has a remote disk and `directory` is not the owner. */
enum status owner_check(const struct catalog *catalog, const struct config *config,
                        const char *directory, struct error *error);
