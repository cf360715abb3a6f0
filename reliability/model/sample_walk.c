#include "reliability/model/sample_walk.h"

#include <math.h>

/* Past either limit, a long file is taken to depend on all that its version does. */
enum {
    FILE_SITES_MAX = 4096,
    TABLES_PER_POINT = 2, /* read to learn the bases and forwards of long files */
};

/* A lane, read run by run. */
struct runs {
    struct recipe_cursor *cursor;
    struct run last;
    uint64_t end; /* of `last` in the lane */
};

struct file {
    uint64_t offset, size;   /* in LANE_CONTENT */
    uint64_t header_end;     /* in LANE_HEADERS */
    double position, length; /* on the sample's line */
    const struct sample_point *points, *points_end;
};

struct sampler {
    struct layout *layout;
    const struct sample *sample;
    struct exposure *const *exposures;
    uint64_t tables_left;

    /* Of the version being read. */
    struct container_users_user user;
    uint64_t content_before;               /* of all earlier versions */
    const struct sample_point *next, *end; /* its points that are still to be looked up */
    struct walk *chunks;
    struct runs lanes[LANES];
    GArray *metadata;
    GArray *version_sites; /* from the manifest; empty until they are needed */
};

static double depth_of(const struct file *file, const struct sample_point *point)
{
    return (point->position - file->position) / file->length * (double)file->size;
}

/* Where in LANE_CONTENT the point lies. */
static uint64_t offset_of(const struct file *file, const struct sample_point *point)
{
    return file->offset + MIN((uint64_t)depth_of(file, point), file->size - 1);
}

static struct weights file_weights(const struct file *file)
{
    struct weights weights = {0};
    for (const struct sample_point *point = file->points; point < file->points_end; point++)
        weights.of[point->replicate] += point->spacing / file->length;
    return weights;
}

/* `depth` only has to be spread evenly over its fractions, which decide where frames begin. */
static void seek(const struct sampler *sampler, uint64_t offset, double depth)
{
    exposure_seek(sampler->exposures[STORAGE_UNDEDUPLICATED], sampler->content_before + offset,
                  1 - (depth - floor(depth)));
}

static void close_file(const struct sampler *sampler, const struct file *file, bool counts)
{
    struct weights weights = counts ? file_weights(file) : (struct weights){0};
    struct walk_file closed = {.size = file->size, .counts = counts, .metadata = sampler->metadata};
    for (enum storage storage = 0; storage < STORAGES; storage++)
        exposure_add_file(sampler->exposures[storage], &closed, &weights);
}

/* Adds the chunk at `*offset`, for those points from `*point` on that hit it, and passes both. */
static enum status add_chunk(const struct sampler *sampler, const struct file *file,
                             uint64_t *offset, const struct sample_point **point,
                             struct error *error)
{
    struct walk_chunk chunk;
    TRY(walk_chunk_at(sampler->chunks, *offset, file->offset + file->size, &chunk, error));
    *offset = chunk.offset + chunk.facts.length;
    double length = file->length * chunk.facts.length / (double)file->size;
    struct weights weights = {0};
    for (; *point < file->points_end && offset_of(file, *point) < *offset; ++*point)
        weights.of[(*point)->replicate] += (*point)->spacing / length;
    for (enum storage storage = 0; storage < STORAGES; storage++)
        exposure_add_chunk(sampler->exposures[storage], &chunk, &weights);
    return STATUS_OK;
}

static enum status add_short_file(const struct sampler *sampler, const struct file *file,
                                  struct error *error)
{
    const struct sample_point *point = file->points;
    seek(sampler, file->offset, depth_of(file, point));
    for (uint64_t offset = file->offset; offset < file->offset + file->size;)
        TRY(add_chunk(sampler, file, &offset, &point, error));
    close_file(sampler, file, true);
    return STATUS_OK;
}

static enum status next_run(struct runs *runs, struct error *error)
{
    TRY(recipe_next_run(runs->cursor, &runs->last, error));
    runs->end += runs->last.bytes;
    return runs->last.count > 0 ? STATUS_OK
                                : error_set(error, STATUS_LOST, "the recipe ends too soon");
}

