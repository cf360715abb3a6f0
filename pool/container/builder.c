#include "pool/container/builder.h"

#include "base/codec.h"
#include "pool/container/frame.h"
#include "pool/container/head.h"

#include <inttypes.h>

enum {
    COUNTS_SIZE = 4,
    FRAME_ENTRY_MAX = 7,
    CHUNK_ENTRY_MAX = 3 + sizeof(struct fingerprint) + 9,
    DELTA_ENTRY_MAX = CHUNK_ENTRY_MAX + 2 + CHUNK_BASES_MAX * 9,
    /* Frames are gathered at this offset, and the head is laid just before them at the end, so
     * nothing is moved. The pages in front of it are never touched. */
    BODY_AT = 128 + CONTAINER_CHUNKS_MAX * (FRAME_ENTRY_MAX + DELTA_ENTRY_MAX),
};

struct builder {
    enum container_kind kind;
    const struct key *master;
    GArray *chunks;      /* struct chunk_entry */
    GArray *frame_sizes; /* uint32_t */
    GByteArray *table;
    uint8_t *buffer;
    uint32_t body_size;
};

struct builder *builder_new(enum container_kind kind, const struct key *master)
{
    struct builder *builder = g_new(struct builder, 1);
    *builder = (struct builder){
        .kind = kind,
        .master = master,
        .chunks = g_array_new(false, false, sizeof(struct chunk_entry)),
        .frame_sizes = g_array_new(false, false, sizeof(uint32_t)),
        .table = g_byte_array_set_size(g_byte_array_new(), COUNTS_SIZE),
        .buffer = g_malloc(BODY_AT + CONTAINER_SIZE_MAX),
    };
    return builder;
}

static uint32_t tag_size(const struct builder *builder)
{
    return builder->master ? CIPHER_TAG_SIZE : 0;
}

static uint32_t head_size(const struct builder *builder)
{
    uint32_t sealing = builder->master ? CIPHER_SALT_SIZE + CIPHER_TAG_SIZE : 0;
    return HEAD_FIXED_SIZE + sealing + builder->table->len + CODEC_CRC_SIZE;
}

uint32_t builder_entry_bound(const struct chunk_entry *chunk)
{
    return chunk_is_delta(chunk) ? DELTA_ENTRY_MAX : CHUNK_ENTRY_MAX;
}

uint32_t builder_room(const struct builder *builder, const struct chunk_entry *chunks,
                      uint32_t count)
{
    uint32_t size = head_size(builder) + builder->body_size + FRAME_ENTRY_MAX + tag_size(builder);
    uint32_t most = MIN(count, CONTAINER_CHUNKS_MAX - builder->chunks->len);
    uint32_t fitting = 0;
    while (fitting < most && (size += builder_entry_bound(&chunks[fitting]) +
                                      chunk_stored_size(&chunks[fitting])) <= CONTAINER_SIZE_MAX)
        fitting++;
    return fitting;
}

static void put_delta(GByteArray *table, const struct chunk_entry *chunk, uint64_t *last_base)
{
    codec_put_varint(table, chunk->delta_size);
    codec_put_varint(table, chunk->generation * 4U + chunk->base_count);
    codec_put_fixed(table, chunk->delta_crc, 4);
    codec_put_fixed(table, chunk->base_check, 2);
    for (unsigned i = 0; i < chunk->base_count; *last_base = chunk->bases[i++])
        codec_put_delta(table, chunk->bases[i], *last_base);
}

static void put_chunk(GByteArray *table, enum container_kind kind, const struct chunk_entry *chunk,
                      uint64_t *last_base)
{
    if (chunk->state == CHUNK_DROPPED) {
        codec_put_varint(table, HEAD_DROPPED);
        return;
    }
    g_assert(chunk->length > 0 && chunk->length <= CHUNK_SIZE_MAX);
    if (chunk->state == CHUNK_FORWARDED) {
        codec_put_varint(table, HEAD_FORWARDED);
        codec_put_varint(table, chunk->length);
    } else {
        codec_put_varint(table,
                         (chunk_is_delta(chunk) ? HEAD_DELTA : HEAD_STORED) + chunk->length - 1);
        codec_put_bytes(table, &chunk->fingerprint, sizeof chunk->fingerprint);
    }
    if (chunk_is_delta(chunk)) {
        put_delta(table, chunk, last_base);
    } else if (chunk->state == CHUNK_FORWARDED || kind == CONTAINER_COPIES) {
        codec_put_varint(table, chunk->link.container);
        codec_put_varint(table, chunk->link.number);
    }
}

