/* What becomes of each chunk when a container is rewritten, and the rewriting itself. */
#pragma once

#include "chunks/read/copies.h"
#include "gc/compact/duplicate_finder.h"
#include "gc/compact/forwards.h"

/* What compaction knows of the whole pool. */
struct compaction_planner {
    const struct gc_pass *run;
    struct liveness *liveness;
    struct duplicate_finder *duplicates;
    struct copies *copies;
    GArray *missing;       /* from container_users_missing */
    GHashTable *soundness; /* by container id, of the targets that were looked at */
};

struct plan {
    struct container_record record;
    struct container *table; /* with each entry as it will be */
    uint64_t gain;           /* an estimate, in bytes of the image */
    bool forwards_deltas;    /* whose bases may then be garbage */
};

/* Drops the dead chunks. With `forwards`, also forwards those that have a duplicate. */
enum status plan_new(struct plan **out, const struct compaction_planner *planner,
                     struct forwards *forwards, const struct container_record *record,
                     struct error *error);

/* Stages the container as planned, under its old id, and adds its links to `forwards`. `*freed`
 * grows by the bytes saved. STATUS_CORRUPT or STATUS_LOST if a live chunk cannot be read. */
enum status plan_carry_out(const struct plan *plan, const struct compaction_planner *planner,
                           struct container_txn *change, struct forwards *forwards, int64_t *freed,
                           struct error *error);

/* Accepts NULL. */
void plan_free(struct plan *plan);
DEFINE_AUTO(plan, plan_free)
