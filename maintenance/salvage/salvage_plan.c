#include "maintenance/salvage/salvage_plan.h"

#include "catalog/model/demand.h"
#include "catalog/setup/create.h"
#include "chunks/recipe/recipe_format.h"
#include "pool/container/frame.h"

#include <inttypes.h>

enum status salvage_plan_read_version(struct found_version *out, struct pool *pool,
                                      const struct container_record *record, struct error *error)
{
    *out = (struct found_version){0};
    AUTO(container) *container = NULL;
    struct stripe_health health;
    TRY(stripe_read(&container, pool, record, &health, error));
    if (container->chunk_count == 0)
        return STATUS_OK;
    AUTO(frame_cursor) *chunks = frame_cursor_new(container);
    uint32_t last = container->chunk_count - 1;
    g_autoptr(GArray) extents = g_array_new(false, false, sizeof(struct recipe_extent));
    struct recipe_summary summary = {.extents = extents};
    const uint8_t *bytes;
    struct error ignored;
    if (frame_cursor_chunk(chunks, last, &bytes, &ignored) != STATUS_OK ||
        !recipe_format_get_summary(&summary, bytes, container->chunks[last].length))
        return STATUS_OK;
    g_strlcpy(out->stream, summary.stream, sizeof out->stream);
    out->version = summary.version;
    out->version.recipe = record->id;
    return STATUS_OK;
}

static void note_code(struct salvage_plan *plan, const struct container_record *record)
{
    if (record->kind != CONTAINER_COPIES)
        plan->newest_data = record->data;
    plan->backup_ended |= record->kind == CONTAINER_RECIPE;
    if (record->kind != CONTAINER_CONTENT)
        return;
    plan->bytes_by_parity[record->parity] += record->size;
    plan->newest_parity = MAX(plan->backup_ended ? 0 : plan->newest_parity, record->parity);
    plan->backup_ended = false;
}

enum status salvage_plan_add(struct salvage_plan *plan, struct pool *pool,
                             const struct container_record *record, struct error *error)
{
    plan->containers++;
    plan->broken_containers += (record->flags & RECORD_DAMAGED) != 0;
    note_code(plan, record);
    if (!(record->flags & RECORD_SALVAGED))
        return STATUS_OK;
    struct found_version found;
    enum status status = salvage_plan_read_version(&found, pool, record, error);
    if (status != STATUS_OK && !error_is_proof(error))
        return status;
    plan->broken_recipes += status != STATUS_OK;
    plan->versions += found.version.number > 0;
    return STATUS_OK;
}

/* A blank catalog lists only the disks that are present. */
static GPtrArray *absent_disks(struct pool *pool)
{
    GPtrArray *absent = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GArray) states = pool_disks(pool);
    g_autoptr(GHashTable) listed = g_hash_table_new(g_str_hash, g_str_equal);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        g_hash_table_add(listed, (char *)state->member.location);
        if (!state->disk && !state->member.draining)
            g_ptr_array_add(absent, g_strdup(state->member.location));
    }
    g_autoptr(GPtrArray) locations = pool_locations(pool);
    for (guint i = 0; i < locations->len; i++)
        if (!g_hash_table_contains(listed, locations->pdata[i]))
            g_ptr_array_add(absent, g_strdup(locations->pdata[i]));
    return absent;
}

/* Sharing adds parity to older content, so the newest shows the demand best. But that may be of a
 * stream that demands little, or of a night with a disk away. So M is no lower than what most
 * content has, as far as a new pool would have that too. All of a backup's last fragments may lie
 * on one disk, so an absent disk counts as parity, within the same bound. */
void salvage_plan_infer_code(struct salvage_plan *plan, struct pool *pool,
                             struct repo_settings *settings)
{
    if (plan->newest_data == 0)
        return;
    unsigned commonest = 0;
    for (unsigned parity = 1; parity < FRAGMENTS_MAX; parity++)
        if (plan->bytes_by_parity[parity] >= MAX(plan->bytes_by_parity[commonest], 1))
            commonest = parity;
    if (plan->bytes_by_parity[commonest] > 0)
        settings->parity = MAX(plan->newest_parity, MIN(commonest, settings->parity));
    settings->data = plan->newest_data;
    settings->parity = MIN(settings->parity, FRAGMENTS_MAX - settings->data);
    plan->parity_seen = (unsigned)settings->parity;

