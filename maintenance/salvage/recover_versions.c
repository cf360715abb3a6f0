#include "maintenance/salvage/recover_versions.h"

#include "catalog/model/collapse.h"
#include "catalog/model/demand.h"
#include "catalog/repo/txn.h"
#include "chunks/read/walk.h"
#include "chunks/usage/manifest_rebuild.h"

#include <inttypes.h>

/* Of a version whose recipe is damaged, as much as can be read. */
static enum status list_version(struct manifest *manifest, struct repo *repo,
                                const struct stream *stream, const struct version *version,
                                struct error *error)
{
    AUTO(recipe) *recipe = NULL;
    enum status status = recipe_open(&recipe, repo, stream, version, error);
    if (status == STATUS_OK)
        status = manifest_add_recipe(manifest, recipe, version->number, version->number, error);
    return status == STATUS_OK || error_is_proof(error) ? STATUS_OK : status;
}

/* The pool had at least as many disks as the container has fragments, though some may be gone. */
static bool explains_parity(const struct catalog *draft, struct demand demand,
                            const struct container_record *record, uint64_t sharing)
{
    unsigned top =
        demand_top_level(&draft->settings, MAX(draft->disks->len, record_fragments(record)));
    return demand_level(&draft->settings, demand, demand_sharing(record->kind, sharing), top) >=
           record->parity;
}

/* A stream whose settings are lost demands enough that gc takes no parity from what it uses. */
static enum status infer_parity(struct stream *stream, const struct manifest *manifest,
                                struct repo *repo, const struct catalog *draft, struct error *error)
{
    const struct manifest_entry *uses = (const struct manifest_entry *)manifest->entries->data;
    uint64_t sharing = 0;
    for (guint i = 0; i < manifest->entries->len; i++) {
        size_t first;
        sharing += catalog_versions_between(stream, uses[i].first, uses[i].last, &first);
        if (i + 1 < manifest->entries->len && uses[i + 1].container == uses[i].container)
            continue;
        struct container_record record;
        enum status status = repo_container(repo, uses[i].container, &record, error);
        if (status != STATUS_OK && status != STATUS_NOT_FOUND)
            return status;
        while (status == STATUS_OK) {
            struct demand demand = demand_of(&draft->settings, &stream->settings);
            if (explains_parity(draft, demand, &record, sharing))
                break;
            stream->settings.parity = demand.parity + 1;
        }
        sharing = 0;
    }
    return STATUS_OK;
}

/* Entries are only added, so nothing that a manifest protected is given up. */
static enum status stage_manifests(struct txn *txn, struct repo *repo,
                                   const struct observer *observer, struct error *error)
{
    AUTO(catalog) *before = repo_catalog(repo);
    const GArray *streams = txn_draft(txn)->streams;
    for (guint s = 0; s < streams->len; s++) {
        struct stream *stream = &g_array_index(streams, struct stream, s);
        AUTO(manifest) *manifest = NULL;
        enum status status = manifest_load(&manifest, repo, stream->id, error);
        if (status != STATUS_OK && !error_is_damage(status))
            return status;
        manifest = manifest ? manifest : manifest_new();
        for (guint v = 0; v < stream->versions->len; v++) {
            TRY(observer_check(observer, error));
            TRY(list_version(manifest, repo, stream,
                             &g_array_index(stream->versions, struct version, v), error));
        }
        if (!catalog_stream(before, stream->name))
            TRY(infer_parity(stream, manifest, repo, txn_draft(txn), error));
        txn_put_manifest(txn, stream->id, g_steal_pointer(&manifest));
    }
    return STATUS_OK;
}

enum status recover_versions_manifests(struct repo *repo, const struct observer *observer,
                                       struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    TRY(stage_manifests(txn, repo, observer, error));
    return txn_commit(txn, observer, error);
}

struct orphan {
    char stream[STREAM_NAME_MAX + 1];
    struct version version;
};

static bool is_listed(const struct stream *stream, container_id recipe)
{
    for (guint i = 0; stream && i < stream->versions->len; i++)
        if (g_array_index(stream->versions, struct version, i).recipe == recipe)
            return true;
    return false;
}

/* The stream may have been renamed since the recipe was written. */
static bool is_listed_anywhere(const struct catalog *catalog, container_id recipe)
{
    for (guint i = 0; i < catalog->streams->len; i++)
        if (is_listed(&g_array_index(catalog->streams, struct stream, i), recipe))
            return true;
    return false;
}

static enum status find_orphan(GArray *orphans, struct repo *repo, const struct catalog *draft,
                               container_id id, const struct observer *observer,
                               struct error *error)
{
    AUTO(recipe) *recipe = NULL;
    enum status status = recipe_open_container(&recipe, repo, id, error);
    if (status != STATUS_OK) {
        if (!error_is_proof(error))
            return status;
        if (status != STATUS_NOT_FOUND)
            observer_warn(observer, "the version in container %" PRIu64 " is beyond salvage: %s",
                          id, error->message);
        return STATUS_OK;
    }
    struct orphan orphan = {.version = *recipe_version(recipe)};
    orphan.version.recipe = id;
    g_strlcpy(orphan.stream, recipe_stream_name(recipe), sizeof orphan.stream);
    if (!is_listed_anywhere(draft, id))
        g_array_append_val(orphans, orphan);
    return STATUS_OK;
}

