#include "gc/compact/plan.h"

#include "base/sorted.h"
#include "chunks/move/repack.h"

#include <inttypes.h>

/* About what the table saves when an entry loses its fingerprint, or its link. */
enum {
    FINGERPRINT_COST = 30,
    LINK_COST = 6,
};

static bool has_live_copy(const struct compaction_planner *planner, container_id original)
{
    const struct copy *copies;
    for (size_t i = copies_of(planner->copies, original, &copies); i-- > 0;)
        if (liveness_has(planner->liveness, copies[i].original))
            return true;
    return false;
}

static bool is_live(const struct compaction_planner *planner, const struct container *table,
                    uint32_t n)
{
    if (table->kind != CONTAINER_COPIES)
        return liveness_has(planner->liveness, (struct chunk_address){table->id, n});
    struct chunk_address link = table->chunks[n].link;
    if (sorted_find(planner->missing, link.container))
        return true;
    return link.number == CHUNK_OUTLINE ? has_live_copy(planner, link.container)
                                        : liveness_has(planner->liveness, link);
}

/* Without its own table, the copies must cover every live chunk. */
static enum status read_table(struct plan *plan, const struct compaction_planner *planner,
                              struct error *error)
{
    struct repo *repo = planner->run->repo;
    enum status status =
        repo_read_container(&plan->table, repo, plan->record.id, true, NULL, error);
    if (status != STATUS_LOST)
        return status;
    const struct copy *copies;
    if (copies_of(planner->copies, plan->record.id, &copies) == 0)
        return status;
    struct container *table = plan->table = g_new(struct container, 1);
    *table = (struct container){plan->record.id, plan->record.kind, plan->record.chunk_count,
                                .chunks = g_new0(struct chunk_entry, plan->record.chunk_count)};
    AUTO(chunk_reader) *reader = chunk_reader_new(repo, NULL);
    for (uint32_t n = 0; n < table->chunk_count; n++) {
        struct chunk copy = {.entry.state = CHUNK_DROPPED};
        if (is_live(planner, table, n))
            TRY(chunk_reader_read(reader, (struct chunk_address){table->id, n}, &copy, error));
        table->chunks[n] = copy.entry;
    }
    return STATUS_OK;
}

static uint64_t cost_of(const struct container_record *record, const struct chunk_entry *chunk)
{
    if (chunk->state != CHUNK_STORED)
        return chunk->state == CHUNK_FORWARDED ? LINK_COST : 0;
    uint64_t body = record->size - record->head_size;
    return FINGERPRINT_COST + chunk->length * body / MAX(record->raw_size, 1);
}

/* A dry run assumes so, since it reads no chunk data. */
static bool is_sound_target(const struct compaction_planner *planner,
                            const struct container_record *target)
{
    void *verdict;
    if (planner->run->options->dry_run)
        return true;
    if (g_hash_table_lookup_extended(planner->soundness, &target->id, NULL, &verdict))
        return verdict != NULL;
    bool sound = pass_is_sound(planner->run, target);
    g_hash_table_insert(planner->soundness, g_memdup2(&target->id, sizeof target->id),
                        GINT_TO_POINTER(sound));
    return sound;
}

/* `movable` has the plan's entries that may still be forwarded, by fingerprint. */
static void forward_to(struct plan *plan, const struct compaction_planner *planner,
                       struct forwards *forwards, GHashTable *movable, container_id id)
{
    struct repo *repo = planner->run->repo;
    struct container_record target;
    AUTO(container) *table = NULL;
    struct error ignored;
    if (repo_container(repo, id, &target, &ignored) != STATUS_OK ||
        (target.flags & RECORD_DAMAGED) || !forwards_admit(forwards, plan->record.id, &target) ||
        !is_sound_target(planner, &target) ||
        repo_read_container(&table, repo, id, true, NULL, &ignored) != STATUS_OK)
        return;
    for (uint32_t n = 0; n < table->chunk_count; n++) {
        /* Only to a whole chunk: a base must stay one, and no version may gain new bases. */
        if (!chunk_is_whole(&table->chunks[n]) || !is_live(planner, table, n))
            continue;
        struct chunk_entry *chunk = g_hash_table_lookup(movable, &table->chunks[n].fingerprint);
        if (!chunk || chunk->state != CHUNK_STORED)
            continue;
        plan->gain += cost_of(&plan->record, chunk) - LINK_COST;
        plan->forwards_deltas |= chunk_is_delta(chunk);
        chunk->state = CHUNK_FORWARDED;
        chunk->link = (struct chunk_address){id, n};
    }
}

