/* Rebuilds the container directory from the trailers of the fragments on the present disks. */
#pragma once

#include "catalog/repo.h"

/* Lists every container that the directory lacks or has out of date, after dropping its lost pages,
 * and commits. With `versions_lost`, recipes become RECORD_SALVAGED. Adds to `*count`. */
enum status recover_records(struct repo *repo, bool versions_lost, const struct observer *observer,
                            uint64_t *count, struct error *error);
