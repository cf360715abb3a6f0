#include "reliability/model/survey.h"

#include "reliability/model/sample_walk.h"

enum {
    POINTS_PER_VERSION = 8, /* a sample has one version's sites for so many points */
    /* The excerpt in which a sampled survey looks for the sources of duplicates. */
    EXCERPT_STREAMS = 4,
    EXCERPT_VERSIONS = 4,
    EXCERPT_STEPS_PER_POINT = 2,
};

static const struct weights once = {{1}};

static void add_chunk(void *context, const struct walk_chunk *chunk)
{
    struct survey *survey = context;
    for (enum storage storage = 0; storage < STORAGES && !survey->sample; storage++)
        exposure_add_chunk(survey->exposures[storage], chunk, &once);
    redundancy_add_chunk(survey->redundancy, &chunk->facts);
}

static void add_file(void *context, const struct walk_file *file)
{
    struct survey *survey = context;
    for (enum storage storage = 0; storage < STORAGES && !survey->sample; storage++)
        exposure_add_file(survey->exposures[storage], file, &once);
    redundancy_add_file(survey->redundancy, file->name);
}

static enum status walk_all(struct survey *survey, struct layout *layout, struct error *error)
{
    uint64_t done = 0, total = 0;
    for (guint i = 0; i < layout->versions->len; i++)
        total += layout_version(layout, i).version->bytes;
    struct walk_visitor visitor = {add_chunk, add_file, .context = survey};
    for (guint i = 0; i < layout->versions->len; i++) {
        struct container_users_user user = layout_version(layout, i);
        observer_progress(layout->observer, "surveying", done, total);
        GArray *sites = sites_new();
        g_ptr_array_add(survey->version_sites, sites);
        TRY(sites_of_version(sites, NULL, layout, user, error));
        TRY(walk_version(layout, user, &visitor, error));
        done += user.version->bytes;
    }
    return STATUS_OK;
}

/* The beginnings of the newest versions of a few streams. */
static enum status walk_excerpt(struct survey *survey, struct layout *layout, struct error *error)
{
    const GArray *streams = layout->catalog->streams;
    struct walk_visitor visitor = {add_chunk, add_file, survey,
                                   EXCERPT_STEPS_PER_POINT * layout->sample_size};
    guint step = (streams->len + EXCERPT_STREAMS - 1) / EXCERPT_STREAMS;
    for (guint i = 0; i < streams->len; i += step) {
        const struct stream *stream = &g_array_index(streams, struct stream, i);
        guint count = stream->versions->len;
        for (guint k = count - MIN(count, EXCERPT_VERSIONS); k < count; k++) {
            struct container_users_user user = {
                stream, &g_array_index(stream->versions, struct version, k)};
            TRY(walk_version(layout, user, &visitor, error));
        }
    }
    return STATUS_OK;
}

/* All versions if they are few. Else each replicate takes one from each of some equal parts. */
static void sample_versions(struct survey *survey, struct layout *layout, uint64_t random)
{
    uint64_t parts = MAX(1, layout->sample_size / POINTS_PER_VERSION / SAMPLE_REPLICATES);
    guint all = layout->versions->len;
    uint64_t count = MIN(all, parts * SAMPLE_REPLICATES);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t part = i / SAMPLE_REPLICATES;
        double at = ((double)part + sample_uniform(&random)) / (double)parts;
        struct container_users_user user =
            layout_version(layout, count == all ? i : MIN((size_t)(at * all), all - 1));
        g_autoptr(GArray) sites = sites_new();
        sites_of_manifest(sites, NULL, layout, user.stream, user.version);
        orders_thin(survey->orders, sites);
        g_ptr_array_add(survey->version_sites, sites_copy(sites));
    }
}

static void list_places(struct survey *survey)
{
    guint count = survey->layout->containers->len;
    g_autofree bool *named = g_new0(bool, count);
    named[LAYOUT_NOWHERE] = true;
    for (enum storage storage = 0; storage < STORAGES; storage++)
        exposure_mark(survey->exposures[storage], named);
    for (guint i = 0; i < survey->version_sites->len; i++)
        sites_mark(g_ptr_array_index(survey->version_sites, i), named);
    for (uint32_t place = 0; place < count; place++)
        if (named[place])
            g_array_append_val(survey->places, place);
}

enum status survey_new(struct survey **out, struct layout *layout, const struct array *array,
                       uint64_t seed, struct error *error)
{
    AUTO(survey) *survey = g_new(struct survey, 1);
    *survey = (struct survey){.layout = layout,
                              .array = array,
                              .orders = orders_new(layout, array),
                              .sample = layout->sample_size > 0 ? sample_new(layout, seed) : NULL,
                              .redundancy = redundancy_new(REDUNDANCY_CHUNKS_USUAL),
                              .version_sites =
                                  g_ptr_array_new_with_free_func((GDestroyNotify)g_array_unref),
                              .places = g_array_new(FALSE, FALSE, sizeof(uint32_t))};
    for (enum storage storage = 0; storage < STORAGES; storage++)
        survey->exposures[storage] = exposure_new(survey->orders, array, storage);
    if (survey->sample) {
        sample_versions(survey, layout, ~seed);
        TRY(sample_walk(layout, survey->sample, survey->exposures, error));
        TRY(walk_excerpt(survey, layout, error));
    } else {
        TRY(walk_all(survey, layout, error));
    }
    list_places(survey);
    *out = g_steal_pointer(&survey);
    return STATUS_OK;
}

void survey_free(struct survey *survey)
{
    if (!survey)
        return;
    for (enum storage storage = 0; storage < STORAGES; storage++)
        exposure_free(survey->exposures[storage]);
    redundancy_free(survey->redundancy);
    orders_free(survey->orders);
    sample_free(survey->sample);
    g_ptr_array_unref(survey->version_sites);
    g_array_unref(survey->places);
    g_free(survey);
}
