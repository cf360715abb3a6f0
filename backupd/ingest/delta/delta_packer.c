#include "backupd/ingest/delta/delta_packer.h"

#include "base/crypto/digest_many.h"
#include "pool/container/delta.h"

enum {
    BATCH_TARGET = 768 << 10,
    BATCH_CHUNKS_MAX = 256,
    BATCHES_MAX = 8,
    ENTRY_EXTRA = 14, /* about how much longer a delta's entry is than a whole chunk's */
};

/* A delta must take at most this share of what the chunk would take whole. */
static const double SHARE_MAX = 0.6;

/* Deltas grow as their bases age. If they grow evenly, storing a whole chunk again costs least once
 * the deltas since the last one add up to its size: when share times generation reaches 2. */
static const double AGE_MAX = 2;

struct item {
    struct chunk_entry entry;
    uint32_t base_lengths[CHUNK_BASES_MAX];
    struct fingerprint base_fingerprints[CHUNK_BASES_MAX];
    uint64_t wrong_base; /* the key of one whose bytes did not match, or 0 */
    uint32_t prefix_size, room;
    uint8_t *bytes;  /* the chunk, then the prefix, then `room` for the delta */
    uint8_t *result; /* after those: what the delta decodes to */
    struct fingerprint found[CHUNK_BASES_MAX + 1]; /* of the bases, and then of `result` */
};

struct delta_batch {
    struct task task;
    unsigned count;
    uint32_t size;
    bool has_deltas;
    struct item items[BATCH_CHUNKS_MAX];
    uint8_t bytes[BATCH_TARGET + 3 * CHUNK_SIZE_MAX + DELTA_PREFIX_MAX];
};

/* Which of 64 chunks in a row became deltas. */
struct route {
    uint64_t deltas_before, bits;
};

struct delta_packer {
    struct packer *whole, *deltas;
    struct workers *workers;
    struct bases *bases;
    struct delta_batch *filling;
    GQueue running, idle; /* struct delta_batch */
    GArray *routes;
    uint64_t added, routed;
};

struct delta_packer *delta_packer_new(struct packer *whole, struct packer *deltas,
                                      struct workers *workers, struct bases *bases)
{
    struct delta_packer *packer = g_new(struct delta_packer, 1);
    *packer = (struct delta_packer){whole, deltas, workers, bases,
                                    .routes = g_array_new(false, false, sizeof(struct route))};
    return packer;
}

/* The largest delta that pays. Its literals will compress about as the base did, but little else in
 * it will. */
static uint32_t room_for(const struct chunk_entry *entry, double ratio)
{
    double share = MIN(SHARE_MAX, AGE_MAX / entry->generation);
    double room = (share * entry->length * ratio - ENTRY_EXTRA) / MAX(ratio, 0.5);
    return room > 0 ? (uint32_t)room : 0;
}

/* Adds a message for each base of a delta, and one for what the delta decodes to. */
static size_t list_checks(struct item *item, struct digest_message *messages)
{
    unsigned count = item->entry.base_count;
    const uint8_t *base = item->bytes + item->entry.length;
    for (unsigned i = 0; i < count; base += item->base_lengths[i++])
        messages[i] = (struct digest_message){base, item->base_lengths[i], &item->found[i]};
    messages[count] =
        (struct digest_message){item->result, item->entry.length, &item->found[count]};
    return count + 1;
}

/* The bases are checked only here, since most candidates never become one. */
static bool passes_checks(struct item *item)
{
    const struct chunk_entry *entry = &item->entry;
    for (unsigned i = 0; i < entry->base_count; i++)
        if (!digest_equal(&item->found[i], &item->base_fingerprints[i]))
            item->wrong_base = entry->bases[i];
    return item->wrong_base == 0 &&
           digest_equal(&item->found[entry->base_count], &entry->fingerprint);
}

/* The CRC is taken before the delta is decoded, so that from then on it vouches for the result. */
static bool encode_and_decode(struct item *item)
{
    struct chunk_entry *entry = &item->entry;
    uint8_t *prefix = item->bytes + entry->length, *delta = prefix + item->prefix_size;
    entry->delta_size = (uint16_t)delta_encode(delta, item->room, item->bytes, entry->length,
                                               prefix, item->prefix_size);
    entry->delta_crc = delta_crc(delta, entry->delta_size);
    return entry->delta_size > 0 && delta_expand(item->result, entry->length, delta,
                                                 entry->delta_size, prefix, item->prefix_size);
}

static void encode_batch(struct task *task)
{
    struct delta_batch *batch = (struct delta_batch *)task;
    struct item *end = batch->items + batch->count;
    g_autofree struct digest_message *messages =
        g_new(struct digest_message, (size_t)batch->count * (CHUNK_BASES_MAX + 1));
    size_t count = 0;
    for (struct item *item = batch->items; item < end; item++) {
        if (item->entry.base_count > 0 && encode_and_decode(item))
            count += list_checks(item, messages + count);
        else
            item->entry = chunk_as_whole(&item->entry);
    }
    digest_many(messages, count);
    for (struct item *item = batch->items; item < end; item++)
        if (item->entry.base_count > 0 && !passes_checks(item))
            item->entry = chunk_as_whole(&item->entry);
}

