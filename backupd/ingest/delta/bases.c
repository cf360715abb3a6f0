#include "backupd/ingest/delta/bases.h"

#include "backupd/ingest/delta/base_frames.h"
#include "backupd/ingest/writer/scope.h"
#include "backupd/ingest/writer/table_prefetch.h"
#include "base/units.h"

/* In a stream that is largely deltas, bases from many different nights are read side by side. */
#define CACHE_SMALL (16 * MIB)
#define CACHE_LARGE (40 * MIB)
#define MANY_DELTAS (256 * MIB)

enum {
    FRAMES_LEAST = 3,
    FRAMES_SMALL = 14,
    FRAMES_LARGE = 40,
    /* How many bytes may be decompressed for each stored byte that a delta could save. */
    COST_PER_SAVED = 320,
};

/* A container that the last backup used less than this gives no more bases. What changes is then
 * stored whole, and the container falls out of use instead of being kept for a few chunks. */
static const double UTILIZATION_MIN = 0.4;

struct bases {
    struct version_writer *writer;
    struct chunk_reader *reader;
    struct base_frames *frames;
    GHashTable *retired; /* ids of the containers that give no more bases */
    GArray *needs;
    bool loading;
    unsigned frames_wanted; /* 0 once their memory was asked for */
    uint64_t reserved;
    uint64_t last_deltas; /* the bytes that the last backup had in deltas */
};

static void distrust(struct bases *bases, container_id id, const struct error *cause)
{
    struct used_container *usage = container_usage_find(bases->writer->usage, id);
    if (usage && usage->how == USAGE_SHARED && !usage->distrusted) {
        usage->distrusted = true;
        table_prefetch_report(bases->writer, id, cause);
    }
}

/* The lease comes first, so that compaction cannot change what is read. */
static enum status load_container(void *context, container_id id, bool table_only,
                                  struct container **out, struct error *error)
{
    struct bases *bases = context;
    struct version_writer *writer = bases->writer;
    bases->loading = true;
    enum status status = table_prefetch_vet(writer->tables, id, error);
    bases->loading = false;
    TRY(status);
    const struct used_container *usage = container_usage_find(writer->usage, id);
    if (usage->how == USAGE_UNUSABLE)
        return error_set(error, STATUS_LOST, "a delta needs a container that cannot be used");
    struct stripe_health health;
    if (usage->how == USAGE_OWN && !usage->checkpointed) /* the catalog does not know it yet */
        return stripe_read(out, repo_pool(writer->repo), &usage->record, &health, error);
    status = repo_read_container(out, writer->repo, id, table_only, &health, error);
    if (status != STATUS_OK || health.bad)
        distrust(bases, id, health.bad ? &health.cause : error);
    return status;
}

struct bases *bases_new(struct version_writer *writer)
{
    struct bases *bases = g_new(struct bases, 1);
    *bases = (struct bases){
        .writer = writer,
        .frames = base_frames_new(pool_cpu(repo_pool(writer->repo)), FRAMES_LEAST),
        .retired = g_hash_table_new(NULL, NULL),
        .needs = g_array_new(false, false, sizeof(struct need)),
    };
    const GArray *uses = writer->manifest->history.uses;
    for (guint i = 0; i < uses->len; i++) {
        struct container_use use = g_array_index(uses, struct container_use, i);
        struct container_record record;
        struct error ignored;
        if (repo_container(writer->repo, use.container, &record, &ignored) != STATUS_OK)
            continue;
        if (use.used_bytes < UTILIZATION_MIN * record.raw_size)
            g_hash_table_add(bases->retired, GSIZE_TO_POINTER(use.container));
        bases->last_deltas += record.flags & RECORD_DELTAS ? use.used_bytes : 0;
    }
    struct error refused;
    bool large = bases->last_deltas > MIN(MANY_DELTAS, writer->manifest->history.bytes / 8) + MIB &&
                 observer_reserve(writer->observer, CACHE_LARGE - CACHE_SMALL, "deltas",
                                  &refused) == STATUS_OK;
    bases->reserved = large ? CACHE_LARGE - CACHE_SMALL : 0;
    bases->frames_wanted = large ? FRAMES_LARGE : FRAMES_SMALL;
    struct table_cache_options cache = {CACHE_SMALL + bases->reserved, load_container, bases};
    bases->reader = chunk_reader_new(writer->repo, &cache);
    return bases;
}

void bases_use_as_base(struct bases *bases, struct chunk_address address, uint32_t length)
{
    container_usage_need(container_usage_find(bases->writer->usage, address.container),
                         address.number, length);
}

