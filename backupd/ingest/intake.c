#include "backupd/ingest/intake.h"

#include "backupd/ingest/chunker.h"
#include "catalog/recipe.h"

enum {
    BATCH_SIZE = 1 << 20,
    BATCHES_PER_CORE = 3,
    BATCHES_MAX = 32,
    PATIENCE_MS = 100,
};

struct intake {
    struct source *source;
    struct splitter *splitter;
    struct spool *stretches;
    struct workers *workers;
    unsigned most_hashing;
    GQueue hashing, idle; /* struct intake_batch */
    uint64_t bytes;
    struct stretch stretch;

    /* The batch being filled, or NULL after the end. Its input is content that is not yet cut,
     * up to `classified`, and then bytes that the splitter has yet to see. */
    struct intake_batch *batch;
    size_t uncut, classified, filled;
    size_t headers_cut, headers_filled;
};

static struct intake_batch *blank_batch(struct intake *intake)
{
    struct intake_batch *batch = g_queue_pop_head(&intake->idle);
    if (!batch) {
        batch = g_new0(struct intake_batch, 1);
        batch->chunks = g_array_new(false, false, sizeof(struct intake_chunk));
        batch->input = g_malloc(BATCH_SIZE);
        batch->headers = g_malloc(CHUNK_SIZE_MAX + BATCH_SIZE);
    }
    g_array_set_size(batch->chunks, 0);
    return batch;
}

struct intake *intake_new(struct source *source, struct splitter *splitter, struct spool *stretches,
                          struct workers *workers)
{
    struct intake *intake = g_new(struct intake, 1);
    *intake = (struct intake){
        .source = source,
        .splitter = splitter,
        .stretches = stretches,
        .workers = workers,
        .most_hashing = MIN(BATCHES_PER_CORE * workers_cores(), BATCHES_MAX),
    };
    intake->batch = blank_batch(intake);
    return intake;
}

/* Cuts `bytes` from `*at` to `end`. Unless the data ends there, it leaves what more data could
 * still change. */
static void cut(struct intake_batch *batch, enum lane lane, const uint8_t *bytes, size_t *at,
                size_t end, bool ends)
{
    while (end - *at >= (ends ? 1 : CHUNK_SIZE_MAX)) {
        size_t length = chunker_cut(bytes + *at, end - *at);
        struct intake_chunk chunk = {.bytes = bytes + *at,
                                     .place = {.length = (uint32_t)length, .lane = lane}};
        g_array_append_val(batch->chunks, chunk);
        *at += length;
    }
}

static void cut_content(struct intake *intake, bool ends)
{
    cut(intake->batch, LANE_CONTENT, intake->batch->input, &intake->uncut, intake->classified,
        ends);
}

static enum status end_stretch(struct intake *intake, struct error *error)
{
    cut_content(intake, true);
    struct stretch stretch = intake->stretch;
    intake->stretch = (struct stretch){0};
    if (stretch.header_bytes + stretch.content_bytes == 0)
        return STATUS_OK;
    return spool_add(intake->stretches, stretch.header_bytes, stretch.content_bytes, error);
}

static enum status take_span(struct intake *intake, struct span span, struct error *error)
{
    if (span.lane == LANE_CONTENT) {
        intake->classified += span.size;
        intake->stretch.content_bytes += span.size;
        return span.ends_content ? end_stretch(intake, error) : STATUS_OK;
    }
    if (intake->stretch.content_bytes > 0)
        TRY(end_stretch(intake, error));
    struct intake_batch *batch = intake->batch;
    memcpy(batch->headers + intake->headers_filled, batch->input + intake->classified, span.size);
    intake->headers_filled += span.size;
    intake->stretch.header_bytes += span.size;
    intake->uncut = intake->classified += span.size;
    return STATUS_OK;
}

