#include "reliability/analyses/streams.h"

#include "catalog/model/advice.h"
#include "catalog/model/value.h"
#include "reliability/model/sites.h"

#include <math.h>

struct protection_status {
    int survives; /* further disk failures, whichever they are; -1 if data is lost */
    bool cr_unmet, cls_unmet, cls_capped;
    double chunks, cr_chunks, cls_chunks; /* references: all, and those for which each rule holds */
    bool has_bad_fragments;
    disk_number missing_disk; /* one that it had fragments on, or 0 */
};

static unsigned top_level(const struct layout *layout)
{
    return demand_top_level(&layout->catalog->settings, layout->disks->len);
}

static void judge_container(struct protection_status *protection_status,
                            const struct layout *layout, struct demand demand, uint32_t place,
                            uint64_t references)
{
    const struct placed *placed = layout_container(layout, place);
    const struct container_users_entry *entry =
        container_users_find(layout->container_users, placed->record.id);
    int spare = array_set_of(layout->pool, place)->spare;
    bool cr = spare >= (int)demand.parity;
    bool cls = isinf(demand.severity) ||
               (spare >= 0 && demand_severity_met(&layout->catalog->settings, demand,
                                                  entry ? entry->sharing : 1, (unsigned)spare));
    bool at_top = spare >= (int)top_level(layout);
    protection_status->cr_unmet |= !cr;
    protection_status->cls_unmet |= !cls && !at_top;
    protection_status->cls_capped |= !cls && at_top;
    protection_status->chunks += (double)references;
    protection_status->cr_chunks += cr ? (double)references : 0;
    protection_status->cls_chunks += cls ? (double)references : 0;
    protection_status->has_bad_fragments |= placed->bad != 0;
    if (placed->absent)
        protection_status->missing_disk = placed->record.disks[__builtin_ctz(placed->absent)];
}

static struct protection_status judge(const struct layout *layout, struct demand demand,
                                      const GArray *sites, const uint64_t *references)
{
    struct protection_status protection_status = {.survives = INT_MAX};
    uint32_t judged = UINT32_MAX;
    for (guint i = 0; i < sites->len; i++) {
        struct site site = g_array_index(sites, struct site, i);
        protection_status.survives =
            MIN(protection_status.survives, sites_failures_to_lose(layout->pool, site) - 1);
        if (site.container != judged)
            judge_container(&protection_status, layout, demand, site.container,
                            references[site.container]);
        judged = site.container;
    }
    return protection_status;
}

static const char *severity_word(const struct protection_status *protection_status,
                                 struct demand demand)
{
    if (isinf(demand.severity))
        return "off";
    if (protection_status->cls_unmet)
        return "unmet";
    return protection_status->cls_capped ? "capped" : "met";
}

/* Takes over `command`. */
static void advise(json_t *out, const char *advice, char *command)
{
    value_set_text(out, "advice", advice);
    value_set_text(out, "command", command);
    g_free(command);
}

static char *replace_command(const struct layout *layout, disk_number missing)
{
    const char *location = "OLD_DISK";
    for (guint place = 0; place < layout->disks->len; place++)
        if (layout_disk(layout, place)->member.number == missing)
            location = layout_disk(layout, place)->member.location;
    return advice_replace_command(location);
}

/* Getting back redundancy that was lost or never reached comes before asking for more. */
static void choose_advice(json_t *out, const struct layout *layout, const struct stream *stream,
                          const struct protection_status *protection_status)
{
    unsigned more = (unsigned)(protection_status->survives + 1);
    if (protection_status->survives < 0)
        advise(out, "Bring back any missing disk, see what is still lost, and back it up again",
               g_strdup("harrow check"));
    else if (protection_status->missing_disk)
        advise(out, "Mount the missing disk again, or if it is gone for good, replace it",
               replace_command(layout, protection_status->missing_disk));
    else if (protection_status->has_bad_fragments)
        advise(out, "Rewrite what is damaged", g_strdup("harrow repair"));
    else if (stream->settings.sharing == SHARING_PLAIN &&
             (protection_status->cr_unmet || protection_status->cls_unmet))
        advise(out, "Switch the sharing rules on",
               g_strdup_printf("harrow stream %s --sharing auto && harrow repair", stream->name));
    else if (protection_status->cr_unmet || protection_status->cls_unmet)
        advise(out, "Add the parity that the stream demands", g_strdup("harrow repair"));
    else if (more <= top_level(layout))
        advise(
            out, "Survive one more failure, on the disks that there are",
            g_strdup_printf("harrow stream %s --parity %u && harrow repair", stream->name, more));
    else if (layout->catalog->settings.data + more <= FRAGMENTS_MAX)
        advise(out, "Survive one more failure, with one more disk",
               g_strdup_printf("harrow disk add NEW_DISK && harrow stream %s --parity %u && "
                               "harrow repair",
                               stream->name, more));
    else
        advise(out, "The code is as wide as it can be; scrub often",
               g_strdup("harrow check --read-data"));
}