/* Fills `bases->needs`, all of whose containers are then leased and sound. */
static enum status list_needs(struct bases *bases, const struct chunk_entry *delta,
                              struct error *error)
{
    TRY(chunk_reader_check_bases(bases->reader, delta, error));
    bool complete = true;
    TRY(forward_bases(chunk_reader_tables(bases->reader), *delta, g_array_set_size(bases->needs, 0),
                      &complete, error));
    return complete ? STATUS_OK : error_set(error, STATUS_LOST, "a delta's base cannot be found");
}

static enum status use_needs(struct bases *bases, const struct chunk_entry *delta,
                             struct error *error)
{
    TRY(list_needs(bases, delta, error));
    for (guint i = 0; i < bases->needs->len; i++) {
        struct need need = g_array_index(bases->needs, struct need, i);
        struct chunk base = {0};
        if (need.kind == NEED_BASE)
            TRY(chunk_reader_entry(bases->reader, need.address, &base, error));
        bases_use_as_base(bases, need.address, base.entry.length);
    }
    return STATUS_OK;
}

bool bases_screen(struct bases *bases, struct container *table)
{
    const struct used_container *usage = container_usage_find(bases->writer->usage, table->id);
    if (!(usage->record.flags & RECORD_DELTAS))
        return true;
    if (bases->loading)
        return false;
    for (uint32_t n = 0; n < table->chunk_count; n++) {
        struct chunk_entry *entry = &table->chunks[n];
        struct error ignored;
        /* A backup that is resumed uses all that it had stored. */
        if (chunk_is_delta(entry) &&
            (usage->how == USAGE_OWN
                 ? use_needs(bases, entry, &ignored)
                 : chunk_reader_check_bases(bases->reader, entry, &ignored)) != STATUS_OK)
            *entry = (struct chunk_entry){.state = CHUNK_DROPPED};
    }
    return true;
}

bool bases_may_be_delta(const struct bases *bases, struct chunk_address address)
{
    return container_usage_find(bases->writer->usage, address.container)->record.flags &
           RECORD_DELTAS;
}

enum status bases_use(struct bases *bases, struct chunk_address address, struct error *error)
{
    if (!bases_may_be_delta(bases, address))
        return STATUS_OK;
    /* Parity is added where it lies, since copies of its chunks would be whole. */
    container_usage_find(bases->writer->usage, address.container)->in_place = true;
    struct chunk chunk;
    TRY(chunk_reader_entry(bases->reader, address, &chunk, error));
    return chunk_is_delta(&chunk.entry) ? use_needs(bases, &chunk.entry, error) : STATUS_OK;
}

/* Leaves `bases->needs` empty for a whole chunk. False if they cannot be listed. */
static bool list_needs_at(struct bases *bases, struct chunk_address address)
{
    struct chunk chunk;
    struct error ignored;
    g_array_set_size(bases->needs, 0);
    return !bases_may_be_delta(bases, address) ||
           (chunk_reader_entry(bases->reader, address, &chunk, &ignored) == STATUS_OK &&
            (!chunk_is_delta(&chunk.entry) ||
             list_needs(bases, &chunk.entry, &ignored) == STATUS_OK));
}

static bool is_distrusted(const struct bases *bases, container_id id)
{
    return container_usage_find(bases->writer->usage, id)->distrusted;
}

/* Another stream's delta would bring in its bases, which a limited caller may know nothing of. */
bool bases_refuse(struct bases *bases, struct chunk_address address)
{
    if (is_distrusted(bases, address.container) || !list_needs_at(bases, address))
        return true;
    for (guint i = 0; i < bases->needs->len; i++)
        if (is_distrusted(bases, g_array_index(bases->needs, struct need, i).address.container))
            return true;
    return bases->needs->len > 0 && !scope_has_chunk(bases->writer->scope, address);
}

struct chunk_address bases_rewrite_address(struct bases *bases, struct chunk_address address)
{
    if (!list_needs_at(bases, address))
        return address;
    for (guint i = 0; i < bases->needs->len; i++) {
        struct need need = g_array_index(bases->needs, struct need, i);
        if (need.kind == NEED_BASE &&
            rewriter_is_sparse(bases->writer->rewriter, need.address.container))
            return need.address;
    }
    return address;
}

const struct container *bases_table(struct bases *bases, container_id id)
{
    struct cached_container *cached;
    struct error ignored;
    enum status status =
        table_cache_get(&cached, chunk_reader_tables(bases->reader), id, CACHE_TABLE, &ignored);
    return status == STATUS_OK ? cached->container : NULL;
}

/* Where a base lies. */
struct base_site {
    struct base_frame *frame; /* NULL if its container could not be read */
    uint32_t end;             /* of its bytes in the frame */
    uint32_t cost;            /* the bytes up to there that nobody has asked for yet */
};

