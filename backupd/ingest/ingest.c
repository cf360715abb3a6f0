#include "backupd/ingest/ingest.h"

#include "catalog/lease.h"

#include <pthread.h>

/* Tables that a replay reads at once, which hides a remote disk's delay. */
enum {
    TABLES_AT_ONCE = 16
};

struct ingest {
    struct repo *repo;
    pthread_mutex_t updating; /* taken first */
    struct index *_Atomic index;
    pthread_mutex_t mutex;
    container_id indexed_end; /* the index has had every container below this */
    GHashTable *added;        /* and these, which backups have written */
};

struct ingest *ingest_new(struct repo *repo)
{
    struct ingest *ingest = g_new0(struct ingest, 1);
    ingest->repo = repo;
    ingest->added = g_hash_table_new(NULL, NULL);
    pthread_mutex_init(&ingest->updating, NULL);
    pthread_mutex_init(&ingest->mutex, NULL);
    return ingest;
}

struct repo *ingest_repo(const struct ingest *ingest)
{
    return ingest->repo;
}

struct index *ingest_index(struct ingest *ingest)
{
    return ingest->index;
}

static bool holds_data(const struct container_record *record)
{
    return record->kind == CONTAINER_CONTENT || record->kind == CONTAINER_HEADERS;
}

bool ingest_may_share(const struct container_record *record)
{
    return holds_data(record) && !(record->flags & RECORD_DAMAGED);
}

struct table_read {
    struct repo *repo;
    container_id id;
    struct container *table;
    enum status status;
    struct error error;
};

static void read_table(void *context, size_t i)
{
    struct table_read *read = (struct table_read *)context + i;
    read->status =
        repo_read_container(&read->table, read->repo, read->id, true, NULL, &read->error);
}

typedef enum status table_sink(void *sink, const struct container *table, struct error *error);

/* A lost table is passed over: its chunks will be stored again. */
static enum status feed_tables(struct repo *repo, const container_id *ids, size_t count,
                               table_sink *add, void *sink, struct error *error)
{
    g_autofree struct table_read *reads = g_new0(struct table_read, count);
    for (size_t i = 0; i < count; i++) {
        reads[i].repo = repo;
        reads[i].id = ids[i];
    }
    workers_each(pool_io(repo_pool(repo)), count, read_table, reads);
    enum status status = STATUS_OK;
    for (size_t i = 0; i < count; i++) {
        if (status == STATUS_OK && reads[i].status == STATUS_OK)
            status = add(sink, reads[i].table, error);
        else if (status == STATUS_OK && reads[i].status != STATUS_LOST)
            status = error_copy(error, &reads[i].error);
        container_free(reads[i].table);
    }
    return status;
}

static gboolean is_below(void *id, void *value, void *end)
{
    (void)value;
    return GPOINTER_TO_SIZE(id) < GPOINTER_TO_SIZE(end);
}

static enum status feed_from(struct ingest *ingest, container_id first, bool skip_added,
                             table_sink *add, void *sink, container_id *end, struct error *error)
{
    *end = lease_settled_end(ingest->repo);
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, ingest->repo, first, error));
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(container_id));
    pthread_mutex_lock(&ingest->mutex);
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (holds_data(record) &&
            !(skip_added && g_hash_table_contains(ingest->added, GSIZE_TO_POINTER(record->id))))
            g_array_append_val(ids, record->id);
    }
    pthread_mutex_unlock(&ingest->mutex);
    for (guint i = 0; i < ids->len; i += TABLES_AT_ONCE)
        TRY(feed_tables(ingest->repo, &g_array_index(ids, container_id, i),
                        MIN(TABLES_AT_ONCE, ids->len - i), add, sink, error));

    pthread_mutex_lock(&ingest->mutex);
    ingest->indexed_end = skip_added ? MAX(ingest->indexed_end, *end) : *end;
    g_hash_table_foreach_remove(ingest->added, is_below,
                                GSIZE_TO_POINTER(skip_added ? *end : SIZE_MAX));
    pthread_mutex_unlock(&ingest->mutex);
    return STATUS_OK;
}

