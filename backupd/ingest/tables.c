#include "backupd/ingest/tables.h"

#include "catalog/suspects.h"

enum {
    READ_AHEAD = 8,
    FETCHES_MAX = 4 * READ_AHEAD
};

struct fetch {
    struct task task;
    struct pool *pool;
    struct container_record record;
    struct container *table;
    bool damaged;
    enum status status;
    struct error error;
};

struct tables {
    struct job *job;
    GHashTable *positions; /* by container: 1 + its place in the history */
    guint next_position;   /* the first that was not read ahead */
    GQueue fetches;
};

static struct workers *io_of(const struct tables *tables)
{
    return pool_io(repo_pool(tables->job->repo));
}

/* A table that reads well says nothing of the other fragments, so each is looked at. */
static void run_fetch(struct task *task)
{
    struct fetch *fetch = (struct fetch *)task;
    struct stripe_health health, probed = {0};
    fetch->status =
        stripe_read_table(&fetch->table, fetch->pool, &fetch->record, &health, &fetch->error);
    if (fetch->status == STATUS_OK && !health.bad)
        stripe_probe(fetch->pool, &fetch->record, health.seen, &probed);
    fetch->damaged = health.bad || probed.bad;
    if (fetch->status == STATUS_OK && (fetch->damaged || stripe_spare(&fetch->record, &health) < 0))
        fetch->status = STATUS_LOST;
}

static void end_fetch(struct tables *tables, struct fetch *fetch)
{
    workers_wait(io_of(tables), &fetch->task);
    container_free(fetch->table);
    g_free(fetch);
}

/* NULL if the container is of no use. An unreadable directory page makes its containers so. */
static struct fetch *start_fetch(struct tables *tables, container_id id)
{
    struct job *job = tables->job;
    const struct met *met = ledger_find(job->ledger, id);
    struct container_record record;
    struct error ignored;
    if (met)
        record = met->record;
    else if (lease_hold(job->lease, id, &record, &ignored) != STATUS_OK ||
             !ingest_may_share(&record) || suspects_contains(job->repo, id))
        return NULL;
    struct fetch *fetch = g_new0(struct fetch, 1);
    fetch->pool = repo_pool(job->repo);
    fetch->record = record;
    workers_submit(io_of(tables), &fetch->task, run_fetch);
    return fetch;
}

static void read_ahead(struct tables *tables, guint position)
{
    const GArray *uses = tables->job->manifest->history.uses;
    guint end = MIN(position + READ_AHEAD, uses->len);
    guint at = position > tables->next_position + FETCHES_MAX ? position : tables->next_position;
    for (; at < end; at++) {
        container_id id = g_array_index(uses, struct container_use, at).container;
        struct fetch *fetch = ledger_find(tables->job->ledger, id) ? NULL : start_fetch(tables, id);
        if (fetch)
            g_queue_push_tail(&tables->fetches, fetch);
    }
    tables->next_position = MAX(tables->next_position, end);
    while (tables->fetches.length > FETCHES_MAX)
        end_fetch(tables, g_queue_pop_head(&tables->fetches));
}

struct tables *tables_new(struct job *job)
{
    struct tables *tables = g_new0(struct tables, 1);
    tables->job = job;
    tables->positions = g_hash_table_new(NULL, NULL);
    const GArray *uses = job->manifest->history.uses;
    for (guint i = 0; i < uses->len; i++)
        g_hash_table_insert(
            tables->positions,
            GSIZE_TO_POINTER(g_array_index(uses, struct container_use, i).container),
            GUINT_TO_POINTER(i + 1));
    read_ahead(tables, 0);
    return tables;
}

static struct fetch *obtain_fetch(struct tables *tables, container_id id)
{
    for (GList *link = tables->fetches.head; link; link = link->next) {
        struct fetch *fetch = link->data;
        if (fetch->record.id == id) {
            g_queue_delete_link(&tables->fetches, link);
            return fetch;
        }
    }
    return start_fetch(tables, id);
}

static enum status accept_fetch(struct tables *tables, const struct fetch *fetch, bool familiar,
                                struct error *error)
{
    struct job *job = tables->job;
    container_id id = fetch->record.id;
    const struct met *met = ledger_find(job->ledger, id);
    /* The version may already rely on one that was met before. */
    if (fetch->status != STATUS_OK && (fetch->status != STATUS_LOST || met))
        return fetch->error.status != STATUS_OK
                   ? error_copy(error, &fetch->error)
                   : error_set(error, STATUS_IO,
                               "a container was damaged during the backup; run it again");
    if (fetch->status == STATUS_LOST) {
        if (fetch->damaged)
            suspects_add(job->repo, id);
        ledger_add(job->ledger, &fetch->record, MET_UNUSABLE);
        return STATUS_OK;
    }
    if (!met)
        met = ledger_add(job->ledger, &fetch->record, MET_SHARED);
    enum rank rank = met->how == MET_OWN                     ? RANK_OWN
                     : !familiar                             ? RANK_STRANGER
                     : rewriter_is_sparse(job->rewriter, id) ? RANK_SPARSE
                                                             : RANK_FAMILIAR;
    locality_add(job->locality, id, fetch->table->chunks, fetch->table->chunk_count, rank);
    return STATUS_OK;
}

enum status tables_load(struct tables *tables, container_id id, struct error *error)
{
    struct job *job = tables->job;
    const struct met *met = ledger_find(job->ledger, id);
    if (met && (met->how == MET_UNUSABLE || locality_contains(job->locality, id)))
        return STATUS_OK;
    guint position = GPOINTER_TO_UINT(g_hash_table_lookup(tables->positions, GSIZE_TO_POINTER(id)));
    if (position > 0)
        read_ahead(tables, position - 1);
    struct fetch *fetch = obtain_fetch(tables, id);
    if (!fetch) {
        ledger_add(job->ledger, &(struct container_record){.id = id}, MET_UNUSABLE);
        return STATUS_OK;
    }
    workers_wait(io_of(tables), &fetch->task);
    enum status status = accept_fetch(tables, fetch, position > 0, error);
    end_fetch(tables, fetch);
    return status;
}

void tables_free(struct tables *tables)
{
    if (!tables)
        return;
    for (struct fetch *fetch; (fetch = g_queue_pop_head(&tables->fetches));)
        end_fetch(tables, fetch);
    g_hash_table_unref(tables->positions);
    g_free(tables);
}
