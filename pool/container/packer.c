#include "pool/container/packer.h"

#include "base/cores.h"
#include "pool/container/builder.h"
#include "pool/container/frame.h"
#include "pool/stripe/stripe.h"

enum {
    FRAMES_IN_FLIGHT_MAX = 16,
    WRITES_IN_FLIGHT = 4,
};

struct frame_job {
    struct task task;
    int level;
    unsigned parity;
    struct frame_draft draft;
};

struct write_job {
    struct task task;
    struct packer *packer;
    struct builder *builder;
    struct container_record record;
    enum status status;
    struct error error;
};

struct packer {
    struct pool *pool;
    struct placement *placement;
    struct packer_options options;
    unsigned parity, frames_max;
    struct frame_job *filling;
    GQueue compressing, idle_frames; /* struct frame_job */
    struct builder *builder;
    unsigned builder_parity;
    GQueue writing;  /* struct write_job */
    GArray *records; /* struct container_record */
    GArray *firsts;  /* uint64_t: the ordinal of each record's first chunk */
    uint64_t added, written;
};

struct packer *packer_new(struct pool *pool, struct placement *placement,
                          const struct packer_options *options)
{
    struct packer *packer = g_new0(struct packer, 1);
    packer->pool = pool;
    packer->placement = placement;
    packer->options = *options;
    packer->parity = options->parity;
    packer->frames_max = MIN(2 * cores_usable(), FRAMES_IN_FLIGHT_MAX);
    packer->records = g_array_new(false, false, sizeof(struct container_record));
    packer->firsts = g_array_new(false, false, sizeof(uint64_t));
    return packer;
}

static void run_write(struct task *task)
{
    struct write_job *job = (struct write_job *)task;
    const struct packer *packer = job->packer;
    const uint8_t *image = builder_finish(job->builder, job->record.id, &job->record);
    job->status = builder_check(job->builder, &job->record, pool_cpu(packer->pool), &job->error);
    if (job->status == STATUS_OK)
        job->status = stripe_write(packer->pool, packer->placement, &job->record, image,
                                   packer->options.least_parity, &job->error);
}

static void free_write(struct write_job *job)
{
    builder_free(job->builder);
    g_free(job);
}

static enum status finish_write(struct packer *packer, struct error *error)
{
    struct write_job *job = g_queue_pop_head(&packer->writing);
    workers_wait(pool_io(packer->pool), &job->task);
    enum status status = job->status == STATUS_OK ? STATUS_OK : error_copy(error, &job->error);
    if (status == STATUS_OK) {
        g_array_append_val(packer->records, job->record);
        g_array_append_val(packer->firsts, packer->written);
        uint32_t count;
        const struct chunk_entry *chunks = builder_chunks(job->builder, &count);
        packer->written += count;
        if (packer->options.written)
            status = packer->options.written(packer->options.context, &job->record, chunks, error);
    }
    free_write(job);
    return status;
}

static enum status start_write(struct packer *packer, struct error *error)
{
    if (packer->writing.length >= WRITES_IN_FLIGHT)
        TRY(finish_write(packer, error));
    container_id id;
    TRY(packer->options.allocate(packer->options.context, &id, error));
    struct write_job *job = g_new0(struct write_job, 1);
    job->packer = packer;
    job->builder = g_steal_pointer(&packer->builder);
    job->record.id = id;
    job->record.data = (uint8_t)packer->options.data;
    job->record.parity = (uint8_t)packer->builder_parity;
    packer->builder_parity = 0;
    g_queue_push_tail(&packer->writing, job);
    workers_submit(pool_io(packer->pool), &job->task, run_write);
    return STATUS_OK;
}

/* An uncompressed frame is split between chunks, so that containers come out full. */
static enum status place_frame(struct packer *packer, const struct frame_job *job,
                               struct error *error)
{
    const struct frame_draft *draft = &job->draft;
    bool compressed = draft->size < draft->raw_size;
    const struct chunk_entry *chunks = draft->chunks;
    const uint8_t *bytes = frame_draft_bytes(draft);
    for (uint32_t left = draft->count;;) {
        if (!packer->builder)
            packer->builder = builder_new(packer->options.kind, pool_key(packer->pool));
        uint32_t count = compressed ? left : builder_room(packer->builder, chunks, left);
        uint32_t size = compressed ? draft->size : 0;
        for (uint32_t i = 0; !compressed && i < count; i++)
            size += chunk_stored_size(&chunks[i]);
        if (count > 0 && builder_add_frame(packer->builder, chunks, count, bytes, size)) {
            packer->builder_parity = MAX(packer->builder_parity, job->parity);
            chunks += count;
            bytes += size;
            left -= count;
        }
        if (left == 0)
            return STATUS_OK;
        TRY(start_write(packer, error));
    }
}