static void forward_duplicates(struct plan *plan, const struct compaction_planner *planner,
                               struct forwards *forwards)
{
    g_autoptr(GArray) partners = duplicate_finder_partners(planner->duplicates, plan->record.id);
    g_autoptr(GHashTable) movable = digest_table_new(NULL);
    for (uint32_t n = 0; partners->len > 0 && n < plan->table->chunk_count; n++) {
        struct chunk_entry *chunk = &plan->table->chunks[n];
        if (chunk->state == CHUNK_STORED &&
            !copies_find(planner->copies, (struct chunk_address){plan->record.id, n}))
            g_hash_table_insert(movable, &chunk->fingerprint, chunk);
    }
    for (guint i = 0; i < partners->len; i++)
        forward_to(plan, planner, forwards, movable, g_array_index(partners, container_id, i));
}

enum status plan_new(struct plan **out, const struct compaction_planner *planner,
                     struct forwards *forwards, const struct container_record *record,
                     struct error *error)
{
    AUTO(plan) *plan = g_new0(struct plan, 1);
    plan->record = *record;
    TRY(read_table(plan, planner, error));
    for (uint32_t n = 0; n < plan->table->chunk_count; n++)
        if (!is_live(planner, plan->table, n)) {
            plan->gain += cost_of(record, &plan->table->chunks[n]);
            plan->table->chunks[n].state = CHUNK_DROPPED;
        }
    if (forwards)
        forward_duplicates(plan, planner, forwards);
    *out = g_steal_pointer(&plan);
    return STATUS_OK;
}

static enum status fill(struct repack *repack, const struct plan *plan,
                        const struct compaction_planner *planner, struct error *error)
{
    AUTO(chunk_reader) *reader = chunk_reader_new(planner->run->repo, NULL);
    for (uint32_t n = 0; n < plan->table->chunk_count; n++)
        if (chunk_is_stored(&plan->table->chunks[n]))
            TRY(repack_move(repack, reader, (struct chunk_address){plan->record.id, n}, error));
        else
            repack_add(repack, &plan->table->chunks[n], NULL);
    return STATUS_OK;
}

/* Equal stamps mean equal file names, which is safe only if the image is the same too. */
static bool would_overwrite(const struct container_record *old, const struct container_record *next)
{
    return next->stamp == old->stamp &&
           (next->size != old->size || next->head_size != old->head_size ||
            next->raw_size != old->raw_size);
}

static void note_links(const struct container *table, struct forwards *forwards)
{
    container_id last = 0;
    for (uint32_t n = 0; n < table->chunk_count; n++)
        if (table->chunks[n].state == CHUNK_FORWARDED && table->chunks[n].link.container != last) {
            last = table->chunks[n].link.container;
            forwards_add(forwards, table->id, last);
        }
}

enum status plan_carry_out(const struct plan *plan, const struct compaction_planner *planner,
                           struct container_txn *change, struct forwards *forwards, int64_t *freed,
                           struct error *error)
{
    const struct container_record *old = &plan->record;
    AUTO(repack) *repack = repack_new(planner->run->repo, old->kind);
    TRY(fill(repack, plan, planner, error));
    struct container_record next = *old;
    next.flags &= (uint8_t)~RECORD_DAMAGED;
    const uint8_t *image;
    TRY(repack_finish(&image, repack, old->id, &next, error));
    if (!image || would_overwrite(old, &next))
        return error_set(error, STATUS_REFUSED, "container %" PRIu64 " cannot be packed again",
                         old->id);
    if (next.kind == CONTAINER_COPIES && next.raw_size == 0) {
        container_txn_stage(change, old, NULL);
    } else {
        TRY(container_txn_write(change, old, &next, image, STRIPE_ALL, error));
        *freed -= (int64_t)pass_stored_bytes(planner->run, &next);
    }
    *freed += (int64_t)pass_stored_bytes(planner->run, old);
    note_links(plan->table, forwards);
    return STATUS_OK;
}

void plan_free(struct plan *plan)
{
    if (!plan)
        return;
    container_free(plan->table);
    g_free(plan);
}