static enum status replay(void *context, container_id first, table_sink *add, void *sink,
                          container_id *end, struct error *error)
{
    return feed_from(context, first, false, add, sink, end, error);
}

/* The hold is asked first, since a backup lets go only after its commit. */
static bool is_alive(void *context, container_id id)
{
    struct repo *repo = ((struct ingest *)context)->repo;
    struct container_record record;
    struct error ignored;
    return lease_is_held(repo, id) ||
           repo_container(repo, id, &record, &ignored) != STATUS_NOT_FOUND;
}

struct catching_up {
    struct index *index;
    const struct observer *observer;
};

static enum status add_table(void *context, const struct container *table, struct error *error)
{
    const struct catching_up *catching_up = context;
    return index_add(catching_up->index, table->id, table->chunks, table->chunk_count,
                     catching_up->observer, error);
}

/* Takes in what was committed by others than backups, such as a compaction. */
static enum status catch_up(struct ingest *ingest, const struct observer *observer,
                            struct error *error)
{
    pthread_mutex_lock(&ingest->mutex);
    container_id first = ingest->indexed_end, end;
    pthread_mutex_unlock(&ingest->mutex);
    return feed_from(ingest, first, true, add_table, &(struct catching_up){ingest->index, observer},
                     &end, error);
}

static enum status open_index(struct ingest *ingest, const struct observer *observer,
                              struct error *error)
{
    struct pool *pool = repo_pool(ingest->repo);
    g_autofree char *directory = g_build_filename(repo_path(ingest->repo), "index", NULL);
    struct index *index;
    TRY(index_open(&index, directory, pool_id(pool)->bytes, pool_key(pool),
                   &(struct index_feed){replay, is_alive, ingest}, observer, error));
    ingest->index = index;
    return STATUS_OK;
}

enum status ingest_update_index(struct ingest *ingest, const struct observer *observer,
                                struct error *error)
{
    pthread_mutex_lock(&ingest->updating);
    enum status status = (ingest->index ? catch_up : open_index)(ingest, observer, error);
    pthread_mutex_unlock(&ingest->updating);
    return status;
}

enum status ingest_prune_index(struct ingest *ingest, const struct observer *observer,
                               struct error *error)
{
    TRY(ingest_update_index(ingest, observer, error));
    return index_prune(ingest->index, observer, error);
}

enum status ingest_rebuild_index(struct ingest *ingest, const struct observer *observer,
                                 struct error *error)
{
    TRY(ingest_update_index(ingest, observer, error));
    return index_rebuild(ingest->index, observer, error);
}

enum status ingest_add(struct ingest *ingest, const struct container_record *record,
                       const struct chunk_entry *chunks, const struct observer *observer,
                       struct error *error)
{
    if (holds_data(record))
        TRY(index_add(ingest->index, record->id, chunks, record->chunk_count, observer, error));
    pthread_mutex_lock(&ingest->mutex);
    g_hash_table_add(ingest->added, GSIZE_TO_POINTER(record->id));
    while (g_hash_table_remove(ingest->added, GSIZE_TO_POINTER(ingest->indexed_end)))
        ingest->indexed_end++;
    pthread_mutex_unlock(&ingest->mutex);
    return STATUS_OK;
}

enum status ingest_flush(struct ingest *ingest, const struct observer *observer,
                         struct error *error)
{
    pthread_mutex_lock(&ingest->mutex);
    container_id end = ingest->indexed_end;
    pthread_mutex_unlock(&ingest->mutex);
    return index_flush(ingest->index, end, observer, error);
}

void ingest_free(struct ingest *ingest)
{
    if (!ingest)
        return;
    index_close(ingest->index);
    g_hash_table_unref(ingest->added);
    pthread_mutex_destroy(&ingest->updating);
    pthread_mutex_destroy(&ingest->mutex);
    g_free(ingest);
}
