#include "backupd/rewrite/rewriter.h"

#include "backupd/rewrite/policy.h"
#include "backupd/rewrite/tuning.h"
#include "base/units.h"

struct rewriter {
    struct policy *by_history; /* HAR, or NULL */
    struct policy *by_window;  /* CBR or CAP, which judges what HAR leaves, or NULL */
    struct window window;
    uint64_t lookahead;
    /* Neither the last backup nor this one so far has new content. CBR and CAP would go on moving
     * the same chunks for ever, so they are skipped. */
    bool settled;
};

static uint64_t or_default(uint64_t setting, uint64_t value)
{
    return setting == SETTING_DEFAULT ? value : setting;
}

struct rewrite_settings rewriter_effective_settings(const struct rewrite_settings *settings)
{
    bool hybrid = settings->policy & REWRITE_HAR;
    return (struct rewrite_settings){
        .policy = settings->policy,
        .utilization = or_default(settings->utilization, 56),
        .har_limit = or_default(settings->har_limit, 50000),
        .cbr_limit = or_default(settings->cbr_limit, hybrid ? 5000 : 50000),
        .window = or_default(settings->window, 20 * MIB),
        .cap = or_default(settings->cap, hybrid ? 24 : 14),
    };
}

struct rewriter *rewriter_new(const struct rewrite_settings *settings,
                              const struct history *history, const GArray *records)
{
    struct rewrite_settings effective = rewriter_effective_settings(settings);
    struct rewriter *rewriter = g_new0(struct rewriter, 1);
    if (effective.policy & REWRITE_HAR)
        rewriter->by_history = har_new(&effective, history, records);
    if (effective.policy & REWRITE_CBR)
        rewriter->by_window = cbr_new(&effective);
    else if (effective.policy & REWRITE_CAP)
        rewriter->by_window = cap_new(&effective);
    rewriter->window.demands = g_hash_table_new(NULL, NULL);
    rewriter->lookahead = rewriter->by_window ? effective.window : 0;
    rewriter->settled = history->quiet_backups >= SETTLE_AFTER;
    return rewriter;
}

uint64_t rewriter_lookahead(const struct rewriter *rewriter)
{
    return rewriter->lookahead;
}

bool rewriter_is_sparse(const struct rewriter *rewriter, container_id container)
{
    return rewriter->by_history && rewriter->by_history->is_sparse(rewriter->by_history, container);
}

/* Tar headers are spread thinly over the whole input, so any window would take their containers for
 * sparse. They are left to HAR. */
static bool is_for_window(const struct rewriter *rewriter, const struct rewrite_chunk *chunk)
{
    return rewriter->by_window && chunk->address.container != 0 && chunk->lane == LANE_CONTENT &&
           !rewriter_is_sparse(rewriter, chunk->address.container);
}

void rewriter_enter(struct rewriter *rewriter, const struct rewrite_chunk *chunk)
{
    rewriter->window.entered += chunk->length;
    if (chunk->address.container == 0 && chunk->lane == LANE_CONTENT)
        rewriter->settled = false;
    if (is_for_window(rewriter, chunk))
        window_change_demand(&rewriter->window, chunk->address.container, chunk->length);
}

static bool judge(struct rewriter *rewriter, const struct rewrite_chunk *chunk)
{
    struct policy *first = rewriter->by_history, *second = rewriter->by_window;
    if (first && first->rewrites(first, chunk, &rewriter->window))
        return true;
    return is_for_window(rewriter, chunk) && !rewriter->settled &&
           second->rewrites(second, chunk, &rewriter->window);
}

bool rewriter_leave(struct rewriter *rewriter, const struct rewrite_chunk *chunk, bool stored)
{
    struct window *window = &rewriter->window;
    bool duplicate = chunk->address.container != 0;
    bool rewrite = duplicate && !stored && judge(rewriter, chunk);
    if (is_for_window(rewriter, chunk))
        window_change_demand(window, chunk->address.container, -(int64_t)chunk->length);
    window->left += chunk->length;
    if (chunk->lane == LANE_CONTENT) {
        window->new_content += duplicate || stored ? 0 : chunk->length;
        window->rewritten_content += rewrite ? chunk->length : 0;
    }
    return rewrite;
}

void rewriter_free(struct rewriter *rewriter)
{
    if (!rewriter)
        return;
    if (rewriter->by_history)
        rewriter->by_history->free(rewriter->by_history);
    if (rewriter->by_window)
        rewriter->by_window->free(rewriter->by_window);
    g_hash_table_unref(rewriter->window.demands);
    g_free(rewriter);
}
