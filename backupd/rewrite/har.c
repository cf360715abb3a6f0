/* History-aware rewriting (Fu et al., ATC 2014, section 5.2). A container that one backup used
 * sparsely will be sparse for the next, which therefore stores its chunks again. */
#include "backupd/rewrite/policy.h"
#include "backupd/rewrite/topup.h"
#include "backupd/rewrite/tuning.h"

struct har {
    struct policy policy;
    GHashTable *sparse;  /* a set of container_id */
    struct topup *topup; /* may be NULL */
    uint64_t limit;      /* in millionths */
    uint64_t last_bytes, rewritten;
};

/* A container as the last backup used it. */
struct candidate {
    const struct container_record *record;
    uint32_t used_bytes;
    double utilization;
    double fill; /* what its used chunks take of a full container */
};

static int emptiest_first(const void *left, const void *right)
{
    const struct candidate *a = left, *b = right;
    if (a->fill != b->fill)
        return a->fill < b->fill ? -1 : 1;
    return a->record->id < b->record->id ? -1 : a->record->id > b->record->id;
}

static GArray *list_candidates(const struct history *history, const GArray *records)
{
    GArray *candidates = g_array_new(false, false, sizeof(struct candidate));
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        uint32_t used = g_array_index(history->uses, struct container_use, i).used_bytes;
        if (record->id == 0 || record->raw_size == 0)
            continue;
        double utilization = (double)used / record->raw_size;
        double size = MAX((double)record->size / CONTAINER_SIZE_MAX,
                          (double)record->chunk_count / CONTAINER_CHUNKS_MAX);
        struct candidate candidate = {record, used, utilization, utilization * size};
        g_array_append_val(candidates, candidate);
    }
    g_array_sort(candidates, emptiest_first);
    return candidates;
}

/* Nights with little change leave small containers, and each costs a read however well it is used.
 * They are merged only when none outweighs the rest together, so that a merge at least doubles the
 * container that a chunk lies in, and no chunk is rewritten night after night. Returns the fill up
 * to which they are merged. */
static double merged_fill(const GArray *candidates, double threshold)
{
    double merged = 0, smaller = 0;
    unsigned count = 0;
    for (guint i = 0; i < candidates->len; i++) {
        const struct candidate *candidate = &g_array_index(candidates, struct candidate, i);
        if (candidate->utilization < threshold || candidate->fill >= MIN(threshold, 0.5))
            continue;
        if (++count >= MERGE_MIN && candidate->fill <= smaller)
            merged = candidate->fill;
        smaller += candidate->fill;
    }
    return merged;
}

/* How much content fills a container, going by how well the stream's has compressed. */
static uint64_t content_capacity(const GArray *candidates)
{
    double raw = 1, stored = 1;
    for (guint i = 0; i < candidates->len; i++) {
        const struct container_record *record =
            g_array_index(candidates, struct candidate, i).record;
        if (record->kind == CONTAINER_CONTENT) {
            raw += record->raw_size;
            stored += record->size;
        }
    }
    return (uint64_t)(CONTAINER_SIZE_MAX * raw / stored);
}

/* One that is fully used stays where it is, unless it is tiny beside a night's new data. */
static bool is_donor(const struct candidate *candidate, double threshold,
                     const struct history *history)
{
    return candidate->fill < TOPUP_NEARLY * threshold &&
           (candidate->utilization < 1 || candidate->used_bytes < history->new_bytes / TOPUP_TINY);
}

/* Marks the sparse containers for rewriting, the emptiest first, as far as the limit goes. */
static void choose(struct har *har, double threshold, const struct history *history,
                   const GArray *candidates)
{
    struct topup_forecast forecast = {
        .input = history->bytes,
        .fresh = history->new_bytes,
        .room = policy_share(history->bytes, har->limit),
        .capacity = content_capacity(candidates),
    };
    g_autoptr(GArray) donors = g_array_new(false, false, sizeof(struct container_use));
    double merged = history->quiet_backups < SETTLE_AFTER ? merged_fill(candidates, threshold) : 0;
    for (guint i = 0; i < candidates->len; i++) {
        const struct candidate *candidate = &g_array_index(candidates, struct candidate, i);
        struct container_use use = {candidate->record->id, candidate->used_bytes};
        bool content = candidate->record->kind == CONTAINER_CONTENT;
        bool sparse = candidate->utilization < threshold || candidate->fill <= merged;
        if (sparse && use.used_bytes <= forecast.room) {
            g_hash_table_add(har->sparse, g_memdup2(&use.container, sizeof use.container));
            forecast.room -= use.used_bytes;
            forecast.due += content ? use.used_bytes : 0;
        } else if (content && is_donor(candidate, threshold, history)) {
            g_array_append_val(donors, use);
        }
    }
    har->topup = topup_new(&forecast, donors);
}

static bool is_sparse(const struct policy *policy, container_id container)
{
    return g_hash_table_contains(((const struct har *)policy)->sparse, &container);
}

/* The limit is checked again here, since tonight may use more of a container than last night. */
static bool rewrites(struct policy *policy, const struct rewrite_chunk *chunk,
                     const struct window *window)
{
    struct har *har = (struct har *)policy;
    bool due = is_sparse(policy, chunk->address.container);
    if (!due && !(har->topup && topup_rewrites(har->topup, chunk, window)))
        return false;
    if (due && har->topup && chunk->lane == LANE_CONTENT)
        topup_note_due(har->topup, chunk->length);
    if (har->rewritten + chunk->length >
        policy_share(MAX(har->last_bytes, window->entered), har->limit))
        return false;
    har->rewritten += chunk->length;
    return true;
}

static void release(struct policy *policy)
{
    struct har *har = (struct har *)policy;
    g_hash_table_unref(har->sparse);
    g_free(har->topup);
    g_free(har);
}

struct policy *har_new(const struct rewrite_settings *settings, const struct history *history,
                       const GArray *records)
{
    struct har *har = g_new(struct har, 1);
    *har = (struct har){
        .policy = {.rewrites = rewrites, .is_sparse = is_sparse, .free = release},
        .sparse = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL),
        .limit = settings->har_limit,
        .last_bytes = history->bytes,
    };
    g_autoptr(GArray) candidates = list_candidates(history, records);
    choose(har, (double)settings->utilization / 100, history, candidates);
    return &har->policy;
}
