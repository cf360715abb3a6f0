/* What the stages of one backup share. */
#pragma once

#include "backupd/ingest/ingest.h"
#include "backupd/ingest/ledger.h"
#include "backupd/rewrite/rewriter.h"
#include "catalog/demand.h"
#include "catalog/lease.h"
#include "index/locality.h"

/* Of several containers that hold a chunk, the highest answers. Those that the stream's last backup
 * used come before others, or a chunk that was rewritten would fall back to where it came from. */
enum rank {
    RANK_STRANGER,
    RANK_SPARSE,
    RANK_FAMILIAR,
    RANK_OWN,
};

struct job {
    struct ingest *ingest;
    struct repo *repo;
    const struct backup_options *options;
    const struct observer *observer;
    struct backup_result *result;

    /* As they were when the backup began. */
    struct repo_settings settings;
    struct stream_settings stream;
    uint64_t expected_version;
    struct manifest *manifest;

    struct lease *lease;
    struct placement *placement;
    struct ledger *ledger;
    struct locality *locality;
    struct rewriter *rewriter;
    struct depot *depot;
};
