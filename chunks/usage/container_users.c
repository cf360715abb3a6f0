#include "chunks/usage/container_users.h"

#include "base/sorted.h"
#include "chunks/usage/manifest_rebuild.h"

/* A reader beside a busy writer settles for manifests that are newer than its catalog. */
enum {
    ATTEMPTS_MAX = 4
};

struct container_users {
    struct catalog *catalog;
    GPtrArray *manifests; /* one for each stream */
    GArray *entries;
};

static void free_manifest(void *manifest)
{
    manifest_free(manifest);
}

static void count_stream(struct container_users *container_users, const struct stream *stream,
                         const struct manifest *manifest)
{
    const GArray *versions = stream->versions;
    g_autofree uint64_t *bytes_before = g_new0(uint64_t, versions->len + 1);
    for (guint i = 0; i < versions->len; i++)
        bytes_before[i + 1] = bytes_before[i] + g_array_index(versions, struct version, i).bytes;
    struct container_users_entry entry = {
        .demand = demand_of(&container_users->catalog->settings, &stream->settings)};
    for (guint i = 0; i < manifest->entries->len; i++) {
        const struct manifest_entry *use =
            &g_array_index(manifest->entries, struct manifest_entry, i);
        size_t first;
        entry.container = use->container;
        entry.sharing = catalog_versions_between(stream, use->first, use->last, &first);
        entry.dependent_bytes = bytes_before[first + entry.sharing] - bytes_before[first];
        if (entry.sharing > 0)
            g_array_append_val(container_users->entries, entry);
    }
}

static void merge_entries(GArray *entries)
{
    g_array_sort(entries, sorted_compare);
    struct container_users_entry *all = (struct container_users_entry *)entries->data;
    guint kept = 0;
    for (guint i = 0; i < entries->len; i++) {
        struct container_users_entry *last = kept > 0 ? &all[kept - 1] : NULL;
        if (!last || last->container != all[i].container) {
            all[kept++] = all[i];
            continue;
        }
        last->demand = demand_strictest(last->demand, all[i].demand);
        last->sharing += all[i].sharing;
        last->dependent_bytes += all[i].dependent_bytes;
    }
    g_array_set_size(entries, kept);
}

/* `failure` gets the first error, and an unreadable manifest counts as empty. */
static struct container_users *count_all(struct repo *repo, struct error *failure)
{
    struct container_users *container_users = g_new(struct container_users, 1);
    container_users->catalog = repo_catalog(repo);
    container_users->manifests = g_ptr_array_new_with_free_func(free_manifest);
    container_users->entries = g_array_new(false, false, sizeof(struct container_users_entry));
    failure->status = STATUS_OK;
    for (guint i = 0; i < container_users->catalog->streams->len; i++) {
        const struct stream *stream =
            &g_array_index(container_users->catalog->streams, struct stream, i);
        struct manifest *manifest;
        struct error error;
        if (manifest_load_or_rebuild(&manifest, repo, stream, &error) != STATUS_OK) {
            manifest = manifest_new();
            if (failure->status == STATUS_OK)
                *failure = error;
        }
        g_ptr_array_add(container_users->manifests, manifest);
        count_stream(container_users, stream, manifest);
    }
    merge_entries(container_users->entries);
    return container_users;
}

enum status container_users_new(struct container_users **out, struct repo *repo,
                                struct error *error)
{
    for (int attempt = 1;; attempt++) {
        struct error failure;
        AUTO(container_users) *container_users = count_all(repo, &failure);
        AUTO(catalog) *now = repo_catalog(repo);
        if (now != container_users->catalog && attempt < ATTEMPTS_MAX)
            continue;
        if (failure.status != STATUS_OK)
            return error_copy(error, &failure);
        *out = g_steal_pointer(&container_users);
        return STATUS_OK;
    }
}

struct container_users *container_users_take_readable(struct repo *repo)
{
    struct error ignored;
    return count_all(repo, &ignored);
}

const struct catalog *container_users_catalog(const struct container_users *container_users)
{
    return container_users->catalog;
}

const struct manifest *container_users_manifest(const struct container_users *container_users,
                                                size_t index)
{
    return container_users->manifests->pdata[index];
}

const GArray *container_users_entries(const struct container_users *container_users)
{
    return container_users->entries;
}

const struct container_users_entry *
container_users_find(const struct container_users *container_users, container_id container)
{
    return sorted_find(container_users->entries, container);
}

GArray *container_users_missing(const struct container_users *container_users, struct repo *repo)
{
    GArray *missing = g_array_new(false, false, sizeof(container_id));
    for (guint i = 0; i < container_users->entries->len; i++) {
        container_id id =
            g_array_index(container_users->entries, struct container_users_entry, i).container;
        struct container_record record;
        struct error ignored;
        if (repo_container(repo, id, &record, &ignored) != STATUS_OK)
            g_array_append_val(missing, id);
    }
    return missing;
}

void container_users_users(const struct container_users *container_users, container_id container,
                           GArray *users)
{
    for (guint i = 0; i < container_users->manifests->len; i++) {
        const struct stream *stream =
            &g_array_index(container_users->catalog->streams, struct stream, i);
        const struct manifest_entry *entries;
        size_t count = manifest_find(container_users->manifests->pdata[i], container, &entries);
        for (size_t n = 0; n < count; n++) {
            size_t at,
                left = catalog_versions_between(stream, entries[n].first, entries[n].last, &at);
            for (; left > 0; left--, at++) {
                struct container_users_user user = {
                    stream, &g_array_index(stream->versions, struct version, at)};
                g_array_append_val(users, user);
            }
        }
    }
}

void container_users_free(struct container_users *container_users)
{
    if (!container_users)
        return;
    catalog_unref(container_users->catalog);
    g_ptr_array_unref(container_users->manifests);
    g_array_unref(container_users->entries);
    g_free(container_users);
}