bool builder_add_frame(struct builder *builder, const struct chunk_entry *chunks, uint32_t count,
                       const uint8_t *bytes, uint32_t size)
{
    if (count > CONTAINER_CHUNKS_MAX - builder->chunks->len)
        return false;
    guint table_size = builder->table->len;
    codec_put_varint(builder->table, count);
    codec_put_varint(builder->table, size);
    uint32_t raw_size = 0;
    uint64_t last_base = 0;
    for (uint32_t i = 0; i < count; i++) {
        put_chunk(builder->table, builder->kind, &chunks[i], &last_base);
        raw_size += chunk_stored_size(&chunks[i]);
    }
    g_assert(count > 0 && size <= raw_size && raw_size <= FRAME_SIZE_MAX);
    uint32_t body_size = builder->body_size + size + tag_size(builder);
    if (head_size(builder) + body_size > CONTAINER_SIZE_MAX) {
        g_byte_array_set_size(builder->table, table_size);
        return false;
    }
    if (size > 0)
        memcpy(builder->buffer + BODY_AT + builder->body_size, bytes, size);
    builder->body_size = body_size;
    g_array_append_vals(builder->chunks, chunks, count);
    g_array_append_val(builder->frame_sizes, size);
    return true;
}

const struct chunk_entry *builder_chunks(const struct builder *builder, uint32_t *count)
{
    *count = builder->chunks->len;
    return (const struct chunk_entry *)builder->chunks->data;
}

static void seal(struct builder *builder, uint8_t *image)
{
    uint8_t *salt = image + HEAD_FIXED_SIZE;
    cipher_random(salt, CIPHER_SALT_SIZE);
    struct key key;
    cipher_derive(&key, builder->master, HEAD_KEY_PURPOSE, salt, CIPHER_SALT_SIZE);
    cipher_seal(&key, 0, image, HEAD_FIXED_SIZE, builder->table->data, builder->table->len,
                salt + CIPHER_SALT_SIZE);
    uint8_t *frame = builder->buffer + BODY_AT;
    for (guint i = 0; i < builder->frame_sizes->len; i++) {
        uint32_t size = g_array_index(builder->frame_sizes, uint32_t, i);
        cipher_seal(&key, i + 1, image, HEAD_FIXED_SIZE, frame, size, frame);
        frame += size + CIPHER_TAG_SIZE;
    }
    cipher_wipe(&key, sizeof key);
}

const uint8_t *builder_finish(struct builder *builder, container_id id,
                              struct container_record *record)
{
    uint32_t head = head_size(builder);
    uint8_t *image = builder->buffer + BODY_AT - head;
    memcpy(image, HEAD_MAGIC, HEAD_MAGIC_SIZE);
    codec_store(image + HEAD_SIZE_AT, head, 4);
    codec_store(image + HEAD_ID_AT, id, 8);
    image[HEAD_KIND_AT] = (uint8_t)builder->kind;
    image[HEAD_ENCRYPTED_AT] = builder->master != NULL;
    codec_store(builder->table->data, builder->chunks->len, 2);
    codec_store(builder->table->data + 2, builder->frame_sizes->len, 2);
    if (builder->master)
        seal(builder, image);
    else
        memcpy(image + HEAD_FIXED_SIZE, builder->table->data, builder->table->len);
    uint32_t crc_at = head - CODEC_CRC_SIZE;
    uint64_t head_crc = digest_crc(0, image, crc_at);
    codec_store(image + crc_at, head_crc, CODEC_CRC_SIZE);

    record->id = id;
    record->kind = (uint8_t)builder->kind;
    record->size = head + builder->body_size;
    record->head_size = head;
    record_describe_chunks(record, (struct chunk_entry *)builder->chunks->data,
                           builder->chunks->len);
    /* The head's own CRC is left out: with it, every head would add the same constant. */
    record->stamp = (uint32_t)digest_crc(head_crc, image + head, builder->body_size);
    return image;
}

bool builder_matches_stamp(const uint8_t *image, const struct container_record *record)
{
    uint32_t head = record->head_size;
    if (head < CODEC_CRC_SIZE)
        return false;
    uint64_t head_crc = digest_crc(0, image, head - CODEC_CRC_SIZE);
    return codec_load(image + head - CODEC_CRC_SIZE, CODEC_CRC_SIZE) == head_crc &&
           (uint32_t)digest_crc(head_crc, image + head, record->size - head) == record->stamp;
}