static void run_compress(struct task *task)
{
    struct frame_job *job = (struct frame_job *)task;
    frame_draft_compress(&job->draft, job->level);
}

static enum status finish_frame(struct packer *packer, struct error *error)
{
    struct frame_job *job = g_queue_pop_head(&packer->compressing);
    workers_wait(pool_cpu(packer->pool), &job->task);
    g_queue_push_head(&packer->idle_frames, job);
    return place_frame(packer, job, error);
}

enum status packer_poll(struct packer *packer, struct error *error)
{
    while (packer->compressing.head &&
           workers_done(pool_cpu(packer->pool), packer->compressing.head->data))
        TRY(finish_frame(packer, error));
    while (packer->writing.head && workers_done(pool_io(packer->pool), packer->writing.head->data))
        TRY(finish_write(packer, error));
    return STATUS_OK;
}

static enum status start_frame(struct packer *packer, struct error *error)
{
    struct frame_job *job = g_steal_pointer(&packer->filling);
    g_queue_push_tail(&packer->compressing, job);
    if (job->level == 0)
        frame_draft_compress(&job->draft, 0);
    else
        workers_submit(pool_cpu(packer->pool), &job->task, run_compress);
    if (packer->compressing.length > packer->frames_max)
        TRY(finish_frame(packer, error));
    return packer_poll(packer, error);
}

static struct frame_job *blank_frame(struct packer *packer)
{
    struct frame_job *job = g_queue_pop_head(&packer->idle_frames);
    job = job ? job : g_new(struct frame_job, 1);
    job->task = (struct task){0};
    job->level = packer->options.compression;
    job->parity = job->draft.count = job->draft.raw_size = 0;
    return job;
}

enum status packer_add(struct packer *packer, const struct chunk_entry *chunk, const uint8_t *bytes,
                       struct error *error)
{
    if (!packer->filling)
        packer->filling = blank_frame(packer);
    struct frame_job *job = packer->filling;
    job->parity = MAX(job->parity, packer->parity);
    packer->added++;
    return frame_draft_add(&job->draft, chunk, bytes) ? start_frame(packer, error) : STATUS_OK;
}

void packer_set_parity(struct packer *packer, unsigned parity)
{
    packer->parity = parity;
}

enum status packer_close_container(struct packer *packer, struct error *error)
{
    if (packer->filling)
        TRY(start_frame(packer, error));
    while (packer->compressing.head)
        TRY(finish_frame(packer, error));
    return packer->builder ? start_write(packer, error) : STATUS_OK;
}

enum status packer_flush(struct packer *packer, struct error *error)
{
    TRY(packer_close_container(packer, error));
    while (packer->writing.head)
        TRY(finish_write(packer, error));
    return STATUS_OK;
}

uint64_t packer_added_chunks(const struct packer *packer)
{
    return packer->added;
}

struct chunk_address packer_address(const struct packer *packer, uint64_t ordinal)
{
    g_assert(ordinal < packer->written);
    const uint64_t *firsts = (const uint64_t *)packer->firsts->data;
    guint low = 0, high = packer->firsts->len;
    while (high - low > 1) {
        guint middle = (low + high) / 2;
        if (firsts[middle] <= ordinal)
            low = middle;
        else
            high = middle;
    }
    const struct container_record *record =
        &g_array_index(packer->records, struct container_record, low);
    return (struct chunk_address){record->id, (uint32_t)(ordinal - firsts[low])};
}

const GArray *packer_records(const struct packer *packer)
{
    return packer->records;
}

/* Waits for the writes in flight, and keeps only their records. */
static void abandon_writes(struct packer *packer)
{
    for (struct write_job *job; (job = g_queue_pop_head(&packer->writing));) {
        workers_wait(pool_io(packer->pool), &job->task);
        if (job->status == STATUS_OK)
            g_array_append_val(packer->records, job->record);
        free_write(job);
    }
}

void packer_discard(struct packer *packer)
{
    abandon_writes(packer);
    for (guint i = 0; i < packer->records->len; i++)
        stripe_remove(packer->pool, &g_array_index(packer->records, struct container_record, i),
                      STRIPE_ALL);
    g_array_set_size(packer->records, 0);
    packer->written = 0;
}

void packer_free(struct packer *packer)
{
    if (!packer)
        return;
    abandon_writes(packer);
    for (GList *link = packer->compressing.head; link; link = link->next)
        workers_wait(pool_cpu(packer->pool), link->data);
    g_queue_clear_full(&packer->compressing, g_free);
    g_queue_clear_full(&packer->idle_frames, g_free);
    g_free(packer->filling);
    builder_free(packer->builder);
    g_array_unref(packer->records);
    g_array_unref(packer->firsts);
    g_free(packer);
}
