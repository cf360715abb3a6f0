/* History-aware rewriting (Fu et al., ATC 2014, section 5.2). A container that one backup used
 * sparsely will be sparse for the next, which therefore stores its chunks again. */
#include "backupd/rewrite/policy.h"

enum {
    /* Fewer small containers than this cost a restore too little to be worth merging. */
    MERGE_LEAST = 8,
};

struct har {
    struct policy policy;
    GHashTable *sparse; /* a set of container_id */
    uint64_t limit;     /* in millionths */
    uint64_t last_bytes, rewritten;
};

struct candidate {
    container_id container;
    uint64_t used_bytes;
    double fill; /* what its used chunks take, as stored, of a full container */
};

static int emptiest_first(const void *left, const void *right)
{
    const struct candidate *a = left, *b = right;
    if (a->fill != b->fill)
        return a->fill < b->fill ? -1 : 1;
    return a->container < b->container ? -1 : a->container > b->container;
}

/* Every night leaves a part-filled container, and each costs a read however well it is used. They
 * are merged only when none outweighs the rest together, so that a merge at least doubles the
 * container that a chunk lies in, and no chunk is rewritten night after night. */
static guint count_worth_merging(GArray *small)
{
    g_array_sort(small, emptiest_first);
    guint count = 0;
    double smaller = 0;
    for (guint i = 0; i < small->len; i++) {
        double fill = g_array_index(small, struct candidate, i).fill;
        if (fill <= smaller)
            count = i + 1;
        smaller += fill;
    }
    return count >= MERGE_LEAST ? count : 0;
}

static GArray *find_candidates(double threshold, const struct history *history,
                               const GArray *records)
{
    GArray *sparse = g_array_new(false, false, sizeof(struct candidate));
    g_autoptr(GArray) small = g_array_new(false, false, sizeof(struct candidate));
    for (guint i = 0; i < records->len; i++) {
        const struct container_use *use = &g_array_index(history->uses, struct container_use, i);
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (record->id == 0 || record->raw_size == 0)
            continue;
        double utilization = (double)use->used_bytes / record->raw_size;
        struct candidate candidate = {record->id, use->used_bytes,
                                      utilization * record->size / CONTAINER_SIZE_MAX};
        /* A container whose table is full can take no more, whatever its size. */
        bool has_room = record->chunk_count < CONTAINER_CHUNKS_MAX / 2;
        if (utilization < threshold)
            g_array_append_val(sparse, candidate);
        else if (has_room && candidate.fill < MIN(threshold, 0.5))
            g_array_append_val(small, candidate);
    }
    if (history->quiet_backups == 0)
        g_array_append_vals(sparse, small->data, count_worth_merging(small));
    g_array_sort(sparse, emptiest_first);
    return sparse;
}

static bool condemns(const struct policy *policy, container_id container)
{
    return g_hash_table_contains(((const struct har *)policy)->sparse, &container);
}

/* The limit is checked again here, since tonight may use more of a container than last night. */
static bool rewrites(struct policy *policy, const struct rewrite_chunk *chunk,
                     const struct window *window)
{
    struct har *har = (struct har *)policy;
    uint64_t allowed = policy_share(MAX(har->last_bytes, window->entered), har->limit);
    if (!condemns(policy, chunk->address.container) || har->rewritten + chunk->length > allowed)
        return false;
    har->rewritten += chunk->length;
    return true;
}

static void release(struct policy *policy)
{
    g_hash_table_unref(((struct har *)policy)->sparse);
    g_free(policy);
}

struct policy *har_new(const struct rewrite_settings *settings, const struct history *history,
                       const GArray *records)
{
    struct har *har = g_new(struct har, 1);
    *har = (struct har){
        .policy = {.rewrites = rewrites, .condemns = condemns, .free = release},
        .sparse = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL),
        .limit = settings->har_limit,
        .last_bytes = history->bytes,
    };
    g_autoptr(GArray) candidates =
        find_candidates((double)settings->utilization / 100, history, records);
    uint64_t room = policy_share(history->bytes, har->limit);
    for (guint i = 0; i < candidates->len; i++) {
        const struct candidate *candidate = &g_array_index(candidates, struct candidate, i);
        if (candidate->used_bytes > room)
            continue;
        room -= candidate->used_bytes;
        g_hash_table_add(har->sparse, g_memdup2(&candidate->container, sizeof(container_id)));
    }
    return &har->policy;
}
