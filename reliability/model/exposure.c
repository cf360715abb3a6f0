#include "reliability/model/exposure.h"

#include "pool/container/frame.h"

#include <math.h>

enum {
    BLASTS_REMEMBERED = 1 << 19,
};

struct dependents {
    GArray *sites;
    unsigned replicate;
    bool is_bound; /* they may need only some of the sites */
    struct loss loss;
};

/* The place that the undeduplicated log has reached. */
struct log_end {
    uint32_t container;
    double container_room;
    uint64_t blast_number;
    int64_t blast_room;
    double blast_share; /* of the next blast, the part that is still to come */
};

struct exposure {
    const struct layout *layout;
    const struct orders *orders;
    const struct array *array;
    enum storage storage;
    unsigned replicates; /* in use */
    double growth;
    struct losses total;
    GPtrArray *groups; /* struct dependents */
    GHashTable *groups_by_sites;
    struct losses *sector_loss; /* by disk set */
    struct log_end log;
    double *log_ends; /* by container; only once a sample has asked for a position */

    /* Of the file being walked. */
    GArray *chunk_sites, *file_sites;
    GHashTable *blasts;  /* the keys of those it has chunks in */
    double *file_chance; /* by container: that a sector of it spoils the file */
};

static guint hash_sites(gconstpointer key)
{
    const struct dependents *group = key;
    const GArray *sites = group->sites;
    guint hash = group->replicate;
    for (guint i = 0; i < sites->len; i++) {
        struct site site = g_array_index(sites, struct site, i);
        hash = (hash * 1000003 + site.container) * 31 + site.copy + site.delta_copy * 7;
    }
    return hash;
}

static gboolean same_sites(gconstpointer left, gconstpointer right)
{
    const struct dependents *a = left, *b = right;
    return a->replicate == b->replicate && a->is_bound == b->is_bound &&
           a->sites->len == b->sites->len &&
           memcmp(a->sites->data, b->sites->data, a->sites->len * sizeof(struct site)) == 0;
}

static void free_dependents(gpointer dependents)
{
    g_array_unref(((struct dependents *)dependents)->sites);
    g_free(dependents);
}

static double content_size(const struct layout *layout, uint32_t container)
{
    const struct container_record *record = &layout_container(layout, container)->record;
    return record->kind == CONTAINER_CONTENT ? record->raw_size : 0;
}

static double deduplication_ratio(const struct layout *layout)
{
    double given = 0, stored = 0;
    for (guint i = 0; i < layout->versions->len; i++) {
        const struct version *version = layout_version(layout, i).version;
        given += (double)(version->bytes - version->header_bytes);
    }
    for (uint32_t container = 0; container < layout->containers->len; container++)
        stored += content_size(layout, container);
    return given > 0 && stored > 0 ? given / stored : 1;
}

struct exposure *exposure_new(const struct orders *orders, const struct array *array,
                              enum storage storage)
{
    const struct layout *layout = orders->layout;
    struct exposure *exposure = g_new(struct exposure, 1);
    *exposure = (struct exposure){
        .layout = layout,
        .orders = orders,
        .array = array,
        .storage = storage,
        .replicates = layout->sample_size > 0 ? SAMPLE_REPLICATES : 1,
        .log = {.blast_share = 1},
        .growth = storage == STORAGE_UNDEDUPLICATED ? deduplication_ratio(layout) : 1,
        .groups = g_ptr_array_new_with_free_func(free_dependents),
        .groups_by_sites = g_hash_table_new(hash_sites, same_sites),
        .sector_loss = g_new0(struct losses, array->sets->len),
        .chunk_sites = sites_new(),
        .file_sites = sites_new(),
        .blasts = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL),
        .file_chance = g_new0(double, layout->containers->len),
    };
    return exposure;
}

/* Counts one chunk or file, of `size` bytes. The metric for bytes follows the one for numbers. */
static void count(struct loss *loss, enum metric number, double size, double chance)
{
    loss->of[number] += chance;
    loss->of[number + 1] += chance * size;
}

static void add_dependent(struct exposure *exposure, const struct dependents *one)
{
    struct dependents *group = g_hash_table_lookup(exposure->groups_by_sites, one);
    if (group) {
        loss_add(&group->loss, &one->loss, 1);
        return;
    }
    group = g_memdup2(one, sizeof *one);
    group->sites = sites_copy(one->sites);
    g_ptr_array_add(exposure->groups, group);
    g_hash_table_add(exposure->groups_by_sites, group);
}

/* A chunk or a file. */
struct item {
    enum metric number;
    double size;
    const struct weights *weights;
    bool sites_are_bound, chance_is_bound;
};

static void depend(struct exposure *exposure, GArray *sites, const struct item *item)
{
    for (unsigned i = 0; i < exposure->replicates; i++) {
        if (item->weights->of[i] == 0)
            continue;
        struct dependents one = {sites, i, .is_bound = item->sites_are_bound};
        count(&one.loss, item->number, item->size, item->weights->of[i]);
        loss_add(&exposure->total.replicates[i], &one.loss, 1);
        if (sites->len > 0)
            add_dependent(exposure, &one);
    }
}