/* A chunk that repeats the one before, as in a run of zeros, is only compared. */
static void hash_batch(struct task *task)
{
    const struct intake_batch *batch = (struct intake_batch *)task;
    AUTO(digest) *digest = digest_new();
    struct intake_chunk *chunks = (struct intake_chunk *)batch->chunks->data;
    for (guint i = 0; i < batch->chunks->len; i++) {
        uint32_t length = chunks[i].place.length;
        if (i > 0 && chunks[i - 1].place.length == length &&
            memcmp(chunks[i - 1].bytes, chunks[i].bytes, length) == 0) {
            chunks[i].fingerprint = chunks[i - 1].fingerprint;
            continue;
        }
        digest_add(digest, chunks[i].bytes, length);
        digest_finish(digest, &chunks[i].fingerprint);
    }
}

static void carry_over(struct intake *intake, const struct intake_batch *from)
{
    intake->batch = blank_batch(intake);
    intake->filled -= intake->uncut;
    intake->classified -= intake->uncut;
    memcpy(intake->batch->input, from->input + intake->uncut, intake->filled);
    intake->headers_filled -= intake->headers_cut;
    memcpy(intake->batch->headers, from->headers + intake->headers_cut, intake->headers_filled);
    intake->uncut = intake->headers_cut = 0;
}

static enum status close_batch(struct intake *intake, bool last, struct error *error)
{
    struct intake_batch *batch = intake->batch;
    for (;;) {
        struct span span = splitter_next(intake->splitter, batch->input + intake->classified,
                                         intake->filled - intake->classified, last);
        if (span.size == 0)
            break;
        TRY(take_span(intake, span, error));
    }
    if (last)
        TRY(end_stretch(intake, error));
    cut_content(intake, last);
    cut(batch, LANE_HEADERS, batch->headers, &intake->headers_cut, intake->headers_filled, last);
    g_assert(!last || intake->uncut == intake->filled);

    g_queue_push_tail(&intake->hashing, batch);
    workers_submit(intake->workers, &batch->task, hash_batch);
    intake->batch = NULL;
    if (!last)
        carry_over(intake, batch);
    return STATUS_OK;
}

static enum status read_more(struct intake *intake, struct error *error)
{
    size_t count;
    TRY(intake->source->read(intake->source, intake->batch->input + intake->filled,
                             BATCH_SIZE - intake->filled, &count, error));
    intake->filled += count;
    intake->bytes += count;
    if (count > 0 && intake->filled < BATCH_SIZE)
        return STATUS_OK;
    return close_batch(intake, count == 0, error);
}

enum status intake_next(struct intake *intake, struct intake_batch **out, struct error *error)
{
    struct intake_batch *oldest = g_queue_peek_head(&intake->hashing);
    bool may_read = intake->batch && intake->hashing.length < intake->most_hashing &&
                    !(oldest && workers_done(intake->workers, &oldest->task));
    *out = NULL;
    if (may_read && source_ready(intake->source, oldest ? 0 : PATIENCE_MS))
        return read_more(intake, error);
    if (oldest)
        workers_wait(intake->workers, &oldest->task);
    *out = g_queue_pop_head(&intake->hashing);
    return STATUS_OK;
}

bool intake_ended(const struct intake *intake)
{
    return !intake->batch && !intake->hashing.head;
}

uint64_t intake_bytes(const struct intake *intake)
{
    return intake->bytes;
}

void intake_recycle(struct intake *intake, struct intake_batch *batch)
{
    g_queue_push_head(&intake->idle, batch);
}

void intake_free(struct intake *intake)
{
    if (!intake)
        return;
    if (intake->batch)
        intake_recycle(intake, intake->batch);
    for (struct intake_batch *batch; (batch = g_queue_pop_head(&intake->hashing));) {
        workers_wait(intake->workers, &batch->task);
        intake_recycle(intake, batch);
    }
    for (struct intake_batch *batch; (batch = g_queue_pop_head(&intake->idle));) {
        g_array_unref(batch->chunks);
        g_free(batch->input);
        g_free(batch->headers);
        g_free(batch);
    }
    g_free(intake);
}
