#include "backupd/ingest/ledger.h"

struct ledger {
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

struct ledger *ledger_new(void)
{
    struct ledger *ledger = g_new0(struct ledger, 1);
    ledger->by_id = g_hash_table_new(NULL, NULL);
    ledger->all = g_ptr_array_new_with_free_func(free_met);
    return ledger;
}

struct met *ledger_find(struct ledger *ledger, container_id id)
{
    if (!ledger->last_found || ledger->last_found->record.id != id)
        ledger->last_found = g_hash_table_lookup(ledger->by_id, GSIZE_TO_POINTER(id));
    return ledger->last_found;
}

struct met *ledger_add(struct ledger *ledger, const struct container_record *record,
                       enum acquaintance how)
{
    struct met *met = ledger_find(ledger, record->id);
    if (!met) {
        met = g_new0(struct met, 1);
        g_hash_table_insert(ledger->by_id, GSIZE_TO_POINTER(record->id), met);
        g_ptr_array_add(ledger->all, met);
    }
    g_assert(!met->used);
    *met = (struct met){
        .record = *record, .how = how, .used_bytes = how == MET_OWN ? record->raw_size : 0};
    return met;
}

const GPtrArray *ledger_all(const struct ledger *ledger)
{
    return ledger->all;
}

void ledger_use(struct met *met, uint32_t number, uint32_t length)
{
    g_assert(met->how == MET_SHARED && number < met->record.chunk_count);
    if (ledger_uses(met, number))
        return;
    if (!met->used)
        met->used = g_new0(uint64_t, met->record.chunk_count / 64 + 1);
    met->used[number / 64] |= UINT64_C(1) << number % 64;
    met->used_bytes += length;
}

bool ledger_uses(const struct met *met, uint32_t number)
{
    return met->used && met->used[number / 64] >> number % 64 & 1;
}

uint32_t ledger_rank(const struct met *met, uint32_t number)
{
    int rank = __builtin_popcountll(met->used[number / 64] & ((UINT64_C(1) << number % 64) - 1));
    for (uint32_t word = 0; word < number / 64; word++)
        rank += __builtin_popcountll(met->used[word]);
    return (uint32_t)rank;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    g_hash_table_unref(ledger->by_id);
    g_ptr_array_unref(ledger->all);
    g_free(ledger);
}