static enum status require_sound(void *repo, const struct walk_step *step, struct error *error)
{
    struct container_record record;
    TRY(repo_container(repo, step->run.container, &record, error));
    return record.flags & RECORD_DAMAGED ? error_set(error, STATUS_LOST, "it is damaged")
                                         : STATUS_OK;
}

/* True if both are forms of one version, as compaction leaves them until its last step, and
 * `kept` lacks no container. */
static bool stands_for(struct repo *repo, const struct version *kept, const struct version *other)
{
    AUTO(recipe) *ours = NULL;
    AUTO(recipe) *theirs = NULL;
    struct error ignored;
    if (kept->number != other->number || kept->stored_at != other->stored_at ||
        kept->time != other->time ||
        recipe_open_container(&ours, repo, kept->recipe, &ignored) != STATUS_OK ||
        recipe_open_container(&theirs, repo, other->recipe, &ignored) != STATUS_OK)
        return false;
    for (enum lane lane = 0; lane < LANES; lane++)
        if (!digest_equal(recipe_digest(ours, lane), recipe_digest(theirs, lane)))
            return false;
    return walk_dependencies(ours, require_sound, repo, &ignored) == STATUS_OK &&
           recipe_check_complete(ours, &ignored) == STATUS_OK;
}

static bool is_superseded(struct repo *repo, const struct catalog *draft, const GArray *orphans,
                          const struct orphan *orphan)
{
    const struct stream *stream = catalog_stream(draft, orphan->stream);
    const struct version *listed = stream ? catalog_version(stream, orphan->version.number) : NULL;
    if (listed && stands_for(repo, listed, &orphan->version))
        return true;
    for (guint i = 0; i < orphans->len; i++) {
        const struct orphan *other = &g_array_index(orphans, struct orphan, i);
        if (other != orphan && other->version.number == orphan->version.number &&
            strcmp(other->stream, orphan->stream) == 0 &&
            stands_for(repo, &other->version, &orphan->version))
            return true;
    }
    return false;
}

/* A second form would get a new number, and so could pass for the newest backup. */
static void drop_superseded(struct repo *repo, const struct catalog *draft, GArray *orphans)
{
    for (guint i = 0; i < orphans->len;)
        if (is_superseded(repo, draft, orphans, &g_array_index(orphans, struct orphan, i)))
            g_array_remove_index(orphans, i);
        else
            i++;
}

static void adopt(struct stream *stream, const struct version *version)
{
    size_t at;
    catalog_versions_between(stream, version->number, UINT64_MAX, &at);
    g_array_insert_vals(stream->versions, (guint)at, version, 1);
    stream->next_version = MAX(stream->next_version, version->number + 1);
}

/* A recipe holds the number that its backup expected. Where two expected the same, one failed or
 * both ran at once: the later recipe gets it, and the earlier one the next that is free. */
static void adopt_all(struct catalog *draft, GArray *orphans)
{
    struct orphan *all = (struct orphan *)orphans->data;
    for (guint i = orphans->len; i-- > 0;) {
        struct stream *stream = catalog_ensure_stream(draft, all[i].stream);
        if (!catalog_version(stream, all[i].version.number))
            adopt(stream, &all[i].version);
    }
    for (guint i = 0; i < orphans->len; i++) {
        struct stream *stream = catalog_stream(draft, all[i].stream);
        if (is_listed(stream, all[i].version.recipe))
            continue;
        while (catalog_version(stream, all[i].version.number))
            all[i].version.number++;
        adopt(stream, &all[i].version);
    }
}

enum status recover_versions(struct repo *repo, const struct observer *observer, uint64_t *count,
                             struct error *error)
{
    AUTO(txn) *txn = txn_begin(repo);
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, repo, 0, error));
    g_autoptr(GArray) orphans = g_array_new(false, false, sizeof(struct orphan));
    bool pending = false;
    for (guint i = 0; i < records->len; i++) {
        struct container_record *record = &g_array_index(records, struct container_record, i);
        if (!(record->flags & RECORD_SALVAGED))
            continue;
        TRY(find_orphan(orphans, repo, txn_draft(txn), record->id, observer, error));
        record->flags &= (uint8_t)~RECORD_SALVAGED;
        txn_put_container(txn, record);
        pending = true;
    }
    if (!pending)
        return STATUS_OK;
    drop_superseded(repo, txn_draft(txn), orphans);
    adopt_all(txn_draft(txn), orphans);
    for (guint i = 0; i < orphans->len; i++) {
        const struct orphan *orphan = &g_array_index(orphans, struct orphan, i);
        collapse_mark(catalog_stream(txn_draft(txn), orphan->stream), &orphan->version);
    }
    TRY(stage_manifests(txn, repo, observer, error));
    TRY(txn_commit(txn, observer, error));
    *count += orphans->len;
    return STATUS_OK;
}
