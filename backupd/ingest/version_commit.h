/* The end of a backup: writes the recipe, and commits the version. */
#pragma once

#include "backupd/ingest/job.h"
#include "backupd/ingest/spool.h"

/* What the input came to. */
struct outline {
    struct spool *lanes[LANES]; /* each chunk's key and length */
    struct spool *stretches;
    struct fingerprint digests[LANES];
};

/* After depot_flush. Completes `job->result`. `*attempted` says that a commit was tried, so that
 * what was written must be left to gc even after a failure. */
enum status version_commit(struct job *job, const struct outline *outline, bool *attempted,
                           struct error *error);
