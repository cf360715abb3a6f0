#include "reliability/model/layout.h"

#include "base/sorted.h"
#include "pool/stripe/fragment.h"
#include "reliability/model/probe.h"

#include <stdio.h>

enum {
    TABLES_MEMORY = 64 << 20,
    SAMPLE_TABLES_MEMORY = 16 << 20,
    PROBES_PER_POINT = 2,
    FULL_EFFORT_SETS = 64,
    /* An exact survey takes a step for each chunk and each member, and some for each version. */
    BYTES_PER_STEP = 8 << 10,
    STEPS_PER_VERSION = 128,
    EXACT_STEPS_MAX = 1 << 19,
};

static enum status list_containers(struct layout *layout, struct error *error)
{
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, layout->repo, 0, error));
    g_array_set_size(layout->containers, LAYOUT_NOWHERE + 1);
    for (guint i = 0; i < records->len; i++) {
        struct placed placed = {.record = g_array_index(records, struct container_record, i)};
        bool is_copy = placed.record.kind == CONTAINER_COPIES;
        layout->has_copies |= is_copy;
        if (is_copy || container_users_find(layout->container_users, placed.record.id))
            g_array_append_val(layout->containers, placed);
    }
    return STATUS_OK;
}

/* Containers are numbered as they are written, whatever the clock says. */
static int compare_recipes(gconstpointer left, gconstpointer right)
{
    const struct container_users_user *a = left, *b = right;
    return (a->version->recipe > b->version->recipe) - (a->version->recipe < b->version->recipe);
}

static void list_versions(struct layout *layout)
{
    for (guint i = 0; i < layout->catalog->streams->len; i++) {
        const struct stream *stream = &g_array_index(layout->catalog->streams, struct stream, i);
        for (guint k = 0; k < stream->versions->len; k++) {
            struct container_users_user user = {
                stream, &g_array_index(stream->versions, struct version, k)};
            g_array_append_val(layout->versions, user);
        }
    }
    g_array_sort(layout->versions, compare_recipes);
}

static uint64_t sample_size(const struct layout *layout, const struct layout_options *options)
{
    if (options->exact || layout->versions->len == 0)
        return 0;
    if (options->sample_size > 0)
        return options->sample_size;
    uint64_t steps = 0;
    for (guint i = 0; i < layout->versions->len; i++) {
        const struct version *version = layout_version(layout, i).version;
        steps += STEPS_PER_VERSION + version->members + version->bytes / BYTES_PER_STEP;
    }
    return steps > EXACT_STEPS_MAX ? LAYOUT_SAMPLE_USUAL : 0;
}

static void place_fragments(struct layout *layout)
{
    unsigned place_of[DISK_NUMBER_MAX + 1] = {0};
    for (unsigned place = 0; place < layout->disks->len; place++)
        place_of[layout_disk(layout, place)->member.number] = place;

    layout->pool = array_new(layout->disks->len);
    array_add(layout->pool, &(struct disk_mask){0}, -1, 0);
    for (guint place = LAYOUT_NOWHERE + 1; place < layout->containers->len; place++) {
        const struct placed *placed = layout_container(layout, place);
        const struct container_record *record = &placed->record;
        struct disk_mask disks = {0};
        for (unsigned i = 0; i < record_fragments(record); i++)
            if (!((placed->absent | placed->bad) >> i & 1))
                array_mask_add(&disks, place_of[record->disks[i]]);
        array_add(layout->pool, &disks, array_mask_count(&disks) - record->data,
                  fragment_payload_size(record));
        layout->met_damage |= placed->bad != 0;
    }
}

static enum status load_container(void *context, container_id id, bool table_only,
                                  struct container **out, struct error *error)
{
    struct layout *layout = context;
    uint32_t place = layout_find(layout, id);
    if (place == LAYOUT_NOWHERE)
        return error_set(error, STATUS_LOST, "a container is not in the pool");
    struct stripe_health health;
    enum status status = (table_only ? stripe_read_table : stripe_read)(
        out, repo_pool(layout->repo), &layout_container(layout, place)->record, &health, error);
    layout->met_damage |= status == STATUS_LOST;
    return status;
}