static enum status pass_headers(struct sampler *sampler, uint64_t end, struct error *error)
{
    struct runs *runs = &sampler->lanes[LANE_HEADERS];
    while (runs->end < end) {
        TRY(next_run(runs, error));
        sites_of_run(sampler->metadata, sampler->layout, runs->last, recipe_needs(runs->cursor));
    }
    return STATUS_OK;
}

static bool has_links(const struct sampler *sampler, container_id id)
{
    const struct placed *placed =
        layout_container(sampler->layout, layout_find(sampler->layout, id));
    return placed->record.flags & (RECORD_FORWARDS | RECORD_DELTAS);
}

/* Leaves `sites` empty if they are too many, or too costly to learn. */
static enum status list_sites(GArray *sites, struct sampler *sampler, const struct file *file,
                              struct error *error)
{
    struct runs *runs = &sampler->lanes[LANE_CONTENT];
    if (runs->end > file->offset)
        sites_of_run(sites, sampler->layout, runs->last, recipe_needs(runs->cursor));
    else
        TRY(recipe_skip_runs(runs->cursor, file->offset, &runs->end, error));
    while (runs->end < file->offset + file->size) {
        TRY(next_run(runs, error));
        guint known = sites->len;
        if (runs->end > file->offset)
            sites_of_run(sites, sampler->layout, runs->last, recipe_needs(runs->cursor));
        bool is_read = sites->len > known && has_links(sampler, runs->last.container);
        if (sites->len > FILE_SITES_MAX || (is_read && sampler->tables_left == 0)) {
            g_array_set_size(sites, 0);
            break;
        }
        sampler->tables_left -= is_read;
    }
    return STATUS_OK;
}

static void close_long_file(const struct sampler *sampler, const struct file *file,
                            const GArray *sites, bool is_bound)
{
    struct weights weights = file_weights(file);
    struct long_file closed = {sampler->content_before + file->offset, file->size,
                               sampler->metadata, sites, is_bound};
    for (enum storage storage = 0; storage < STORAGES; storage++)
        exposure_add_long_file(sampler->exposures[storage], &closed, &weights);
}

static uint64_t content_of(const struct version *version)
{
    return version->bytes - version->header_bytes;
}

static enum status add_long_file(struct sampler *sampler, const struct file *file,
                                 struct error *error)
{
    for (const struct sample_point *point = file->points; point < file->points_end;) {
        uint64_t offset = offset_of(file, point);
        TRY(observer_check(sampler->layout->observer, error));
        seek(sampler, offset, 0);
        TRY(add_chunk(sampler, file, &offset, &point, error));
    }
    close_file(sampler, file, false);

    const struct version *version = sampler->user.version;
    bool is_all = file->size == content_of(version);
    g_autoptr(GArray) sites = sites_new();
    if (!is_all)
        TRY(list_sites(sites, sampler, file, error));
    if (sites->len == 0 && sampler->version_sites->len == 0)
        sites_of_manifest(sampler->version_sites, NULL, sampler->layout, sampler->user.stream,
                          version);
    close_long_file(sampler, file, sites->len > 0 ? sites : sampler->version_sites,
                    sites->len == 0 && (!is_all || sampler->layout->has_copies));
    return STATUS_OK;
}

/* Moves `file` on to the next stretch, and adds it if points hit it. */
static enum status pass_file(struct sampler *sampler, struct file *file, struct stretch stretch,
                             struct error *error)
{
    *file = (struct file){
        .offset = file->offset + file->size,
        .size = stretch.content_bytes,
        .header_end = file->header_end + stretch.header_bytes,
        .position = sample_length(sampler->sample, file->header_end, file->offset + file->size),
        .points = sampler->next,
        .points_end = sampler->next};
    double end = sample_length(sampler->sample, file->header_end, file->offset + file->size);
    file->length = end - file->position;
    while (file->points_end < sampler->end && file->points_end->position < end)
        file->points_end++;
    if (file->points < file->points_end && file->size > 0) {
        TRY(observer_check(sampler->layout->observer, error));
        TRY(pass_headers(sampler, file->header_end, error));
        TRY(file->size > SAMPLE_WALK_FILE_MAX ? add_long_file(sampler, file, error)
                                              : add_short_file(sampler, file, error));
    }
    sampler->next = file->points_end;
    return STATUS_OK;
}

