#include "catalog/forward.h"

/* Bounds the tables that are kept to about 16 MiB. */
enum {
    CACHED_CHUNKS_MAX = 1 << 18
};

struct forward {
    struct repo *repo;
    GHashTable *tables; /* by id; NULL for a container that forwards nothing, or is lost */
    size_t cached_chunks;
    bool blind;
    void (*seen)(void *context, struct chunk_address entry);
    void *context;
};

static void free_table(void *table)
{
    container_free(table);
}

struct forward *forward_new(struct repo *repo)
{
    struct forward *forward = g_new0(struct forward, 1);
    forward->repo = repo;
    forward->tables = g_hash_table_new_full(NULL, NULL, NULL, free_table);
    return forward;
}

void forward_watch(struct forward *forward, void (*seen)(void *context, struct chunk_address entry),
                   void *context)
{
    forward->seen = seen;
    forward->context = context;
}

static enum status load_table(struct container **out, struct forward *forward, container_id id,
                              struct error *error)
{
    struct container_record record;
    enum status status = repo_container(forward->repo, id, &record, error);
    if (status == STATUS_OK && (record.flags & RECORD_FORWARDS))
        status = repo_read_container(out, forward->repo, id, true, NULL, error);
    forward->blind |= status == STATUS_LOST;
    return status == STATUS_NOT_FOUND || status == STATUS_LOST ? STATUS_OK : status;
}

/* NULL where no table has anything to say. The entry lasts until the next call. */
static enum status find_entry(const struct chunk_entry **out, struct forward *forward,
                              struct chunk_address address, struct error *error)
{
    void *key = GSIZE_TO_POINTER(address.container);
    struct container *table = NULL;
    if (!g_hash_table_lookup_extended(forward->tables, key, NULL, (void **)&table)) {
        if (forward->cached_chunks > CACHED_CHUNKS_MAX) {
            g_hash_table_remove_all(forward->tables);
            forward->cached_chunks = 0;
        }
        TRY(load_table(&table, forward, address.container, error));
        g_hash_table_insert(forward->tables, key, table);
        forward->cached_chunks += table ? table->chunk_count : 1;
    }
    bool known = table && address.number < table->chunk_count &&
                 table->chunks[address.number].state != CHUNK_DROPPED;
    *out = known ? &table->chunks[address.number] : NULL;
    return STATUS_OK;
}

/* Ends, since a link leads only to a newer container. `*length` is 0 if no table tells it. */
static enum status follow(struct forward *forward, struct chunk_address *address, uint32_t *length,
                          bool report, struct error *error)
{
    for (*length = 0;;) {
        const struct chunk_entry *entry;
        TRY(find_entry(&entry, forward, *address, error));
        if (entry && *length == 0)
            *length = entry->length;
        if (!entry || entry->state != CHUNK_FORWARDED ||
            entry->link.container <= address->container)
            return STATUS_OK;
        struct chunk_address from = *address;
        *address = entry->link;
        if (report)
            forward->seen(forward->context, from);
    }
}

enum status forward_take(struct forward *forward, struct run *rest, struct run *out,
                         struct error *error)
{
    *out = (struct run){0};
    while (rest->count > 0) {
        struct chunk_address from = {rest->container, rest->first}, to = from;
        uint32_t length;
        TRY(follow(forward, &to, &length, false, error));
        bool fits = rest->count == 1 ? length == rest->bytes : length > 0 && length < rest->bytes;
        if (!fits && out->count == 0) {
            *out = *rest;
            *rest = (struct run){0};
            break;
        }
        if (out->count == 0)
            *out = (struct run){to.container, to.number, 0, 0};
        else if (!fits || to.container != out->container || to.number != out->first + out->count)
            break;
        if (forward->seen)
            TRY(follow(forward, &from, &length, true, error));
        out->count++;
        out->bytes += length;
        *rest =
            (struct run){rest->container, rest->first + 1, rest->count - 1, rest->bytes - length};
    }
    return STATUS_OK;
}

bool forward_followed_all(const struct forward *forward)
{
    return !forward->blind;
}

void forward_free(struct forward *forward)
{
    if (!forward)
        return;
    g_hash_table_unref(forward->tables);
    g_free(forward);
}
