#include "catalog/census.h"

#include "base/sorted.h"

/* A reader beside a busy writer settles for manifests that are newer than its catalog. */
enum {
    ATTEMPTS_MAX = 4
};

struct census {
    struct catalog *catalog;
    GPtrArray *manifests; /* one for each stream */
    GArray *entries;
};

static void free_manifest(void *manifest)
{
    manifest_free(manifest);
}

static void count_stream(struct census *census, const struct stream *stream,
                         const struct manifest *manifest)
{
    const GArray *versions = stream->versions;
    g_autofree uint64_t *bytes_before = g_new0(uint64_t, versions->len + 1);
    for (guint i = 0; i < versions->len; i++)
        bytes_before[i + 1] = bytes_before[i] + g_array_index(versions, struct version, i).bytes;
    struct census_entry entry = {.demand =
                                     demand_of(&census->catalog->settings, &stream->settings)};
    for (guint i = 0; i < manifest->entries->len; i++) {
        const struct manifest_entry *use =
            &g_array_index(manifest->entries, struct manifest_entry, i);
        size_t first;
        entry.container = use->container;
        entry.sharing = catalog_versions_between(stream, use->first, use->last, &first);
        entry.dependent_bytes = bytes_before[first + entry.sharing] - bytes_before[first];
        if (entry.sharing > 0)
            g_array_append_val(census->entries, entry);
    }
}

static void merge_entries(GArray *entries)
{
    g_array_sort(entries, sorted_compare);
    struct census_entry *all = (struct census_entry *)entries->data;
    guint kept = 0;
    for (guint i = 0; i < entries->len; i++) {
        struct census_entry *last = kept > 0 ? &all[kept - 1] : NULL;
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
static struct census *count_all(struct repo *repo, struct error *failure)
{
    struct census *census = g_new(struct census, 1);
    census->catalog = repo_catalog(repo);
    census->manifests = g_ptr_array_new_with_free_func(free_manifest);
    census->entries = g_array_new(false, false, sizeof(struct census_entry));
    failure->status = STATUS_OK;
    for (guint i = 0; i < census->catalog->streams->len; i++) {
        const struct stream *stream = &g_array_index(census->catalog->streams, struct stream, i);
        struct manifest *manifest;
        struct error error;
        if (manifest_obtain(&manifest, repo, stream, &error) != STATUS_OK) {
            manifest = manifest_new();
            if (failure->status == STATUS_OK)
                *failure = error;
        }
        g_ptr_array_add(census->manifests, manifest);
        count_stream(census, stream, manifest);
    }
    merge_entries(census->entries);
    return census;
}

enum status census_take(struct census **out, struct repo *repo, struct error *error)
{
    for (int attempt = 1;; attempt++) {
        struct error failure;
        AUTO(census) *census = count_all(repo, &failure);
        AUTO(catalog) *now = repo_catalog(repo);
        if (now != census->catalog && attempt < ATTEMPTS_MAX)
            continue;
        if (failure.status != STATUS_OK)
            return error_copy(error, &failure);
        *out = g_steal_pointer(&census);
        return STATUS_OK;
    }
}

struct census *census_take_readable(struct repo *repo)
{
    struct error ignored;
    return count_all(repo, &ignored);
}

const struct catalog *census_catalog(const struct census *census)
{
    return census->catalog;
}

const struct manifest *census_manifest(const struct census *census, size_t index)
{
    return census->manifests->pdata[index];
}

const GArray *census_entries(const struct census *census)
{
    return census->entries;
}

const struct census_entry *census_find(const struct census *census, container_id container)
{
    return sorted_find(census->entries, container);
}

void census_users(const struct census *census, container_id container, GArray *users)
{
    for (guint i = 0; i < census->manifests->len; i++) {
        const struct stream *stream = &g_array_index(census->catalog->streams, struct stream, i);
        const struct manifest_entry *entries;
        size_t count = manifest_find(census->manifests->pdata[i], container, &entries);
        for (size_t n = 0; n < count; n++) {
            size_t at,
                left = catalog_versions_between(stream, entries[n].first, entries[n].last, &at);
            for (; left > 0; left--, at++) {
                struct census_user user = {stream,
                                           &g_array_index(stream->versions, struct version, at)};
                g_array_append_val(users, user);
            }
        }
    }
}

void census_free(struct census *census)
{
    if (!census)
        return;
    catalog_unref(census->catalog);
    g_ptr_array_unref(census->manifests);
    g_array_unref(census->entries);
    g_free(census);
}