    g_autoptr(GPtrArray) absent = absent_disks(pool);
    struct create_options whole = create_defaults();
    whole.disk_count = pool_writable_count(pool) + absent->len;
    uint64_t most =
        MIN(create_settings(&whole).parity, demand_top_level(settings, whole.disk_count));
    settings->parity = MIN(settings->parity + absent->len, MAX(settings->parity, most));
}

static void add_catalog_drops(GPtrArray *drops, const struct catalog *draft, bool blank)
{
    if (!blank) {
        g_ptr_array_add(
            drops, g_strdup("it goes on from what may be an older copy of the catalog, and drops "
                            "any pins, tokens and settings that changed since"));
    } else {
        g_ptr_array_add(drops, g_strdup("no copy of the catalog is left, so it drops all pins, "
                                        "tokens, retention rules and other settings"));
        g_ptr_array_add(drops, g_strdup_printf("it takes the code %" PRIu64 "+%" PRIu64
                                               " from the fragments; a stream that has more parity "
                                               "keeps it",
                                               draft->settings.data, draft->settings.parity));
    }
    g_ptr_array_add(drops, g_strdup("versions that were forgotten but not collected come back"));
}

static void add_absent_disks(GPtrArray *drops, struct pool *pool)
{
    g_autoptr(GPtrArray) absent = absent_disks(pool);
    for (guint i = 0; i < absent->len; i++)
        g_ptr_array_add(drops, g_strdup_printf("it drops what only the missing disk %s holds, "
                                               "which may be a whole catalog",
                                               (const char *)absent->pdata[i]));
}

static void add_enlisted_disks(GPtrArray *drops, const struct catalog *base,
                               const struct catalog *draft)
{
    for (guint i = 0; i < draft->disks->len; i++) {
        const struct pool_member *member = &g_array_index(draft->disks, struct pool_member, i);
        if (!catalog_disk(base, member->number))
            g_ptr_array_add(drops, g_strdup_printf("it takes %s into the pool, a disk that the "
                                                   "catalog does not list",
                                                   member->location));
    }
}

/* Past the parity, a whole version may be out of sight with no broken container to show for it. */
enum status salvage_plan_check_disks(const struct salvage_plan *plan, struct repo *repo,
                                     struct error *error)
{
    g_autoptr(GPtrArray) absent = absent_disks(repo_pool(repo));
    AUTO(catalog) *base = repo_catalog(repo);
    /* With no catalog to list the disks, broken containers are the only sign of an unnamed one. */
    if (absent->len == 0 && base->generation == 0 && plan->broken_containers > 0)
        return error_set(error, STATUS_REFUSED,
                         "some containers have too few fragments on these disks, so nothing is "
                         "changed; if the pool has more disks, name them all with --disk, and "
                         "otherwise add --abandon-disks");
    uint64_t parity = base->generation == 0 ? plan->parity_seen : base->settings.parity;
    if (absent->len == 0 || (plan->broken_containers == 0 && absent->len <= parity))
        return STATUS_OK;
    g_ptr_array_add(absent, NULL);
    g_autofree char *names = g_strjoinv(", ", (char **)absent->pdata);
    return error_set(error, STATUS_REFUSED,
                     "a salvage without the missing disks could drop versions for good, so nothing "
                     "is changed; connect them and run it again, or add --abandon-disks if they "
                     "are dead: %s",
                     names);
}

static void add_count(GPtrArray *drops, uint64_t count, const char *what)
{
    if (count > 0)
        g_ptr_array_add(drops, g_strdup_printf("%s: %" PRIu64, what, count));
}

GPtrArray *salvage_plan_drops(const struct salvage_plan *plan, struct repo *repo,
                              const struct catalog *draft, bool catalog_lost)
{
    GPtrArray *drops = g_ptr_array_new_with_free_func(g_free);
    AUTO(catalog) *base = repo_catalog(repo);
    if (catalog_lost) {
        add_catalog_drops(drops, draft, base->generation == 0);
        add_enlisted_disks(drops, base, draft);
        add_absent_disks(drops, repo_pool(repo));
    }
    add_count(drops, plan->forks,
              "other histories that it merges, whose versions may get new numbers");
    add_count(drops, plan->broken_recipes, "recipes too damaged to read, whose versions it drops");
    add_count(drops, plan->broken_containers, "containers that it lists with too few fragments");
    add_count(drops, plan->scraps, "containers without an intact fragment, which it drops");
    return drops;
}
