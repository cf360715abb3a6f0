#include "ops/standing.h"

static int spare_fragments(struct repo *repo, const struct container_record *record)
{
    int spare = record->parity;
    for (unsigned i = 0; i < record_fragments(record); i++)
        spare -= !pool_disk(repo_pool(repo), record->disks[i]);
    return MAX(spare, -1);
}

enum status standing_of(struct standing *out, struct repo *repo, const struct census *census,
                        size_t index, struct error *error)
{
    const struct catalog *catalog = census_catalog(census);
    const struct repo_settings *settings = &catalog->settings;
    const struct stream *stream = &g_array_index(catalog->streams, struct stream, index);
    const GArray *entries = census_manifest(census, index)->entries;
    struct demand demand = demand_of(settings, &stream->settings);
    unsigned top = demand_top_level(settings, catalog->disks->len);

    *out = (struct standing){.survives = FRAGMENTS_MAX};
    container_id previous = 0;
    for (size_t i = 0, first; i < entries->len; i++) {
        const struct manifest_entry *entry = &g_array_index(entries, struct manifest_entry, i);
        const struct census_entry *use = census_find(census, entry->container);
        if (!use || entry->container == previous ||
            catalog_versions_between(stream, entry->first, entry->last, &first) == 0)
            continue;
        previous = entry->container;
        out->containers++;
        struct container_record record;
        enum status status = repo_container(repo, entry->container, &record, error);
        if (status == STATUS_NOT_FOUND) {
            out->survives = -1;
            continue;
        }
        TRY(status);
        out->survives = MIN(out->survives, spare_fragments(repo, &record));
        out->below_demand += record.parity < demand_level(settings, demand, use->sharing, top);
        out->capped += !demand_severity_met(settings, demand, use->sharing, top);
    }
    return STATUS_OK;
}