static bool may_give_bases(const struct bases *bases, container_id id)
{
    return !g_hash_table_contains(bases->retired, GSIZE_TO_POINTER(id)) &&
           !rewriter_is_sparse(bases->writer->rewriter, id) && !is_distrusted(bases, id);
}

/* Left until a base is read, since many backups read none. A refusal costs only speed. */
static void reserve_frames(struct bases *bases)
{
    struct error refused;
    uint64_t memory = (uint64_t)(bases->frames_wanted - FRAMES_LEAST) * BASE_FRAME_MEMORY;
    if (observer_reserve(bases->writer->observer, memory, "deltas", &refused) == STATUS_OK) {
        bases->reserved += memory;
        base_frames_grow(bases->frames, bases->frames_wanted);
    }
    bases->frames_wanted = 0;
}

/* Reads the whole container rather than the one frame. Its checksums then show any damage while the
 * backup can still store what it needs of it again. */
static struct base_frame *load_frame(struct bases *bases, const struct chunk *base)
{
    struct cached_container *cached;
    struct error ignored;
    struct chunk_address address = base->address;
    if (table_cache_get(&cached, chunk_reader_tables(bases->reader), address.container, CACHE_DATA,
                        &ignored) != STATUS_OK ||
        address.number >= cached->container->chunk_count)
        return NULL;
    if (bases->frames_wanted > 0)
        reserve_frames(bases);
    const struct frame *frame = container_frame_of(cached->container, address.number);
    return frame->bytes && frame->raw_size == base->frame.raw_size
               ? base_frames_add(bases->frames, address.container, frame)
               : NULL;
}

static enum base_outcome locate(struct bases *bases, struct chunk_address address, uint32_t length,
                                struct chunk *base, struct base_site *site)
{
    struct error ignored;
    if (chunk_reader_entry(bases->reader, address, base, &ignored) != STATUS_OK ||
        !chunk_is_whole(&base->entry) || !may_give_bases(bases, base->address.container))
        return BASE_UNFIT;
    const struct container *table = bases_table(bases, base->address.container);
    if (!table)
        return BASE_UNFIT;
    const struct frame *frame = &base->frame;
    *site = (struct base_site){.frame = base_frames_find(bases->frames, table->id, frame)};
    for (uint32_t n = frame->first_chunk; n <= base->address.number; n++)
        site->end += chunk_stored_size(&table->chunks[n]);
    if (frame->size < frame->raw_size)
        site->cost = site->end - MIN(site->end, base_frames_asked(site->frame));
    if (length > 0 &&
        site->cost > (uint64_t)COST_PER_SAVED * length * frame->size / frame->raw_size)
        return BASE_COSTLY;
    site->frame = site->frame ? site->frame : load_frame(bases, base);
    return BASE_GIVEN;
}

bool bases_prepare(struct bases *bases, struct chunk_address address, uint32_t length)
{
    struct chunk base;
    struct base_site site;
    if (locate(bases, address, length, &base, &site) != BASE_GIVEN || !site.frame || site.cost == 0)
        return false;
    base_frames_prepare(bases->frames, site.frame, site.end);
    return true;
}

/* Where something is wrong, the reader finds out what. */
static bool read_checked(struct bases *bases, struct chunk_address address, struct chunk *out)
{
    struct error cause;
    if (chunk_reader_read_original(bases->reader, address, out, &cause) == STATUS_OK)
        return true;
    distrust(bases, address.container, &cause);
    return false;
}

void bases_examine(struct bases *bases, struct chunk_address address)
{
    struct chunk chunk;
    read_checked(bases, address, &chunk);
}

enum base_outcome bases_read(struct bases *bases, struct chunk_address address, uint32_t length,
                             struct chunk *out)
{
    struct base_site site;
    enum base_outcome outcome = locate(bases, address, length, out, &site);
    if (outcome != BASE_GIVEN)
        return outcome;
    struct chunk_address found = out->address;
    const uint8_t *raw = site.frame ? base_frames_read(bases->frames, site.frame, site.end) : NULL;
    out->bytes = raw ? raw + site.end - out->entry.length : NULL;
    bool given = raw || read_checked(bases, found, out);
    return given && !is_distrusted(bases, found.container) ? BASE_GIVEN : BASE_UNFIT;
}

bool bases_had_deltas(const struct bases *bases)
{
    return bases->last_deltas > 0;
}

uint64_t bases_work(const struct bases *bases)
{
    return chunk_reader_work(bases->reader) + base_frames_work(bases->frames);
}

void bases_free(struct bases *bases)
{
    if (!bases)
        return;
    observer_release(bases->writer->observer, bases->reserved);
    base_frames_free(bases->frames);
    chunk_reader_free(bases->reader);
    g_hash_table_unref(bases->retired);
    g_array_unref(bases->needs);
    g_free(bases);
}
