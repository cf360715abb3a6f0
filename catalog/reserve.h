/* Ballast on each local disk. Removing it makes room for the commits that clean a full disk. */
#pragma once

#include "catalog/shelf.h"

#define RESERVE_NAME SHELF_PREFIX "reserve"

/* Sizes the ballast of a listed shelf for a catalog of `catalog_size` bytes, if there is room. */
void reserve_keep(const struct shelf *shelf, uint64_t catalog_size);

void reserve_release(struct shelf *shelf);
