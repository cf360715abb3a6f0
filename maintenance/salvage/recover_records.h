/* Rebuilds the container directory from the trailers of the fragments on the present disks. */
#pragma once

#include "catalog/repo/repo.h"

/* Lists every container that the directory lacks or has out of date, after dropping its lost pages,
 * and commits. With `versions_lost`, recipes become RECORD_SALVAGED. Adds to `*count`. Warns of
 * what is dropped before it commits, and fails rather than drop what it could not read.
 * Unless `abandon_disks`, that includes what disks that are not there may hold. */
enum status recover_records(struct repo *repo, bool versions_lost, bool abandon_disks,
                            const struct observer *observer, uint64_t *count, struct error *error);

struct recover_preview {
    uint64_t containers, versions;
    struct repo_settings settings;
    GPtrArray *drops;     /* sentences; the caller frees it */
    struct error refusal; /* why recover_records would not do it, or else STATUS_OK */
};

/* What recover_records and then recover_versions would do. Writes nothing. */
enum status recover_records_preview(struct recover_preview *out, struct repo *repo,
                                    bool versions_lost, bool abandon_disks,
                                    const struct observer *observer, struct error *error);
