#include "backupd/ingest/footprint.h"

struct footprint {
    GHashTable *by_id;
    GPtrArray *all;
    struct met *last_found;
};

static void free_met(void *pointer)
{
    struct met *met = pointer;
    g_free(met->used);
    g_free(met);
}

struct footprint *footprint_new(void)
{
    struct footprint *footprint = g_new0(struct footprint, 1);
    footprint->by_id = g_hash_table_new(NULL, NULL);
    footprint->all = g_ptr_array_new_with_free_func(free_met);
    return footprint;
}

struct met *footprint_find(struct footprint *footprint, container_id id)
{
    if (!footprint->last_found || footprint->last_found->record.id != id)
        footprint->last_found = g_hash_table_lookup(footprint->by_id, GSIZE_TO_POINTER(id));
    return footprint->last_found;
}

struct met *footprint_add(struct footprint *footprint, const struct container_record *record,
                          enum acquaintance how)
{
    struct met *met = footprint_find(footprint, record->id);
    if (!met) {
        met = g_new0(struct met, 1);
        g_hash_table_insert(footprint->by_id, GSIZE_TO_POINTER(record->id), met);
        g_ptr_array_add(footprint->all, met);
    }
    g_assert(!met->used);
    *met = (struct met){
        .record = *record, .how = how, .used_bytes = how == MET_OWN ? record->raw_size : 0};
    return met;
}

const GPtrArray *footprint_all(const struct footprint *footprint)
{
    return footprint->all;
}

void footprint_use(struct met *met, uint32_t number, uint32_t length)
{
    g_assert(met->how == MET_SHARED && number < met->record.chunk_count);
    if (footprint_uses(met, number))
        return;
    if (!met->used)
        met->used = g_new0(uint64_t, met->record.chunk_count / 64 + 1);
    met->used[number / 64] |= UINT64_C(1) << number % 64;
    met->used_bytes += length;
}

bool footprint_uses(const struct met *met, uint32_t number)
{
    return met->used && met->used[number / 64] >> number % 64 & 1;
}

uint32_t footprint_rank(const struct met *met, uint32_t number)
{
    int rank = __builtin_popcountll(met->used[number / 64] & ((UINT64_C(1) << number % 64) - 1));
    for (uint32_t word = 0; word < number / 64; word++)
        rank += __builtin_popcountll(met->used[word]);
    return (uint32_t)rank;
}

void footprint_free(struct footprint *footprint)
{
    if (!footprint)
        return;
    g_hash_table_unref(footprint->by_id);
    g_ptr_array_unref(footprint->all);
    g_free(footprint);
}
