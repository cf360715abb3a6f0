/* Capping (Lillibridge et al., as section 2 of Fu et al. gives it). Each segment of the input may
 * refer to a fixed number of old containers, those it uses most; the rest is rewritten. */
#include "backupd/rewrite/policy.h"

struct cap {
    struct policy policy;
    uint64_t most;
    uint64_t segment_end;
    GArray *ranking;     /* struct window_demand, of the segment */
    GHashTable *allowed; /* a set of container_id that points into `ranking` */
};

/* A segment is what the window holds when the first duplicate after the last segment leaves. */
static void begin_segment(struct cap *cap, const struct window *window)
{
    g_hash_table_remove_all(cap->allowed);
    g_clear_pointer(&cap->ranking, g_array_unref);
    cap->ranking = window_ranking(window);
    cap->segment_end = window->entered;
    for (guint i = 0; i < MIN(cap->most, cap->ranking->len); i++)
        g_hash_table_add(cap->allowed,
                         &g_array_index(cap->ranking, struct window_demand, i).container);
}

static bool rewrites(struct policy *policy, const struct rewrite_chunk *chunk,
                     const struct window *window)
{
    struct cap *cap = (struct cap *)policy;
    if (window->left >= cap->segment_end)
        begin_segment(cap, window);
    return !g_hash_table_contains(cap->allowed, &chunk->address.container);
}

static void release(struct policy *policy)
{
    struct cap *cap = (struct cap *)policy;
    g_hash_table_unref(cap->allowed);
    g_clear_pointer(&cap->ranking, g_array_unref);
    g_free(cap);
}

struct policy *cap_new(const struct rewrite_settings *settings)
{
    struct cap *cap = g_new(struct cap, 1);
    *cap = (struct cap){
        .policy = {.rewrites = rewrites, .free = release},
        .most = settings->cap,
        .allowed = g_hash_table_new(g_int64_hash, g_int64_equal),
    };
    return &cap->policy;
}