/* `chance` is that of a bad sector in the container spoiling the item. */
static void risk(struct exposure *exposure, uint32_t container, const struct item *item,
                 double chance)
{
    const struct berth *berth = array_berth(exposure->array, container);
    if (berth->bytes == 0)
        return;
    struct losses *losses = &exposure->sector_loss[berth->set];
    chance *= berth->bytes / (double)array_set(exposure->array, berth->set)->bytes;
    double all = 0;
    for (unsigned i = 0; i < exposure->replicates; i++) {
        count(&losses->replicates[i], item->number, item->size, chance * item->weights->of[i]);
        all += item->weights->of[i];
    }
    if (item->chance_is_bound)
        count(&losses->doubtful, item->number, item->size, chance * all);
}

/* The container in which the undeduplicated log has this position. */
static uint32_t find_in_log(struct exposure *exposure, double position)
{
    uint32_t low = 0, high = exposure->layout->containers->len - 1;
    if (!exposure->log_ends) {
        exposure->log_ends = g_new0(double, high + 1);
        for (uint32_t i = 1; i <= high; i++)
            exposure->log_ends[i] =
                exposure->log_ends[i - 1] + content_size(exposure->layout, i) * exposure->growth;
    }
    position = fmin(position, exposure->log_ends[high] - 1);
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (exposure->log_ends[middle] > position)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

void exposure_seek(struct exposure *exposure, uint64_t position, double frame_left)
{
    struct log_end *log = &exposure->log;
    log->container = find_in_log(exposure, (double)position);
    log->container_room = exposure->log_ends[log->container] - (double)position;
    log->blast_room = 0;
    log->blast_share = frame_left;
}

/* Moves a chunk to the end of the undeduplicated log, and gives the key of its blast. */
static uint64_t append_to_log(struct exposure *exposure, struct walk_chunk *chunk)
{
    struct log_end *log = &exposure->log;
    for (uint32_t next = log->container + 1;
         log->container_room <= 0 && next < exposure->layout->containers->len; next++) {
        if (content_size(exposure->layout, next) > 0) {
            log->container = next;
            log->container_room += content_size(exposure->layout, next) * exposure->growth;
        }
    }
    if (log->blast_room <= 0) {
        log->blast_number++;
        log->blast_room = (int64_t)(chunk->facts.blast_size * log->blast_share);
        log->blast_share = 1;
    }
    log->container_room -= chunk->facts.length;
    log->blast_room -= chunk->facts.length;
    chunk->site.container = log->container;
    return log->blast_number;
}

static struct site as_stored(const struct exposure *exposure, struct site site)
{
    if (exposure->storage != STORAGE_ACTUAL)
        site.copy = site.delta_copy = LAYOUT_NOWHERE;
    return site;
}

static void expose_to_sectors(struct exposure *exposure, const struct walk_chunk *chunk,
                              const struct item *item, uint64_t blast)
{
    uint32_t container = chunk->site.container;
    double size = content_size(exposure->layout, container) * exposure->growth;
    if (chunk->site.copy != LAYOUT_NOWHERE || chunk->site.delta_copy != LAYOUT_NOWHERE || size == 0)
        return;
    double chance = fmin(1, chunk->facts.blast_size / size);
    risk(exposure, container, item, chance);
    /* Forgetting can only overstate the chance for a huge file. */
    if (g_hash_table_size(exposure->blasts) == BLASTS_REMEMBERED)
        g_hash_table_remove_all(exposure->blasts);
    if (g_hash_table_add(exposure->blasts, g_memdup2(&blast, sizeof blast)))
        exposure->file_chance[container] += chance;
}

static uint64_t blast_key(const struct exposure *exposure, const struct walk_chunk *chunk)
{
    return (uint64_t)chunk->facts.blast_first * exposure->layout->containers->len +
           chunk->site.container;
}

/* A bad sector under a base spoils the delta too. */
static void expose_bases(struct exposure *exposure, const struct walk_chunk *chunk,
                         const struct item *item)
{
    uint64_t last = 0;
    for (unsigned i = 0; i < chunk->base_count; i++) {
        struct walk_chunk base = {.site = as_stored(exposure, chunk->bases[i].site),
                                  .facts = chunk->bases[i].facts};
        if (blast_key(exposure, &base) != last)
            expose_to_sectors(exposure, &base, item, blast_key(exposure, &base));
        last = blast_key(exposure, &base);
    }
}

void exposure_add_chunk(struct exposure *exposure, const struct walk_chunk *chunk,
                        const struct weights *weights)
{
    struct item item = {METRIC_CHUNKS, chunk->facts.length, .weights = weights};
    struct walk_chunk stored = *chunk;
    stored.site = as_stored(exposure, chunk->site);
    uint64_t blast = blast_key(exposure, chunk);
    g_array_set_size(exposure->chunk_sites, 0);
    if (exposure->storage == STORAGE_UNDEDUPLICATED) {
        if (chunk->base_count > 0)
            stored.facts.blast_size = chunk->bases[0].facts.blast_size;
        blast = append_to_log(exposure, &stored);
        sites_add(exposure->chunk_sites, stored.site);
    } else {
        expose_bases(exposure, chunk, &item);
        for (guint i = 0; i < chunk->needs->len; i++)
            sites_add(exposure->chunk_sites,
                      as_stored(exposure, g_array_index(chunk->needs, struct site, i)));
    }
    depend(exposure, exposure->chunk_sites, &item);
    sites_add_all(exposure->file_sites, exposure->chunk_sites);
    expose_to_sectors(exposure, &stored, &item, blast);
}

static void expose_whole(struct exposure *exposure, struct site site)
{
    if (site.copy == LAYOUT_NOWHERE && site.delta_copy == LAYOUT_NOWHERE)
        exposure->file_chance[site.container] = 1;
}

static void add_metadata(struct exposure *exposure, const GArray *metadata)
{
    for (guint i = 0; i < metadata->len && exposure->storage != STORAGE_UNDEDUPLICATED; i++) {
        struct site site = as_stored(exposure, g_array_index(metadata, struct site, i));
        sites_add(exposure->file_sites, site);
        expose_whole(exposure, site);
    }
}

/* `item` is NULL for content that is no file. */
static void close_file(struct exposure *exposure, const struct item *item)
{
    GArray *sites = exposure->file_sites;
    for (guint i = 0; i < sites->len; i++) {
        uint32_t container = g_array_index(sites, struct site, i).container;
        if (item)
            risk(exposure, container, item, fmin(1, exposure->file_chance[container]));
        exposure->file_chance[container] = 0;
    }
    if (item && exposure->layout->sample_size > 0)
        orders_thin(exposure->orders, sites);
    if (item)
        depend(exposure, sites, item);
    g_array_set_size(sites, 0);
    g_hash_table_remove_all(exposure->blasts);
}

void exposure_add_file(struct exposure *exposure, const struct walk_file *file,
                       const struct weights *weights)
{
    struct item item = {METRIC_FILES, (double)file->size, .weights = weights};
    add_metadata(exposure, file->metadata);
    close_file(exposure, file->counts ? &item : NULL);
}

/* The frames at the two ends reach beyond the file. */
static void add_log_range(struct exposure *exposure, double start, double end)
{
    uint32_t last = find_in_log(exposure, end - 1);
    for (uint32_t place = find_in_log(exposure, start); place <= last; place++) {
        double size = content_size(exposure->layout, place) * exposure->growth;
        double overlap =
            fmin(end, exposure->log_ends[place]) - fmax(start, exposure->log_ends[place] - size);
        if (size == 0)
            continue;
        g_array_append_vals(exposure->file_sites, &(struct site){.container = place}, 1);
        exposure->file_chance[place] = (overlap + 2.0 * FRAME_TARGET) / size;
    }
}

void exposure_add_long_file(struct exposure *exposure, const struct long_file *file,
                            const struct weights *weights)
{
    bool in_log = exposure->storage == STORAGE_UNDEDUPLICATED;
    add_metadata(exposure, file->metadata);
    if (in_log)
        add_log_range(exposure, (double)file->position, (double)(file->position + file->size));
    for (guint i = 0; i < file->sites->len && !in_log; i++) {
        struct site site = as_stored(exposure, g_array_index(file->sites, struct site, i));
        g_array_append_val(exposure->file_sites, site);
        expose_whole(exposure, site);
    }
    close_file(exposure, &(struct item){METRIC_FILES, (double)file->size, weights,
                                        file->is_bound && !in_log, true});
}

const struct losses *exposure_total(const struct exposure *exposure)
{
    return &exposure->total;
}

void exposure_mark(const struct exposure *exposure, bool *named)
{
    for (guint i = 0; i < exposure->groups->len; i++)
        sites_mark(((const struct dependents *)exposure->groups->pdata[i])->sites, named);
}

double exposure_growth(const struct exposure *exposure)
{
    return exposure->growth;
}

struct losses exposure_loss(const struct exposure *exposure, const bool *lost)
{
    struct losses losses = {0};
    for (guint i = 0; i < exposure->groups->len; i++) {
        const struct dependents *group = g_ptr_array_index(exposure->groups, i);
        if (!sites_any_lost(group->sites, lost))
            continue;
        loss_add(&losses.replicates[group->replicate], &group->loss, 1);
        if (group->is_bound)
            loss_add(&losses.doubtful, &group->loss, 1);
    }
    return losses;
}

const struct losses *exposure_sector_loss(const struct exposure *exposure, uint32_t set)
{
    return &exposure->sector_loss[set];
}

void exposure_free(struct exposure *exposure)
{
    if (!exposure)
        return;
    g_hash_table_unref(exposure->groups_by_sites);
    g_ptr_array_unref(exposure->groups);
    g_free(exposure->sector_loss);
    g_free(exposure->log_ends);
    g_array_unref(exposure->chunk_sites);
    g_array_unref(exposure->file_sites);
    g_hash_table_unref(exposure->blasts);
    g_free(exposure->file_chance);
    g_free(exposure);
}
