#include "formats/chunker/chunk_pipeline.h"

#include "base/cores.h"
#include "base/crypto/digest_many.h"
#include "formats/chunker/chunker.h"
#include "formats/compressed/compressed.h"
#include "formats/input_summary.h"

enum {
    BATCH_SIZE = 1 << 20,
    BATCHES_PER_CORE = 3,
    BATCHES_MAX = 32,
    PATIENCE_MS = 100,
    HEADER_ROOM = 2 * CHUNK_SIZE_MAX, /* at first */
};

/* One chunk, or the rest of a member's content. Where that ends is known without cutting it, so it
 * is left for a worker to cut. */
struct piece {
    const uint8_t *bytes;
    uint32_t size;
    enum lane lane;
    bool is_chunk;
};

/* A batch, and the bytes that its chunks point into. */
struct buffer {
    struct chunk_batch batch;
    GArray *pieces; /* until they are cut, the batch's ranges count these in place of chunks */
    struct task hashing;
    struct chunk_pipeline *pipeline;
    uint8_t *input, *headers;
    size_t header_room;
};

struct chunk_pipeline {
    struct chunk_source chunks;
    struct source *source;
    struct source *checked; /* `source`, where that looks for compression; else NULL */
    bool raw, decompress;
    struct splitter *splitter;
    struct workers *workers;
    const struct observer *observer;
    unsigned hashing_max;
    GQueue hashing, idle; /* struct buffer */
    unsigned buffers;     /* made so far */
    uint64_t read_bytes, reused_bytes, content_bytes;
    struct stretch stretch;

    /* The batch being filled, or NULL after the end. Its input is content that is not yet cut,
     * up to `classified`, and then bytes that the splitter has yet to see. */
    struct buffer *buffer;
    size_t uncut, classified, filled;
    size_t headers_cut, headers_filled;
};

/* Otherwise each of many batches would in time grow to the most headers that any had. */
static void recycle(struct chunk_batch *batch)
{
    struct buffer *buffer = (struct buffer *)batch;
    if (buffer->pipeline->buffers > 2 * BATCHES_MAX && buffer->header_room > HEADER_ROOM)
        buffer->headers = g_realloc(buffer->headers, buffer->header_room = HEADER_ROOM);
    g_queue_push_head(&buffer->pipeline->idle, buffer);
}

static struct buffer *blank_buffer(struct chunk_pipeline *pipeline)
{
    struct buffer *buffer = g_queue_pop_head(&pipeline->idle);
    if (!buffer) {
        buffer = g_new(struct buffer, 1);
        *buffer = (struct buffer){.pieces = g_array_new(false, false, sizeof(struct piece)),
                                  .pipeline = pipeline,
                                  .input = g_malloc(BATCH_SIZE),
                                  .headers = g_malloc(HEADER_ROOM),
                                  .header_room = HEADER_ROOM};
        chunk_batch_init(&buffer->batch, recycle);
        pipeline->buffers++;
    }
    g_array_set_size(buffer->pieces, 0);
    g_array_set_size(buffer->batch.chunks, 0);
    g_array_set_size(buffer->batch.ranges, 0);
    g_array_set_size(buffer->batch.stretches, 0);
    return buffer;
}

/* Makes pieces of `bytes` from `*at` to `end`. Unless the data ends there, it leaves what more data
 * could still change. */
static void cut(struct buffer *buffer, enum lane lane, const uint8_t *bytes, size_t *at, size_t end,
                bool ends)
{
    while (*at < end) {
        size_t size = ends ? end - *at : chunker_cut(bytes + *at, end - *at);
        if (!ends && size == end - *at && size < CHUNK_SIZE_MAX)
            return;
        struct piece piece = {bytes + *at, (uint32_t)size, lane, .is_chunk = !ends};
        g_array_append_val(buffer->pieces, piece);
        *at += size;
    }
}

static void cut_content(struct chunk_pipeline *pipeline, bool ends)
{
    cut(pipeline->buffer, LANE_CONTENT, pipeline->buffer->input, &pipeline->uncut,
        pipeline->classified, ends);
}

static void end_stretch(struct chunk_pipeline *pipeline)
{
    cut_content(pipeline, true);
    if (pipeline->stretch.header_bytes + pipeline->stretch.content_bytes > 0)
        g_array_append_val(pipeline->buffer->batch.stretches, pipeline->stretch);
    pipeline->content_bytes += pipeline->stretch.content_bytes;
    pipeline->stretch = (struct stretch){0};
}

