/* The middle of a backup: looks each chunk up, lets the rewriter judge the duplicates, and stores
 * or refers to it. For one thread. */
#pragma once

#include "backupd/ingest/intake.h"
#include "backupd/ingest/job.h"

struct deduper;

/* Adds each chunk's key (depot.h) and length to the spool of its lane. Owns none of these. */
struct deduper *deduper_new(struct job *job, struct intake *intake,
                            struct spool *const lanes[LANES]);

/* Takes over the batch, also on failure, and gives it back to the intake in time. */
enum status deduper_add(struct deduper *deduper, struct intake_batch *batch, struct error *error);

/* After the last batch. Gives the digest of each lane. */
enum status deduper_finish(struct deduper *deduper, struct fingerprint digests[LANES],
                           struct error *error);

/* Accepts NULL. */
void deduper_free(struct deduper *deduper);
DEFINE_AUTO(deduper, deduper_free)
