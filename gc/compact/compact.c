#include "gc/compact/compact.h"

#include "gc/collect/manifest_update.h"
#include "gc/compact/merge.h"

struct compaction {
    struct compaction_planner planner;
    GArray *chosen;       /* container_id, ascending */
    guint next;           /* in `chosen` */
    uint64_t done, total; /* image bytes */
    struct compact_shortage *shortage;
};

static bool is_worthwhile(const struct plan *plan, const struct gc_options *options)
{
    return (plan->record.flags & RECORD_DAMAGED) ||
           (plan->gain > 0 && plan->gain * 100 >= (uint64_t)plan->record.size * options->threshold);
}

static bool is_eligible(const struct container_record *record,
                        const struct container_users *container_users,
                        const struct gc_options *options)
{
    if (record->kind != CONTAINER_COPIES && !container_users_find(container_users, record->id))
        return false;
    return (record->flags & RECORD_DAMAGED) ||
           (!options->damaged_only && record->kind != CONTAINER_RECIPE);
}

/* `repair` has already reported a container that it marked as damaged. */
static void report_unreadable(const struct gc_pass *run, const struct container_record *record,
                              const struct error *cause)
{
    if (!(record->flags & RECORD_DAMAGED))
        pass_doubt(run, "a container as it is", cause);
}

static void consider(struct compaction *compaction, struct forwards *forwards,
                     const struct container_record *record, unsigned writable, unsigned *postponed)
{
    const struct gc_pass *run = compaction->planner.run;
    AUTO(plan) *plan = NULL;
    struct error cause;
    if (plan_new(&plan, &compaction->planner, forwards, record, &cause) != STATUS_OK) {
        report_unreadable(run, record, &cause);
    } else if (!is_worthwhile(plan, run->options)) {
        return;
    } else if (record_fragments(record) > writable) {
        ++*postponed;
    } else if (run->options->dry_run) {
        run->result->containers_compacted++;
        run->result->compacted_bytes += plan->gain * record_fragments(record) / record->data;
    } else {
        g_array_append_val(compaction->chosen, record->id);
        compaction->total += record->size;
    }
}

/* Needs no transaction: each choice is made again in the batch that acts on it. */
static enum status choose(struct compaction *compaction, struct error *error)
{
    struct compaction_planner *planner = &compaction->planner;
    const struct gc_pass *run = planner->run;
    AUTO(pass_view) *view = NULL;
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, run->repo, 0, error));
    TRY(pass_view_new(&view, run, false, error));
    TRY(liveness_new(&planner->liveness, run, view->container_users, records, error));
    TRY(duplicate_finder_new(&planner->duplicates, run, planner->liveness, records, error));
    TRY(copies_load(&planner->copies, run->repo, error));
    planner->missing = container_users_missing(view->container_users, run->repo);

    AUTO(forwards) *forwards = forwards_new(view);
    unsigned writable = pool_writable_count(repo_pool(run->repo)), postponed = 0;
    for (guint i = 0; i < records->len; i++) {
        TRY(observer_check(run->observer, error));
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (is_eligible(record, view->container_users, run->options))
            consider(compaction, forwards, record, writable, &postponed);
    }
    if (postponed > 0 && !run->options->damaged_only)
        observer_warn(run->observer,
                      "%u containers cannot be compacted while only %u disks can be written",
                      postponed, writable);
    return STATUS_OK;
}

/* Fails only if the pool cannot be written. */
static enum status rewrite(struct compaction *compaction, const struct pass_view *view,
                           struct forwards *forwards, const struct container_record *record,
                           int64_t *freed, uint64_t *count, struct error *error)
{
    const struct compaction_planner *planner = &compaction->planner;
    if (!pass_view_claim(view, record->id))
        return STATUS_OK;
    AUTO(plan) *plan = NULL;
    enum status status = plan_new(&plan, planner, forwards, record, error);
    if (status == STATUS_OK && is_worthwhile(plan, planner->run->options)) {
        status = plan_carry_out(plan, planner, view->change, forwards, freed, error);
        *count += status == STATUS_OK;
        compaction->shortage->left_bases |= plan->forwards_deltas;
    }
    /* A failed write reports the placement's first failure, which may be an earlier container's. */
    struct error failure;
    if (status == STATUS_OK ||
        (placement_failure(container_txn_placement(view->change), &failure) &&
         failure.status == status))
        return status;
    report_unreadable(planner->run, record, error);
    return STATUS_OK;
}

static enum status run_batch(struct compaction *compaction, struct error *error)
{
    const struct gc_pass *run = compaction->planner.run;
    AUTO(pass_view) *view = NULL;
    TRY(pass_view_new(&view, run, true, error));
    TRY(liveness_update(compaction->planner.liveness, view->container_users, error));
    AUTO(forwards) *forwards = forwards_new(view);
    int64_t freed = 0;
    uint64_t count = 0;
    for (; compaction->next < compaction->chosen->len && !container_txn_is_full(view->change);
         compaction->next++) {
        TRY(observer_check(run->observer, error));
        container_id id = g_array_index(compaction->chosen, container_id, compaction->next);
        struct container_record record;
        if (repo_container(run->repo, id, &record, error) != STATUS_OK)
            continue;
        enum status status = rewrite(compaction, view, forwards, &record, &freed, &count, error);
        /* On a nearly full disk, each commit makes room for the next batch. */
        if (status == STATUS_NO_SPACE && count > 0)
            break;
        if (status == STATUS_NO_SPACE) {
            compaction->shortage->containers++;
            compaction->shortage->cause = *error;
        } else {
            TRY(status);
        }
        compaction->done += record.size;
        observer_progress(run->observer, "compacting", compaction->done, compaction->total);
    }
    if (count == 0)
        return STATUS_OK;
    forwards_stage(forwards, run);
    TRY(container_txn_commit(view->change, run->observer, error));
    run->result->containers_compacted += count;
    run->result->compacted_bytes += (uint64_t)MAX(freed, 0);
    return STATUS_OK;
}

static enum status compact(struct compaction *compaction, struct error *error)
{
    const struct gc_pass *run = compaction->planner.run;
    TRY(choose(compaction, error));
    if (run->options->dry_run)
        return STATUS_OK;
    while (compaction->next < compaction->chosen->len)
        TRY(run_batch(compaction, error));
    if (!run->options->damaged_only)
        TRY(merge_small(&compaction->planner, error));
    return run->result->containers_compacted > 0 ? manifest_update_refine(run, error) : STATUS_OK;
}

enum status compact_containers(const struct gc_pass *run, struct compact_shortage *shortage,
                               struct error *error)
{
    shortage->containers = 0;
    shortage->left_bases = false;
    g_autoptr(GArray) chosen = g_array_new(false, false, sizeof(container_id));
    g_autoptr(GHashTable) soundness =
        g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    struct compaction compaction = {
        .planner = {.run = run, .soundness = soundness}, .chosen = chosen, .shortage = shortage};
    enum status status = compact(&compaction, error);
    copies_free(compaction.planner.copies);
    g_clear_pointer(&compaction.planner.missing, g_array_unref);
    duplicate_finder_free(compaction.planner.duplicates);
    liveness_free(compaction.planner.liveness);
    return status;
}
