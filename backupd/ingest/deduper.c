#include "backupd/ingest/deduper.h"

#include "backupd/ingest/depot.h"
#include "backupd/ingest/tables.h"

struct deduper {
    struct job *job;
    struct intake *intake;
    struct tables *tables;
    struct spool *lanes[LANES];
    struct digest *digests[LANES];

    /* The chunks that have entered the rewriter and not left it, from `oldest` in the first batch.
     */
    GQueue window;
    guint oldest;
    uint64_t window_bytes, lookahead;
};

/* Where a chunk is stored already. */
struct sighting {
    bool own;
    uint64_t key;                 /* if own */
    struct chunk_address address; /* otherwise; the container is 0 if there is none */
};

struct deduper *deduper_new(struct job *job, struct intake *intake,
                            struct spool *const lanes[LANES])
{
    struct deduper *deduper = g_new0(struct deduper, 1);
    deduper->job = job;
    deduper->intake = intake;
    deduper->tables = tables_new(job);
    deduper->lookahead = rewriter_lookahead(job->rewriter);
    for (enum lane lane = 0; lane < LANES; lane++) {
        deduper->lanes[lane] = lanes[lane];
        deduper->digests[lane] = digest_new();
    }
    return deduper;
}

/* Looks in memory only. True if no better copy can turn up. */
static bool recall(struct job *job, const struct fingerprint *fingerprint, struct sighting *out)
{
    *out = (struct sighting){0};
    out->own = depot_find(job->depot, fingerprint, &out->key);
    if (out->own)
        return true;
    struct chunk_address address;
    unsigned rank;
    if (!locality_find(job->locality, fingerprint, &address, &rank))
        return false;
    if (rank == RANK_OWN)
        *out = (struct sighting){.own = true, .key = container_address_key(address)};
    else
        out->address = address;
    return rank >= RANK_FAMILIAR || job->manifest->history.uses->len == 0;
}

static enum status look_up(struct deduper *deduper, const struct fingerprint *fingerprint,
                           struct sighting *out, struct error *error)
{
    struct job *job = deduper->job;
    if (recall(job, fingerprint, out))
        return STATUS_OK;
    container_id hints[INDEX_HINTS_MAX];
    size_t count;
    TRY(index_find(ingest_index(job->ingest), fingerprint, hints, &count, job->observer, error));
    for (size_t i = 0; i < count; i++) {
        TRY(tables_load(deduper->tables, hints[i], error));
        if (recall(job, fingerprint, out))
            break;
    }
    return STATUS_OK;
}

static enum status store(struct job *job, const struct intake_chunk *chunk, uint64_t *key,
                         struct error *error)
{
    const struct rewrite_chunk *place = &chunk->place;
    struct backup_result *result = job->result;
    if (place->address.container != 0) {
        result->version.rewritten_bytes += place->length;
    } else {
        result->version.new_bytes += place->length;
        result->new_header_bytes += place->lane == LANE_HEADERS ? place->length : 0;
    }
    struct chunk_entry entry = {.fingerprint = chunk->fingerprint, .length = place->length};
    return depot_store(job->depot, place->lane, &entry, chunk->bytes, key, error);
}

/* `now` says whether this backup has stored the chunk by now. */
static enum status leave(struct deduper *deduper, const struct intake_chunk *chunk,
                         const struct sighting *now, struct error *error)
{
    struct job *job = deduper->job;
    const struct rewrite_chunk *place = &chunk->place;
    bool rewrite = rewriter_leave(job->rewriter, place, now->own);
    uint64_t key = now->key;
    if (!now->own && (rewrite || place->address.container == 0)) {
        TRY(store(job, chunk, &key, error));
    } else if (!now->own) {
        ledger_use(ledger_find(job->ledger, place->address.container), place->address.number,
                   place->length);
        key = container_address_key(place->address);
    }
    job->result->version.header_bytes += place->lane == LANE_HEADERS ? place->length : 0;
    digest_add(deduper->digests[place->lane], &chunk->fingerprint, sizeof chunk->fingerprint);
    return spool_add(deduper->lanes[place->lane], key, place->length, error);
}

/* Lets chunks leave while at least `behind` bytes have entered after them. */
static enum status drain(struct deduper *deduper, uint64_t behind, struct error *error)
{
    while (deduper->window_bytes > 0) {
        struct intake_batch *batch = g_queue_peek_head(&deduper->window);
        if (deduper->oldest == batch->chunks->len) {
            intake_recycle(deduper->intake, g_queue_pop_head(&deduper->window));
            deduper->oldest = 0;
            continue;
        }
        const struct intake_chunk *chunk =
            &g_array_index(batch->chunks, struct intake_chunk, deduper->oldest);
        if (deduper->window_bytes - chunk->place.length < behind)
            break;
        struct sighting now;
        recall(deduper->job, &chunk->fingerprint, &now);
        TRY(leave(deduper, chunk, &now, error));
        deduper->window_bytes -= chunk->place.length;
        deduper->oldest++;
    }
    return STATUS_OK;
}

static enum status enter(struct deduper *deduper, struct intake_chunk *chunk, struct error *error)
{
    struct job *job = deduper->job;
    struct sighting sighting;
    TRY(look_up(deduper, &chunk->fingerprint, &sighting, error));
    chunk->place.address = sighting.address;
    if (sighting.address.container != 0)
        chunk->place.container_bytes =
            ledger_find(job->ledger, sighting.address.container)->record.raw_size;
    rewriter_enter(job->rewriter, &chunk->place);
    if (deduper->lookahead == 0)
        return leave(deduper, chunk, &sighting, error);
    deduper->window_bytes += chunk->place.length;
    return drain(deduper, deduper->lookahead, error);
}

enum status deduper_add(struct deduper *deduper, struct intake_batch *batch, struct error *error)
{
    g_queue_push_tail(&deduper->window, batch);
    for (guint i = 0; i < batch->chunks->len; i++)
        TRY(enter(deduper, &g_array_index(batch->chunks, struct intake_chunk, i), error));
    if (deduper->lookahead == 0)
        intake_recycle(deduper->intake, g_queue_pop_head(&deduper->window));
    return STATUS_OK;
}

enum status deduper_finish(struct deduper *deduper, struct fingerprint digests[LANES],
                           struct error *error)
{
    TRY(drain(deduper, 0, error));
    for (enum lane lane = 0; lane < LANES; lane++)
        digest_finish(deduper->digests[lane], &digests[lane]);
    return STATUS_OK;
}

void deduper_free(struct deduper *deduper)
{
    if (!deduper)
        return;
    for (struct intake_batch *batch; (batch = g_queue_pop_head(&deduper->window));)
        intake_recycle(deduper->intake, batch);
    tables_free(deduper->tables);
    for (enum lane lane = 0; lane < LANES; lane++)
        digest_free(deduper->digests[lane]);
    g_free(deduper);
}
