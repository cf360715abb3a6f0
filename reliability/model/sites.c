#include "reliability/model/sites.h"

struct site sites_of_chunk(struct layout *layout, struct chunk_address chunk)
{
    const struct copy *copy = copies_find(layout->copies, chunk);
    return (struct site){layout_find(layout, chunk.container),
                         copy ? layout_find(layout, copy->address.container) : LAYOUT_NOWHERE,
                         LAYOUT_NOWHERE};
}

struct site sites_of_need(struct layout *layout, enum need_kind kind, struct chunk_address address,
                          struct chunk_address needed_by)
{
    struct site site = sites_of_chunk(layout, address);
    if (kind != NEED_BASE)
        site.copy = LAYOUT_NOWHERE;
    if (kind != NEED_FORWARD)
        site.delta_copy = sites_of_chunk(layout, needed_by).copy;
    return site;
}

GArray *sites_new(void)
{
    return g_array_new(FALSE, FALSE, sizeof(struct site));
}

void sites_add(GArray *sites, struct site site)
{
    guint low = 0, high = sites->len;
    while (low < high) {
        guint middle = low + (high - low) / 2;
        int order = memcmp(&g_array_index(sites, struct site, middle), &site, sizeof site);
        if (order == 0)
            return;
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    g_array_insert_val(sites, low, site);
}

void sites_add_all(GArray *sites, const GArray *more)
{
    for (guint i = 0; i < more->len; i++)
        sites_add(sites, g_array_index(more, struct site, i));
}

GArray *sites_copy(const GArray *sites)
{
    GArray *copy = g_array_sized_new(FALSE, FALSE, sizeof(struct site), sites->len);
    return g_array_append_vals(copy, sites->data, sites->len);
}

void sites_mark(const GArray *sites, bool *named)
{
    for (guint i = 0; i < sites->len; i++) {
        struct site site = g_array_index(sites, struct site, i);
        named[site.container] = named[site.copy] = named[site.delta_copy] = true;
    }
}

bool sites_any_lost(const GArray *sites, const bool *lost)
{
    for (guint i = 0; i < sites->len; i++) {
        struct site site = g_array_index(sites, struct site, i);
        if (lost[site.container] && lost[site.copy] && lost[site.delta_copy])
            return true;
    }
    return false;
}

static int failures_to_lose_both(const struct array *array, uint32_t first, uint32_t second)
{
    const struct disk_set *own = array_set_of(array, first);
    const struct disk_set *copy = array_set_of(array, second);
    int for_own = MAX(0, own->spare + 1), for_copy = MAX(0, copy->spare + 1);
    int for_both = MIN(array_mask_common(&own->disks, &copy->disks), MIN(for_own, for_copy));
    return for_own + for_copy - for_both;
}

/* With both kinds of copy this is a lower bound. */
int sites_failures_to_lose(const struct array *array, struct site site)
{
    return MAX(failures_to_lose_both(array, site.container, site.copy),
               failures_to_lose_both(array, site.container, site.delta_copy));
}

static void add_run(GArray *sites, struct layout *layout, struct run run)
{
    const struct copy *first;
    uint32_t distinct = copies_of(layout->copies, run.container, &first) > 0 ? run.count : 1;
    for (uint32_t i = 0; i < distinct; i++)
        sites_add(sites,
                  sites_of_chunk(layout, (struct chunk_address){run.container, run.first + i}));
}

void sites_of_run(GArray *sites, struct layout *layout, struct run run, const GArray *needs)
{
    for (guint i = 0; i < needs->len; i++) {
        struct need need = g_array_index(needs, struct need, i);
        struct chunk_address by = {run.container, need.chunk};
        sites_add(sites, sites_of_need(layout, need.kind, need.address, by));
    }
    add_run(sites, layout, run);
}

static void append_container(GArray *sites, struct layout *layout, uint32_t place)
{
    const struct container_record *record = &layout_container(layout, place)->record;
    const struct copy *first;
    if (copies_of(layout->copies, record->id, &first) < MAX(1, record->chunk_count)) {
        g_array_append_vals(sites, &(struct site){.container = place}, 1);
        return;
    }
    g_autoptr(GArray) own = sites_new();
    add_run(own, layout, (struct run){record->id, 0, record->chunk_count, 0});
    g_array_append_vals(sites, own->data, own->len);
}

void sites_of_manifest(GArray *sites, uint64_t *references, struct layout *layout,
                       const struct stream *stream, const struct version *version)
{
    size_t index = (size_t)(stream - (const struct stream *)layout->catalog->streams->data);
    const GArray *entries = container_users_manifest(layout->container_users, index)->entries;
    container_id last = 0;
    for (guint i = 0; i < entries->len; i++) {
        const struct manifest_entry *entry = &g_array_index(entries, struct manifest_entry, i);
        size_t first;
        size_t users = version
                           ? entry->first <= version->number && version->number <= entry->last
                           : catalog_versions_between(stream, entry->first, entry->last, &first);
        if (users == 0)
            continue;
        uint32_t place = layout_find(layout, entry->container);
        const struct container_record *record = &layout_container(layout, place)->record;
        if (references && record->kind != CONTAINER_RECIPE)
            references[place] += users * record->chunk_count;
        if (sites->len == 0 || entry->container != last)
            append_container(sites, layout, place);
        last = entry->container;
    }
}

void sites_of_recipe(GArray *sites, struct layout *layout, const struct recipe *recipe)
{
    const GArray *runs = recipe_own_runs(recipe);
    for (guint i = 0; i < runs->len; i++)
        add_run(sites, layout, g_array_index(runs, struct run, i));
}

struct version_sites {
    struct layout *layout;
    GArray *sites;
    uint64_t *references;
};

static enum status add_step(void *context, const struct walk_step *step, struct error *error)
{
    (void)error;
    struct version_sites *found = context;
    uint32_t place = layout_find(found->layout, step->run.container);
    struct chunk_address address = {step->run.container, step->run.first};
    if (step->part == WALK_NEED)
        sites_add(found->sites, sites_of_need(found->layout, step->need, address, step->needed_by));
    else
        add_run(found->sites, found->layout, step->run);
    if (found->references &&
        (step->part == WALK_DATA || (step->part == WALK_NEED && step->need == NEED_BASE)))
        found->references[place] += step->run.count;
    return STATUS_OK;
}

enum status sites_of_version(GArray *sites, uint64_t *references, struct layout *layout,
                             struct container_users_user user, struct error *error)
{
    TRY(observer_check(layout->observer, error));
    AUTO(recipe) *recipe = NULL;
    enum status status = layout_open_recipe(&recipe, layout, user.stream, user.version, error);
    if (status == STATUS_OK)
        status = walk_dependencies(recipe, add_step,
                                   &(struct version_sites){layout, sites, references}, error);
    if (status == STATUS_LOST)
        sites_add(sites, (struct site){0});
    return layout_excuse(layout, status);
}
