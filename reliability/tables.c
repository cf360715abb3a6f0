#include "reliability/tables.h"

#include "base/codec.h"

enum {
    CACHED_CHUNKS_MAX = 1 << 21,
};

struct tables {
    struct layout *layout;
    struct chunk_facts **of_place; /* NULL where not loaded */
    size_t cached_chunks;
};

struct tables *tables_new(struct layout *layout)
{
    struct tables *tables = g_new(struct tables, 1);
    *tables = (struct tables){layout, g_new0(struct chunk_facts *, layout->containers->len), 0};
    return tables;
}

static void drop_all(struct tables *tables)
{
    for (guint place = 0; place < tables->layout->containers->len; place++)
        g_free(g_steal_pointer(&tables->of_place[place]));
    tables->cached_chunks = 0;
}

static struct chunk_facts facts_of(const struct container *table, uint32_t number)
{
    const struct chunk_entry *chunk = &table->chunks[number];
    if (chunk->state != CHUNK_STORED)
        return (struct chunk_facts){0};
    const struct frame *frame = container_frame_of(table, number);
    bool compressed = frame->size < frame->raw_size;
    return (struct chunk_facts){
        .fingerprint = codec_load(chunk->fingerprint.bytes, sizeof(uint64_t)),
        .length = chunk->length,
        .blast_size = compressed ? frame->raw_size : chunk->length,
        .blast_first = compressed ? frame->first_chunk : number,
    };
}

static enum status load(struct tables *tables, uint32_t place, struct error *error)
{
    struct layout *layout = tables->layout;
    const struct container_record *record = &layout_container(layout, place)->record;
    AUTO(container) *table = NULL;
    struct stripe_health health = {0};
    /* Not through the repository, which would leave a note of any damage. */
    TRY(layout_excuse(layout,
                      stripe_read_table(&table, repo_pool(layout->repo), record, &health, error)));
    if (tables->cached_chunks + record->chunk_count > CACHED_CHUNKS_MAX)
        drop_all(tables);
    tables->cached_chunks += record->chunk_count;
    tables->of_place[place] = g_new0(struct chunk_facts, record->chunk_count);
    for (uint32_t i = 0; table && i < MIN(table->chunk_count, record->chunk_count); i++)
        tables->of_place[place][i] = facts_of(table, i);
    return STATUS_OK;
}

enum status tables_chunk(struct chunk_facts *out, struct tables *tables, struct chunk_address chunk,
                         struct error *error)
{
    uint32_t place = layout_find(tables->layout, chunk.container);
    *out = (struct chunk_facts){0};
    if (chunk.number < layout_container(tables->layout, place)->record.chunk_count) {
        if (!tables->of_place[place])
            TRY(load(tables, place, error));
        *out = tables->of_place[place][chunk.number];
    }
    const struct copy *copy = out->length == 0 ? copies_find(tables->layout->copies, chunk) : NULL;
    if (copy)
        out->length = copy->length;
    return STATUS_OK;
}

void tables_free(struct tables *tables)
{
    if (!tables)
        return;
    drop_all(tables);
    g_free(tables->of_place);
    g_free(tables);
}