enum status layout_new(struct layout **out, struct repo *repo, const struct layout_options *options,
                       const struct observer *observer, struct error *error)
{
    AUTO(layout) *layout = g_new(struct layout, 1);
    *layout =
        (struct layout){.repo = repo,
                        .observer = observer,
                        .versions = g_array_new(FALSE, FALSE, sizeof(struct container_users_user)),
                        .disks = pool_disks(repo_pool(repo)),
                        .containers = g_array_new(FALSE, TRUE, sizeof(struct placed))};
    TRY(container_users_new(&layout->container_users, repo, error));
    layout->catalog = container_users_catalog(layout->container_users);
    list_versions(layout);
    layout->sample_size = sample_size(layout, options);
    struct table_cache_options cache = {
        layout->sample_size > 0 ? SAMPLE_TABLES_MEMORY : TABLES_MEMORY, load_container, layout};
    layout->tables = chunk_reader_new(repo, &cache);
    TRY(copies_load(&layout->copies, repo, error));
    TRY(list_containers(layout, error));
    uint64_t probes = options->probe_all ? 0 : PROBES_PER_POINT * layout->sample_size;
    TRY(probe_containers(layout, probes, options->seed, error));
    place_fragments(layout);
    *out = g_steal_pointer(&layout);
    return STATUS_OK;
}

double layout_effort(const struct layout *layout, const struct array *array)
{
    bool is_costly = layout->sample_size > 0 && array->sets->len > FULL_EFFORT_SETS;
    return is_costly ? (double)FULL_EFFORT_SETS / array->sets->len : 1;
}

uint32_t layout_find(struct layout *layout, container_id id)
{
    const struct placed *found = sorted_find(layout->containers, id);
    layout->met_damage |= !found;
    return found ? (uint32_t)(found - layout_container(layout, 0)) : LAYOUT_NOWHERE;
}

static bool is_named(const struct pool_member *disk, const char *name)
{
    char number[8];
    snprintf(number, sizeof number, "%u", disk->number);
    return strcmp(name, disk->location) == 0 || strcmp(name, number) == 0;
}

enum status layout_find_disk(unsigned *place, const struct layout *layout, const char *name,
                             struct error *error)
{
    g_autoptr(GString) known = g_string_new(NULL);
    for (*place = 0; *place < layout->disks->len; ++*place) {
        const struct pool_member *disk = &layout_disk(layout, *place)->member;
        if (is_named(disk, name))
            return STATUS_OK;
        g_string_append_printf(known, "%s%s", *place ? ", " : "", disk->location);
    }
    return error_set(error, STATUS_USAGE, "%s is no disk of this pool, which has %s", name,
                     known->str);
}

enum status layout_open_recipe(struct recipe **out, const struct layout *layout,
                               const struct stream *stream, const struct version *version,
                               struct error *error)
{
    enum status status = recipe_open(out, layout->repo, stream, version, error);
    if (status == STATUS_NOT_FOUND)
        status = recipe_open_container(out, layout->repo, version->recipe, error);
    return status == STATUS_NOT_FOUND ? (error->status = STATUS_LOST) : status;
}

enum status layout_excuse(struct layout *layout, enum status status)
{
    layout->met_damage |= status == STATUS_LOST;
    return status == STATUS_LOST ? STATUS_OK : status;
}

/* True if a container that versions used was deleted, compacted or moved. Added parity is no move.
 */
static bool has_moved(struct layout *layout, container_id id)
{
    const struct container_record *then =
        &layout_container(layout, layout_find(layout, id))->record;
    struct container_record now;
    struct error absent;
    return repo_container(layout->repo, id, &now, &absent) != STATUS_OK ||
           now.stamp != then->stamp ||
           memcmp(now.disks, then->disks, record_fragments(then) * sizeof *now.disks) != 0;
}

enum status layout_confirm(struct layout *layout, struct error *error)
{
    if (!layout->met_damage)
        return STATUS_OK;
    TRY(repo_refresh(layout->repo, error));
    AUTO(catalog) *now = repo_catalog(layout->repo);
    if (now->generation == layout->catalog->generation)
        return STATUS_OK;
    const GArray *entries = container_users_entries(layout->container_users);
    for (guint i = 0; i < entries->len; i++)
        if (has_moved(layout, g_array_index(entries, struct container_users_entry, i).container))
            return error_set(error, STATUS_BUSY,
                             "cannot tell damage from the work of a gc or repair that ran beside "
                             "the report: run it again when that has finished");
    return STATUS_OK;
}

void layout_free(struct layout *layout)
{
    if (!layout)
        return;
    container_users_free(layout->container_users);
    copies_free(layout->copies);
    chunk_reader_free(layout->tables);
    g_array_unref(layout->versions);
    g_array_unref(layout->disks);
    g_array_unref(layout->containers);
    array_free(layout->pool);
    g_free(layout);
}