static enum status route(struct delta_packer *packer, const struct chunk_entry *entry,
                         const uint8_t *bytes, struct error *error)
{
    unsigned bit = packer->routed++ % 64;
    if (bit == 0)
        g_array_append_vals(packer->routes, &(struct route){packer_added_chunks(packer->deltas), 0},
                            1);
    g_array_index(packer->routes, struct route, packer->routes->len - 1).bits |=
        (uint64_t)chunk_is_delta(entry) << bit;
    return packer_add(chunk_is_delta(entry) ? packer->deltas : packer->whole, entry, bytes, error);
}

static enum status finish_batch(struct delta_packer *packer, struct error *error)
{
    struct delta_batch *batch = g_queue_pop_head(&packer->running);
    workers_wait(packer->workers, &batch->task);
    g_queue_push_head(&packer->idle, batch);
    for (const struct item *item = batch->items; item < batch->items + batch->count; item++) {
        const struct chunk_entry *entry = &item->entry;
        if (item->wrong_base)
            bases_examine(packer->bases, container_key_address(item->wrong_base));
        for (unsigned i = 0; i < entry->base_count; i++)
            bases_use_as_base(packer->bases, container_key_address(entry->bases[i]),
                              item->base_lengths[i]);
        size_t at = chunk_is_delta(entry) ? entry->length + item->prefix_size : 0;
        TRY(route(packer, entry, item->bytes + at, error));
    }
    return STATUS_OK;
}

static void start_batch(struct delta_packer *packer)
{
    struct delta_batch *batch = g_steal_pointer(&packer->filling);
    g_queue_push_tail(&packer->running, batch);
    if (batch->has_deltas)
        workers_submit(packer->workers, &batch->task, encode_batch);
}

enum status delta_packer_drain(struct delta_packer *packer, struct error *error)
{
    if (packer->filling)
        start_batch(packer);
    while (packer->running.head)
        TRY(finish_batch(packer, error));
    return STATUS_OK;
}

/* The best base comes last in the prefix, where zstd finds it at the shortest distance. */
static void add_bases(struct item *item, const struct similarity *similar)
{
    struct chunk_entry *entry = &item->entry;
    entry->generation = (uint8_t)MIN(similar->bases[0]->generation + 1, UINT8_MAX);
    item->room = room_for(entry, similar->bases[0]->ratio);
    for (unsigned i = similar->count; i-- > 0;) {
        const struct candidate *base = similar->bases[i];
        memcpy(item->bytes + entry->length + item->prefix_size, base->bytes, base->length);
        item->prefix_size += base->length;
        item->base_lengths[entry->base_count] = base->length;
        item->base_fingerprints[entry->base_count] = base->fingerprint;
        entry->bases[entry->base_count++] = container_address_key(base->address);
        entry->base_check = delta_add_base_check(entry->base_check, &base->fingerprint);
    }
}

static struct delta_batch *blank_batch(struct delta_packer *packer)
{
    struct delta_batch *batch = g_queue_pop_head(&packer->idle);
    batch = batch ? batch : g_new(struct delta_batch, 1);
    batch->task = (struct task){0};
    batch->count = batch->size = 0;
    batch->has_deltas = false;
    return batch;
}

enum status delta_packer_add(struct delta_packer *packer, const struct chunk_entry *chunk,
                             const uint8_t *bytes, const struct similarity *similar,
                             struct error *error)
{
    packer->added++;
    struct chunk_entry whole = chunk_as_whole(chunk);
    bool has_bases = similar && similar->count > 0;
    if (!has_bases && !packer->filling && !packer->running.head)
        return route(packer, &whole, bytes, error);
    struct delta_batch *batch = packer->filling =
        packer->filling ? packer->filling : blank_batch(packer);
    struct item *item = &batch->items[batch->count++];
    *item = (struct item){.entry = whole,
                          .bytes = memcpy(batch->bytes + batch->size, bytes, whole.length)};
    if (has_bases)
        add_bases(item, similar);
    batch->has_deltas |= has_bases;
    batch->size += whole.length + item->prefix_size + item->room;
    item->result = batch->bytes + batch->size;
    batch->size += has_bases ? whole.length : 0;
    if (batch->size < BATCH_TARGET && batch->count < BATCH_CHUNKS_MAX)
        return STATUS_OK;
    if (!batch->has_deltas) /* so that the chunks that follow need not be copied */
        return delta_packer_drain(packer, error);
    start_batch(packer);
    while (packer->running.length > BATCHES_MAX ||
           (packer->running.head && workers_done(packer->workers, packer->running.head->data)))
        TRY(finish_batch(packer, error));
    return STATUS_OK;
}

uint64_t delta_packer_added_chunks(const struct delta_packer *packer)
{
    return packer->added;
}

struct chunk_address delta_packer_address(const struct delta_packer *packer, uint64_t ordinal)
{
    struct route route = g_array_index(packer->routes, struct route, ordinal / 64);
    uint64_t bit = UINT64_C(1) << ordinal % 64;
    uint64_t deltas = route.deltas_before + (uint64_t)__builtin_popcountll(route.bits & (bit - 1));
    return route.bits & bit ? packer_address(packer->deltas, deltas)
                            : packer_address(packer->whole, ordinal - deltas);
}

void delta_packer_free(struct delta_packer *packer)
{
    for (GList *link = packer->running.head; link; link = link->next)
        workers_wait(packer->workers, link->data);
    g_queue_clear_full(&packer->running, g_free);
    g_queue_clear_full(&packer->idle, g_free);
    g_free(packer->filling);
    g_array_unref(packer->routes);
    g_free(packer);
}