/* The stream's containers alone. A chunk with a copy counts as lying in the safer of the two. */
static struct array *own_array(const struct layout *layout, const GArray *sites)
{
    const struct array *pool = layout->pool;
    struct array *array = array_new(pool->disks);
    g_autofree bool *added = g_new0(bool, layout->containers->len);
    for (guint i = 0; i < sites->len; i++) {
        struct site site = g_array_index(sites, struct site, i);
        bool copy_is_safer =
            array_set_of(pool, site.copy)->spare > array_set_of(pool, site.container)->spare;
        uint32_t place = copy_is_safer ? site.copy : site.container;
        const struct disk_set *set = array_set_of(pool, place);
        if (!added[place])
            array_add(array, &set->disks, set->spare, array_berth(pool, place)->bytes);
        added[place] = true;
    }
    return array;
}

/* The lesser of two upper bounds: L of each set of disks, added up, and the chance that more disks
 * fail than the stream always survives. */
static double loss_without_repair(const struct array *array, int survives, double q)
{
    struct disk_mask all = {0};
    double sum = 0;
    for (size_t i = 0; i < array->sets->len; i++) {
        const struct disk_set *set = array_set(array, i);
        sum += demand_loss((unsigned)(array_mask_count(&set->disks) - set->spare),
                           (unsigned)set->spare, q);
        for (size_t word = 0; word < G_N_ELEMENTS(all.words); word++)
            all.words[word] |= set->disks.words[word];
    }
    int data = array_mask_count(&all) - survives;
    return data > 0 ? fmin(sum, demand_loss((unsigned)data, (unsigned)survives, q)) : sum;
}

static enum status report_chances(json_t *out, const struct layout *layout, const GArray *sites,
                                  int survives, const struct simulation_options *options,
                                  struct error *error)
{
    double repaired = 1, unrepaired = 1, low = 1, high = 1;
    if (survives >= 0) {
        AUTO(array) *array = own_array(layout, sites);
        struct simulation_options year = *options;
        year.model.hours = MISSION_HOURS_PER_YEAR;
        year.missions = simulation_missions(&year.model, array->disks,
                                            0.5 * layout_effort(layout, array) /
                                                sqrt(layout->catalog->streams->len));
        if (options->missions > 0)
            year.missions = MIN(year.missions, options->missions);
        AUTO(simulation) *simulation = NULL;
        TRY(simulation_run(&simulation, array, &year, error));
        repaired = fmin(1, estimate_mean(&simulation->udf) + estimate_mean(&simulation->use));
        double margin = estimate_margin(&simulation->udf) + estimate_margin(&simulation->use);
        low = fmax(0, repaired - margin);
        high = fmin(1, repaired > 0 ? repaired + margin : 3 / (double)year.missions);
        unrepaired = loss_without_repair(array, survives, layout->catalog->settings.disk_failure);
    }
    value_set_real(out, "loss_per_year", repaired);
    value_set(out, "loss_per_year_interval", json_pack("[ff]", low, high));
    value_set_real(out, "loss_without_repair", unrepaired);
    return STATUS_OK;
}

static enum status report_stream(json_t *out, struct layout *layout, const struct stream *stream,
                                 const struct simulation_options *options, struct error *error)
{
    g_autoptr(GArray) sites = sites_new();
    g_autofree uint64_t *references = g_new0(uint64_t, layout->containers->len);
    if (layout->sample_size > 0)
        sites_of_manifest(sites, references, layout, stream, NULL);
    for (guint i = 0; i < stream->versions->len && layout->sample_size == 0; i++) {
        struct container_users_user user = {stream,
                                            &g_array_index(stream->versions, struct version, i)};
        TRY(sites_of_version(sites, references, layout, user, error));
    }
    struct demand demand = demand_of(&layout->catalog->settings, &stream->settings);
    struct protection_status protection_status = judge(layout, demand, sites, references);

    value_set_text(out, "stream", stream->name);
    value_set_count(out, "versions", stream->versions->len);
    value_set(out, "survives", json_integer(protection_status.survives));
    TRY(report_chances(out, layout, sites, protection_status.survives, options, error));
    value_set_count(out, "demanded_parity", demand.parity);
    value_set_text(out, "cr", protection_status.cr_unmet ? "unmet" : "met");
    value_set_text(out, "cls", severity_word(&protection_status, demand));
    value_set_real(out, "cr_share", protection_status.cr_chunks / protection_status.chunks);
    value_set_real(out, "cls_share", protection_status.cls_chunks / protection_status.chunks);
    choose_advice(out, layout, stream, &protection_status);
    return STATUS_OK;
}

enum status streams_report(json_t *out, struct layout *layout,
                           const struct simulation_options *options, struct error *error)
{
    const GArray *streams = layout->catalog->streams;
    for (guint i = 0; i < streams->len; i++) {
        const struct stream *stream = &g_array_index(streams, struct stream, i);
        if (stream->versions->len > 0)
            TRY(report_stream(value_append_object(out), layout, stream, options, error));
    }
    return STATUS_OK;
}