static enum status pass_files(struct sampler *sampler, struct recipe *recipe, struct error *error)
{
    const struct version *version = sampler->user.version;
    struct file file = {0};
    if (version->input != INPUT_TAR) {
        struct stretch all = {.header_bytes = version->header_bytes,
                              .content_bytes = content_of(version)};
        return pass_file(sampler, &file, all, error);
    }
    AUTO(recipe_cursor) *stretches = recipe_stretches(recipe);
    struct stretch stretch, next;
    TRY(recipe_next_stretch(stretches, &next, error));
    while (sampler->next < sampler->end && next.header_bytes + next.content_bytes > 0) {
        stretch = next;
        TRY(recipe_next_stretch(stretches, &next, error));
        while (next.header_bytes == 0 && next.content_bytes > 0) {
            stretch.content_bytes += next.content_bytes;
            TRY(recipe_next_stretch(stretches, &next, error));
        }
        TRY(pass_file(sampler, &file, stretch, error));
    }
    return STATUS_OK;
}

static enum status follow_recipe(struct sampler *sampler, struct error *error)
{
    AUTO(recipe) *recipe = NULL;
    TRY(layout_open_recipe(&recipe, sampler->layout, sampler->user.stream, sampler->user.version,
                           error));
    sites_of_recipe(sampler->metadata, sampler->layout, recipe);
    AUTO(walk) *chunks = walk_new(sampler->layout, recipe);
    sampler->chunks = chunks;
    for (enum lane lane = 0; lane < LANES; lane++)
        sampler->lanes[lane] = (struct runs){.cursor = recipe_runs(recipe, lane)};
    enum status status = pass_files(sampler, recipe, error);
    for (enum lane lane = 0; lane < LANES; lane++)
        recipe_cursor_free(sampler->lanes[lane].cursor);
    return status;
}

/* With its recipe lost, a version counts as one lost file. */
static void add_lost_rest(const struct sampler *sampler)
{
    const struct version *version = sampler->user.version;
    struct file file = {
        .size = content_of(version),
        .length = sample_length(sampler->sample, version->header_bytes, content_of(version)),
        .points = sampler->next,
        .points_end = sampler->end};
    sites_add(sampler->metadata, (struct site){0});
    close_file(sampler, &file, true);
}

static enum status sample_version(struct sampler *sampler, struct error *error)
{
    g_autoptr(GArray) metadata = sites_new();
    g_autoptr(GArray) version_sites = sites_new();
    sampler->metadata = metadata;
    sampler->version_sites = version_sites;
    enum status status = follow_recipe(sampler, error);
    if (status == STATUS_LOST)
        add_lost_rest(sampler);
    return layout_excuse(sampler->layout, status);
}

enum status sample_walk(struct layout *layout, const struct sample *sample,
                        struct exposure *const *exposures, struct error *error)
{
    struct sampler sampler = {layout, sample, exposures,
                              .tables_left = TABLES_PER_POINT * layout->sample_size};
    const struct sample_point *points = (const struct sample_point *)sample->points->data;
    for (guint place = 0, done = 0; done < sample->points->len; place++) {
        guint first = done;
        while (done < sample->points->len && points[done].version == place)
            done++;
        sampler.user = layout_version(layout, place);
        sampler.next = points + first;
        sampler.end = points + done;
        if (done > first) {
            observer_progress(layout->observer, "sampling", 0, 0);
            TRY(sample_version(&sampler, error));
        }
        sampler.content_before += content_of(sampler.user.version);
    }
    return STATUS_OK;
}