enum status builder_blame_memory(struct error *error)
{
    g_autofree char *cause = g_strdup(error->message);
    return error_set(error, STATUS_IO,
                     "data went wrong in memory and was not stored (%s). This machine's memory or "
                     "processor may be faulty: test it, and then run the command again",
                     cause);
}

static bool is_same_delta(const struct chunk_entry *a, const struct chunk_entry *b)
{
    return a->length == b->length && digest_equal(&a->fingerprint, &b->fingerprint) &&
           a->base_count == b->base_count && a->base_check == b->base_check &&
           memcmp(a->bases, b->bases, a->base_count * sizeof a->bases[0]) == 0;
}

/* A whole chunk's entry is proved by its bytes; links and deltas' entries have no other check. */
static bool has_same_links(const struct builder *builder, const struct container *table)
{
    if (table->kind != builder->kind || table->chunk_count != builder->chunks->len)
        return false;
    for (uint32_t n = 0; n < table->chunk_count; n++) {
        const struct chunk_entry *read = &table->chunks[n];
        const struct chunk_entry *given = &g_array_index(builder->chunks, struct chunk_entry, n);
        bool linked = given->state == CHUNK_FORWARDED ||
                      (given->state == CHUNK_STORED && table->kind == CONTAINER_COPIES);
        if (read->state != given->state || (chunk_is_delta(given) && !is_same_delta(read, given)) ||
            (linked && (read->length != given->length ||
                        container_address_key(read->link) != container_address_key(given->link))))
            return false;
    }
    return true;
}

/* Decrypts a copy, since the image is still to be written. NULL if the frame is not genuine. */
static uint8_t *unseal(const struct builder *builder, const uint8_t *image, uint32_t index,
                       const uint8_t *sealed, uint32_t size)
{
    g_autofree uint8_t *copy = g_memdup2(sealed, size + CIPHER_TAG_SIZE);
    struct key key;
    cipher_derive(&key, builder->master, HEAD_KEY_PURPOSE, image + HEAD_FIXED_SIZE,
                  CIPHER_SALT_SIZE);
    bool genuine = cipher_open(&key, index + 1, image, HEAD_FIXED_SIZE, copy, size);
    cipher_wipe(&key, sizeof key);
    return genuine ? g_steal_pointer(&copy) : NULL;
}

struct written {
    const struct builder *builder;
    const uint8_t *image;
    const struct container *table; /* whose frames point at their bytes as written */
};

/* Frame by frame, so that no second copy of the image is held. */
static enum status read_frame_back(const void *context, size_t i, struct error *error)
{
    const struct written *written = context;
    struct frame frame = written->table->frames[i];
    g_autofree uint8_t *opened = NULL;
    if (written->builder->master) {
        opened = unseal(written->builder, written->image, (uint32_t)i, frame.bytes, frame.size);
        frame.bytes = opened;
    }
    return frame_check(written->table, &frame, error);
}

static enum status read_back(const struct builder *builder, const struct container_record *record,
                             struct workers *workers, struct error *error)
{
    const uint8_t *at = builder->buffer + BODY_AT, *image = at - record->head_size;
    AUTO(container) *table = NULL;
    TRY(container_parse(&table, record->id, g_memdup2(image, record->head_size), record->head_size,
                        true, builder->master, error));
    uint64_t size = record->head_size;
    for (uint32_t i = 0; i < table->frame_count; i++)
        size += table->frames[i].size + tag_size(builder);
    if (size != record->size || !has_same_links(builder, table))
        return error_set(error, STATUS_CORRUPT, "container %" PRIu64 ": its table has changed",
                         record->id);
    for (uint32_t i = 0; i < table->frame_count; i++) {
        table->frames[i].bytes = at;
        at += table->frames[i].size + tag_size(builder);
    }
    return workers_try_each(workers, table->frame_count, read_frame_back,
                            &(struct written){builder, image, table}, error);
}

enum status builder_check(const struct builder *builder, const struct container_record *record,
                          struct workers *workers, struct error *error)
{
    return read_back(builder, record, workers, error) == STATUS_OK ? STATUS_OK
                                                                   : builder_blame_memory(error);
}

void builder_free(struct builder *builder)
{
    if (!builder)
        return;
    g_array_unref(builder->chunks);
    g_array_unref(builder->frame_sizes);
    g_byte_array_unref(builder->table);
    g_free(builder->buffer);
    g_free(builder);
}