static void add_span(struct chunk_pipeline *pipeline, struct span span)
{
    if (span.lane == LANE_CONTENT) {
        pipeline->classified += span.size;
        pipeline->stretch.content_bytes += span.size;
        if (span.ends_content)
            end_stretch(pipeline);
        return;
    }
    if (pipeline->stretch.content_bytes > 0)
        end_stretch(pipeline);
    struct buffer *buffer = pipeline->buffer;
    while (buffer->header_room < pipeline->headers_filled + span.size)
        buffer->headers = g_realloc(buffer->headers, buffer->header_room *= 2);
    memcpy(buffer->headers + pipeline->headers_filled, buffer->input + pipeline->classified,
           span.size);
    pipeline->headers_filled += span.size;
    pipeline->stretch.header_bytes += span.size;
    pipeline->uncut = pipeline->classified += span.size;
}

static void add_range(struct buffer *buffer, struct content_range range)
{
    GArray *ranges = buffer->batch.ranges;
    struct batch_range *last =
        ranges->len ? &g_array_index(ranges, struct batch_range, ranges->len - 1) : NULL;
    if (last && last->position == buffer->pieces->len &&
        last->range.offset + last->range.size == range.offset)
        last->range.size += range.size;
    else
        g_array_append_vals(ranges, &((struct batch_range){buffer->pieces->len, range}), 1);
}

/* After headers: asks whether the content that follows them was left out. */
static enum status reuse_content(struct chunk_pipeline *pipeline, struct error *error)
{
    struct reuse *reuse = pipeline->chunks.reuse;
    uint64_t size = splitter_skippable(pipeline->splitter), base_offset = REUSE_NONE;
    if (size == 0)
        return STATUS_OK;
    TRY(reuse->content(reuse, pipeline->read_bytes - (pipeline->filled - pipeline->classified),
                       (struct content_range){pipeline->content_bytes, size}, &base_offset, error));
    if (base_offset == REUSE_NONE)
        return STATUS_OK;
    splitter_skip(pipeline->splitter, size);
    add_range(pipeline->buffer, (struct content_range){base_offset, size});
    pipeline->reused_bytes += size;
    pipeline->stretch.content_bytes = size;
    end_stretch(pipeline);
    return STATUS_OK;
}

static void cut_piece(GArray *chunks, struct piece piece)
{
    for (uint32_t at = 0, length; at < piece.size; at += length) {
        length =
            piece.is_chunk ? piece.size : (uint32_t)chunker_cut(piece.bytes + at, piece.size - at);
        struct batch_chunk chunk = {
            .bytes = piece.bytes + at, .length = length, .lane = piece.lane};
        g_array_append_val(chunks, chunk);
    }
}

static void cut_pieces(struct chunk_batch *batch, const GArray *pieces)
{
    struct batch_range *ranges = (struct batch_range *)batch->ranges->data;
    for (guint i = 0, next_range = 0; i <= pieces->len; i++) {
        for (; next_range < batch->ranges->len && ranges[next_range].position == i; next_range++)
            ranges[next_range].position = batch->chunks->len;
        if (i < pieces->len)
            cut_piece(batch->chunks, g_array_index(pieces, struct piece, i));
    }
}

/* A chunk that repeats the one before, as in a run of zeros, is only compared. */
static void hash_chunks(struct chunk_batch *batch)
{
    struct batch_chunk *chunks = (struct batch_chunk *)batch->chunks->data;
    guint count = batch->chunks->len, distinct = 0;
    g_autofree struct digest_message *messages = g_new(struct digest_message, count);
    g_autofree bool *repeats = g_new(bool, count);
    for (guint i = 0; i < count; i++) {
        uint32_t length = chunks[i].length;
        repeats[i] = i > 0 && chunks[i - 1].length == length &&
                     memcmp(chunks[i - 1].bytes, chunks[i].bytes, length) == 0;
        if (!repeats[i])
            messages[distinct++] =
                (struct digest_message){chunks[i].bytes, length, &chunks[i].fingerprint};
    }
    digest_many(messages, distinct);
    for (guint i = 1; i < count; i++)
        if (repeats[i])
            chunks[i].fingerprint = chunks[i - 1].fingerprint;
}

static void hash_batch(struct task *task)
{
    struct buffer *buffer = (struct buffer *)((char *)task - offsetof(struct buffer, hashing));
    cut_pieces(&buffer->batch, buffer->pieces);
    hash_chunks(&buffer->batch);
}

static void carry_over(struct chunk_pipeline *pipeline, const struct buffer *from)
{
    pipeline->buffer = blank_buffer(pipeline);
    pipeline->filled -= pipeline->uncut;
    pipeline->classified -= pipeline->uncut;
    memcpy(pipeline->buffer->input, from->input + pipeline->uncut, pipeline->filled);
    pipeline->headers_filled -= pipeline->headers_cut;
    memcpy(pipeline->buffer->headers, from->headers + pipeline->headers_cut,
           pipeline->headers_filled);
    pipeline->uncut = pipeline->headers_cut = 0;
}

