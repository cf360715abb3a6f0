#include "reliability/model/probe.h"

#include "base/random.h"
#include "catalog/repo/suspects.h"
#include "reliability/model/sample.h"

enum {
    PROBES_PER_SLICE = 256,
};

struct probe {
    struct repo *repo;
    struct placed *placed[PROBES_PER_SLICE];
};

static bool is_suspect(struct repo *repo, const struct container_record *record)
{
    return record->flags & RECORD_DAMAGED || suspects_contains(repo, record->id);
}

static void probe_container(void *context, size_t i)
{
    const struct probe *probe = context;
    struct placed *placed = probe->placed[i];
    const struct container_record *record = &placed->record;
    struct stripe_health health = {0};
    if (is_suspect(probe->repo, record)) {
        g_autofree uint8_t *image = NULL;
        struct error told_by_health;
        stripe_read_image(&image, repo_pool(probe->repo), record, true, &health, &told_by_health);
    } else {
        stripe_probe(repo_pool(probe->repo), record, 0, &health);
    }
    placed->absent = health.absent;
    placed->bad = health.bad;
}

static bool knows_disks_of(const struct layout *layout, const struct container_record *record)
{
    unsigned known = 0;
    for (unsigned place = 0; place < layout->disks->len; place++)
        for (unsigned i = 0; i < record_fragments(record); i++)
            known += record->disks[i] == layout_disk(layout, place)->member.number;
    return known == record_fragments(record);
}

/* Fragments that seem gone may have been moved to another disk since the containers were listed. */
static enum status follow_moves(struct layout *layout, struct probe *probe, size_t count,
                                struct error *error)
{
    bool refreshed = false;
    for (size_t i = 0; i < count; i++) {
        struct placed *placed = probe->placed[i];
        if (!(placed->bad | placed->absent))
            continue;
        if (!refreshed)
            TRY(repo_refresh(layout->repo, error));
        refreshed = true;
        struct container_record now;
        struct error gone;
        if (repo_container(layout->repo, placed->record.id, &now, &gone) != STATUS_OK ||
            now.stamp != placed->record.stamp || !knows_disks_of(layout, &now)) {
            layout->met_damage = true;
        } else if (memcmp(&now, &placed->record, sizeof now) != 0) {
            placed->record = now;
            probe_container(probe, i);
        }
    }
    return STATUS_OK;
}

static struct placed *placed_at(struct layout *layout, guint place)
{
    return &g_array_index(layout->containers, struct placed, place);
}

/* Probes the containers for which `chosen` is `wanted`. */
static enum status probe_some(struct layout *layout, const bool *chosen, bool wanted,
                              struct error *error)
{
    for (guint place = LAYOUT_NOWHERE + 1; place < layout->containers->len;) {
        TRY(observer_check(layout->observer, error));
        struct probe probe = {.repo = layout->repo};
        size_t count = 0;
        for (; place < layout->containers->len && count < PROBES_PER_SLICE; place++)
            if (chosen[place] == wanted)
                probe.placed[count++] = placed_at(layout, place);
        workers_each(pool_io(repo_pool(layout->repo)), count, probe_container, &probe);
        TRY(follow_moves(layout, &probe, count, error));
        layout->probed += count;
    }
    return STATUS_OK;
}

static double dependent_bytes(const struct layout *layout, const struct container_record *record)
{
    const struct container_users_entry *entry =
        container_users_find(layout->container_users, record->id);
    return entry ? (double)entry->dependent_bytes : 0;
}

/* A third goes evenly to all, a third to the least parity, and a third by dependent bytes. */
static void choose(bool *chosen, const struct layout *layout, uint64_t most, uint64_t random)
{
    guint count = layout->containers->len, with_parity[FRAGMENTS_MAX] = {0};
    unsigned least = FRAGMENTS_MAX - 1;
    double dependent = 1;
    for (guint place = LAYOUT_NOWHERE + 1; place < count; place++) {
        const struct container_record *record = &layout_container(layout, place)->record;
        dependent += dependent_bytes(layout, record);
        with_parity[record->parity]++;
        least = MIN(least, record->parity);
    }
    for (guint place = LAYOUT_NOWHERE + 1; place < count; place++) {
        const struct container_record *record = &layout_container(layout, place)->record;
        double shares = 1.0 / count + dependent_bytes(layout, record) / dependent +
                        (record->parity == least ? 1.0 / with_parity[least] : 0);
        chosen[place] =
            sample_uniform(&random) < shares * (double)most / 3 || is_suspect(layout->repo, record);
    }
}

/* Gives the others the health that follows from which disks are present. False if that is not safe,
 * since a chosen one has shown more damage than was known. */
static bool infer_others(struct layout *layout, const bool *chosen)
{
    for (guint place = LAYOUT_NOWHERE + 1; place < layout->containers->len; place++) {
        struct placed *placed = placed_at(layout, place);
        struct stripe_health known = {0};
        /* With every fragment taken as good, this asks no disk. */
        stripe_probe(repo_pool(layout->repo), &placed->record, ~(fragment_set)0, &known);
        if (!chosen[place])
            placed->absent = known.absent;
        else if ((placed->bad || placed->absent != known.absent) &&
                 !is_suspect(layout->repo, &placed->record))
            return false;
    }
    return true;
}

enum status probe_containers(struct layout *layout, uint64_t most, uint64_t seed,
                             struct error *error)
{
    g_autofree bool *chosen = g_new0(bool, layout->containers->len);
    if (most > 0 && most < layout->containers->len - 1) {
        choose(chosen, layout, most, random_next(&seed) + 1);
        TRY(probe_some(layout, chosen, true, error));
        if (infer_others(layout, chosen))
            return STATUS_OK;
    }
    return probe_some(layout, chosen, false, error);
}
