#include "chunks/read/copies.h"

#include "base/codec.h"

struct copies {
    GArray *entries; /* struct copy, by original */
};

static int compare_originals(const void *a, const void *b)
{
    uint64_t left = container_address_key(((const struct copy *)a)->original);
    uint64_t right = container_address_key(((const struct copy *)b)->original);
    return (left > right) - (left < right);
}

static enum status load_table(struct copies *copies, struct repo *repo, container_id id,
                              struct error *error)
{
    AUTO(container) *table = NULL;
    enum status status = repo_read_container(&table, repo, id, true, NULL, error);
    if (status != STATUS_OK)
        return status == STATUS_LOST ? STATUS_OK : status;
    for (uint32_t i = 0; i < table->chunk_count; i++) {
        const struct chunk_entry *chunk = &table->chunks[i];
        struct copy copy = {chunk->link, {id, i}, chunk->length};
        if (chunk_is_stored(chunk))
            g_array_append_val(copies->entries, copy);
    }
    return STATUS_OK;
}

enum status copies_load(struct copies **out, struct repo *repo, struct error *error)
{
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, repo, 0, error));
    AUTO(copies) *copies = g_new(struct copies, 1);
    copies->entries = g_array_new(false, false, sizeof(struct copy));
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (record->kind == CONTAINER_COPIES)
            TRY(load_table(copies, repo, record->id, error));
    }
    g_array_sort(copies->entries, compare_originals);
    *out = g_steal_pointer(&copies);
    return STATUS_OK;
}

/* The position of the first copy whose original is not below `address`. */
static size_t lower_bound(const struct copies *copies, struct chunk_address address)
{
    struct copy wanted = {.original = address};
    size_t low = 0, high = copies->entries->len;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (compare_originals(&g_array_index(copies->entries, struct copy, middle), &wanted) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t copies_all(const struct copies *copies, const struct copy **first)
{
    *first = (const struct copy *)copies->entries->data;
    return copies->entries->len;
}

size_t copies_of(const struct copies *copies, container_id original, const struct copy **first)
{
    size_t begin = lower_bound(copies, (struct chunk_address){original, 0});
    size_t count = lower_bound(copies, (struct chunk_address){original, CHUNK_OUTLINE}) - begin;
    *first = count > 0 ? &g_array_index(copies->entries, struct copy, begin) : NULL;
    return count;
}

const struct copy *copies_find(const struct copies *copies, struct chunk_address original)
{
    size_t at = lower_bound(copies, original);
    if (at == copies->entries->len)
        return NULL;
    const struct copy *copy = &g_array_index(copies->entries, struct copy, at);
    return compare_originals(copy, &(struct copy){.original = original}) == 0 ? copy : NULL;
}

const struct copy *copies_next(const struct copies *copies, const struct copy *copy)
{
    const struct copy *end = (const struct copy *)copies->entries->data + copies->entries->len;
    return copy + 1 < end && compare_originals(copy, copy + 1) == 0 ? copy + 1 : NULL;
}

uint8_t *copies_encode_outline(struct chunk_entry *out, const struct container *table)
{
    *out = (struct chunk_entry){.length = table->chunk_count * OUTLINE_ENTRY_SIZE,
                                .link = {table->id, CHUNK_OUTLINE}};
    uint8_t *bytes = g_malloc(out->length);
    for (uint32_t n = 0; n < table->chunk_count; n++)
        codec_store(bytes + n * OUTLINE_ENTRY_SIZE, MAX(table->chunks[n].length, 1) - 1,
                    OUTLINE_ENTRY_SIZE);
    digest_of(bytes, out->length, &out->fingerprint);
    return bytes;
}

uint32_t copies_outline_length(const uint8_t *outline, uint32_t size, uint32_t number)
{
    if (number >= size / OUTLINE_ENTRY_SIZE)
        return 0;
    return (uint32_t)codec_load(outline + number * OUTLINE_ENTRY_SIZE, OUTLINE_ENTRY_SIZE) + 1;
}

void copies_free(struct copies *copies)
{
    if (!copies)
        return;
    g_array_unref(copies->entries);
    g_free(copies);
}