static enum status close_batch(struct chunk_pipeline *pipeline, bool last, struct error *error)
{
    struct buffer *buffer = pipeline->buffer;
    for (;;) {
        struct span span = splitter_next(pipeline->splitter, buffer->input + pipeline->classified,
                                         pipeline->filled - pipeline->classified, last);
        if (span.size == 0)
            break;
        add_span(pipeline, span);
        if (span.lane == LANE_HEADERS && pipeline->chunks.reuse)
            TRY(reuse_content(pipeline, error));
    }
    if (last)
        end_stretch(pipeline);
    cut_content(pipeline, last);
    cut(buffer, LANE_HEADERS, buffer->headers, &pipeline->headers_cut, pipeline->headers_filled,
        last);
    g_assert(!last || pipeline->uncut == pipeline->filled);

    g_queue_push_tail(&pipeline->hashing, buffer);
    workers_submit(pipeline->workers, &buffer->hashing, hash_batch);
    pipeline->buffer = NULL;
    if (!last)
        carry_over(pipeline, buffer);
    return STATUS_OK;
}

static enum status read_more(struct chunk_pipeline *pipeline, struct error *error)
{
    size_t count;
    TRY(pipeline->source->read(pipeline->source, pipeline->buffer->input + pipeline->filled,
                               BATCH_SIZE - pipeline->filled, &count, error));
    pipeline->filled += count;
    pipeline->read_bytes += count;
    if (count == 0 || pipeline->filled == BATCH_SIZE)
        TRY(close_batch(pipeline, count == 0, error));
    return STATUS_OK;
}

static enum status next_batch(struct chunk_source *chunks, struct chunk_batch **out,
                              struct error *error)
{
    struct chunk_pipeline *pipeline = (struct chunk_pipeline *)chunks;
    struct buffer *oldest = g_queue_peek_head(&pipeline->hashing);
    bool may_read = pipeline->buffer && pipeline->hashing.length < pipeline->hashing_max &&
                    !(oldest && workers_done(pipeline->workers, &oldest->hashing));
    *out = NULL;
    observer_progress(pipeline->observer, "storing", pipeline->read_bytes + pipeline->reused_bytes,
                      pipeline->source->expected_size);
    if (may_read && source_ready(pipeline->source, oldest ? 0 : PATIENCE_MS))
        return read_more(pipeline, error);
    if (oldest)
        workers_wait(pipeline->workers, &oldest->hashing);
    *out = g_queue_pop_head(&pipeline->hashing);
    chunks->ended = !pipeline->buffer && !pipeline->hashing.head;
    return STATUS_OK;
}

static enum status finish(struct chunk_source *chunks, struct input_summary *out,
                          struct error *error)
{
    const struct chunk_pipeline *pipeline = (struct chunk_pipeline *)chunks;
    bool as_it_came = pipeline->checked && !pipeline->decompress;
    TRY(input_summarize(out, pipeline->splitter, pipeline->raw,
                        as_it_came ? compressed_kind(pipeline->checked) : INPUT_PLAIN,
                        pipeline->observer, error));
    out->packs_content = as_it_came && compressed_packs_content(pipeline->checked);
    return STATUS_OK;
}

static void free_pipeline(struct chunk_source *chunks)
{
    struct chunk_pipeline *pipeline = (struct chunk_pipeline *)chunks;
    if (pipeline->buffer)
        recycle(&pipeline->buffer->batch);
    for (struct buffer *buffer; (buffer = g_queue_pop_head(&pipeline->hashing));) {
        workers_wait(pipeline->workers, &buffer->hashing);
        recycle(&buffer->batch);
    }
    for (struct buffer *buffer; (buffer = g_queue_pop_head(&pipeline->idle));) {
        chunk_batch_clear(&buffer->batch);
        g_array_unref(buffer->pieces);
        g_free(buffer->input);
        g_free(buffer->headers);
        g_free(buffer);
    }
    splitter_free(pipeline->splitter);
    source_free(pipeline->checked);
    g_free(pipeline);
}

struct chunk_source *chunk_pipeline_new(struct source *input, bool raw, bool decompress,
                                        struct workers *workers, const struct observer *observer)
{
    struct source *checked =
        raw && !decompress ? NULL : compressed_source(input, decompress, observer);
    struct chunk_pipeline *pipeline = g_new(struct chunk_pipeline, 1);
    *pipeline = (struct chunk_pipeline){
        .chunks = {.next = next_batch,
                   .finish = finish,
                   .free = free_pipeline,
                   .reuse = input->reuse},
        .source = checked ? checked : input,
        .checked = checked,
        .raw = raw,
        .decompress = decompress,
        .splitter = splitter_new(),
        .workers = workers,
        .observer = observer,
        .hashing_max = MIN(BATCHES_PER_CORE * cores_usable(), BATCHES_MAX),
    };
    pipeline->buffer = blank_buffer(pipeline);
    return &pipeline->chunks;
}
