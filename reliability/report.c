#include "reliability/report.h"

#include "catalog/model/value.h"
#include "reliability/analyses/robustness.h"
#include "reliability/analyses/streams.h"
#include "reliability/analyses/whatif.h"
#include "reliability/simulate/magnitude.h"

#include <math.h>

enum {
    ATTEMPTS = 3,
};

/* The shape of an example by Li et al., for planning without a repository. */
static const struct planning example_planning = {
    .code = {4, 2}, .spread = 1000, .width = 12, .disk_failure = DISK_FAILURE_DEFAULT};

const char *const report_section_names[SECTIONS + 1] = {
    "streams", "what-if", "robustness", "mission", "redundancy", "planning", NULL};

const char *const report_process_names[PROCESSES] = {"time_to_failure", "time_to_repair",
                                                     "time_to_scrub", "time_to_sector_error"};

/* Each is stated if the report has the field that rests on it. */
static const struct {
    const char *field, *text;
} assumptions[] = {
    {NULL, "Disks fail independently. Disks that share a file system, controller, power supply or "
           "room do not, and are less safe than this says."},
    {"disks", "A fragment of the right size on a present disk is intact, unless a read has found "
              "otherwise; `harrow check --read-data` makes sure. The catalog, which every disk "
              "holds, is never lost."},
    {"model", "Disks start new, and a failed one is replaced at once and rebuilt at an even pace. "
              "Fragments that are missing now stay missing."},
    {"streams", "The loss in a year is that of any of the stream's data, by disk failures or by "
                "sector errors. Without repair, it is a bound from the repository's disk failure "
                "probability."},
    {"mission", "In a mission the disks are full of data laid out like this. A UDF ends it. A USE "
                "spoils a compressed frame, or one chunk of a frame that is not compressed."},
    {"planning", "Planning assumes no repair, and that each stripe of a version lies on another "
                 "set of disks."},
};

static void report_assumptions(json_t *out)
{
    json_t *list = value_add_array(out, "assumptions");
    for (size_t i = 0; i < G_N_ELEMENTS(assumptions); i++)
        if (!assumptions[i].field || json_object_get(out, assumptions[i].field))
            json_array_append_new(list, json_string(assumptions[i].text));
}

static void report_model(json_t *out, const struct simulation_options *options)
{
    json_t *model = value_add_object(out, "model");
    for (enum process process = 0; process < PROCESSES; process++) {
        struct weibull time = options->model.times[process];
        value_set(model, report_process_names[process],
                  json_pack("{sf sf}", "hours", time.scale, "shape", time.shape));
    }
    value_set_count(model, "disk_bytes", options->disk_bytes);
    value_set_count(model, "seed", options->seed);
}

static void report_disks(json_t *out, const struct layout *layout)
{
    for (guint place = 0; place < layout->disks->len; place++) {
        const struct pool_disk_state *state = layout_disk(layout, place);
        json_t *disk = value_append_object(out);
        value_set_count(disk, "number", state->member.number);
        value_set_text(disk, "location", state->member.location);
        value_set_flag(disk, "present", state->disk != NULL);
    }
}

static void report_chance(json_t *out, const char *key, const struct estimate *chance,
                          double missions)
{
    double value = fmin(1, estimate_mean(chance)), margin = estimate_margin(chance);
    /* An event that was never seen is rarer than three in that many, 19 times out of 20. */
    double high = value > 0 ? value + margin : 3 / missions;
    g_autofree char *interval = g_strconcat(key, "_interval", NULL);
    value_set_real(out, key, value);
    value_set(out, interval, json_pack("[ff]", fmax(0, value - margin), fmin(1, high)));
}

static struct code code_of(const struct layout *layout)
{
    const struct repo_settings *settings = &layout->catalog->settings;
    return (struct code){(unsigned)settings->data, (unsigned)settings->parity};
}

/* The containers of `layout`, or else a single one, all in one code. */
static struct array *coded_array(const struct layout *layout, struct code code)
{
    struct array *array = array_new(code.data + code.parity);
    array_add(array, &(struct disk_mask){0}, -1, 0);
    if (!layout)
        array_add_coded(array, code, CONTAINER_SIZE_MAX);
    for (guint place = LAYOUT_NOWHERE + 1; layout && place < layout->containers->len; place++)
        array_add_coded(array, code, layout_container(layout, place)->record.size);
    return array;
}

/* `survey` is NULL if there is no data. `code` is that of `array`, or all zero for the codes that
 * the data has. */
static enum status report_mission(json_t *out, const struct survey *survey,
                                  const struct array *array, struct code code,
                                  const struct simulation_options *options, struct error *error)
{
    struct simulation_options full = *options;
    full.disk_bytes = MAX(1, array_fullest(array));
    if (survey && full.missions == 0)
        full.missions =
            simulation_missions(&full.model, array->disks, layout_effort(survey->layout, array));
    AUTO(simulation) *simulation = NULL;
    TRY(simulation_run(&simulation, array, &full, error));

    uint64_t missions = simulation->batch_count * simulation->batch_size;
    report_chance(out, "p_udf", &simulation->udf, (double)missions);
    report_chance(out, "p_use", &simulation->use, (double)missions);
    json_t *mission = value_add_object(out, "mission");
    value_set(mission, "code",
              code.data > 0 ? json_sprintf("%u+%u", code.data, code.parity) : json_null());
    value_set_count(mission, "disks", array->disks);
    value_set_real(mission, "years", options->model.hours / MISSION_HOURS_PER_YEAR);
    value_set_count(mission, "missions", missions);
    value_set_text(mission, "sampling", options->model.plain ? "plain" : "importance");
    return survey ? magnitude_report(mission, survey, simulation, options, error) : STATUS_OK;
}

static enum status report_bare_mission(json_t *out, struct code code,
                                       const struct simulation_options *options,
                                       struct error *error)
{
    AUTO(array) *array = coded_array(NULL, code);
    return report_mission(out, NULL, array, code, options, error);
}

static struct planning planning_of(const struct layout *layout)
{
    uint64_t containers = 1;
    for (guint i = 0; i < layout->versions->len; i++)
        containers = MAX(containers, layout_version(layout, i).version->containers);
    /* Containers on one set of disks count once. The first set is that of LAYOUT_NOWHERE. */
    uint64_t sets = MAX(1, layout->pool->sets->len - 1);
    return (struct planning){code_of(layout), MIN(containers, sets),
                             MIN(layout->disks->len, FRAGMENTS_MAX),
                             layout->catalog->settings.disk_failure};
}

static json_t *report_planning(const struct report_request *request, struct planning usual)
{
    struct planning planning = request->planning;
    if (planning.code.data == 0)
        planning.code = request->raid.data ? request->raid : usual.code;
    if (planning.spread == 0)
        planning.spread = usual.spread;
    if (planning.width == 0)
        planning.width = MAX(usual.width, planning.code.data + planning.code.parity);
    if (planning.disk_failure == 0)
        planning.disk_failure = usual.disk_failure;
    return planning_report(&planning);
}

static json_t *report_redundancy(const struct survey *survey)
{
    if (!survey->sample)
        return redundancy_report(survey->redundancy);
    struct loss total = losses_sum(exposure_total(survey->exposures[STORAGE_ACTUAL]));
    return redundancy_report_rough(survey->redundancy, survey->layout, total.of[METRIC_CHUNKS]);
}

static void report_sample(json_t *out, const struct layout *layout, uint64_t seed)
{
    value_set_flag(out, "sampled", layout->sample_size > 0);
    if (layout->sample_size == 0)
        return;
    json_t *sample = value_add_object(out, "sample");
    value_set_count(sample, "seed", seed);
    value_set_count(sample, "containers", layout->containers->len - 1);
    value_set_count(sample, "containers_probed", layout->probed);
    value_set_count(sample, "versions", layout->versions->len);
    value_set_count(sample, "versions_read", 0);
    value_set_count(sample, "points", 0);
}

/* The sections that need a walk through the versions. */
static enum status report_survey(json_t *out, struct layout *layout,
                                 const struct report_request *request, struct error *error)
{
    const bool *wanted = request->sections;
    if (!wanted[SECTION_ROBUSTNESS] && !wanted[SECTION_MISSION] && !wanted[SECTION_REDUNDANCY])
        return STATUS_OK;
    AUTO(array) *coded = request->raid.data > 0 ? coded_array(layout, request->raid) : NULL;
    AUTO(survey) *survey = NULL;
    TRY(survey_new(&survey, layout, coded ? coded : layout->pool, request->simulation.seed, error));
    if (survey->sample) {
        json_t *sample = json_object_get(out, "sample");
        value_set_count(sample, "versions_read", survey->sample->versions);
        value_set_count(sample, "points", survey->sample->points->len);
    }
    if (wanted[SECTION_ROBUSTNESS])
        TRY(robustness_report(value_add_array(out, "robustness"), survey, &request->simulation,
                              error));
    if (wanted[SECTION_MISSION]) {
        bool is_empty = layout->versions->len == 0 || array_fullest(layout->pool) == 0;
        struct code code = is_empty && request->raid.data == 0 ? code_of(layout) : request->raid;
        TRY(is_empty
                ? report_bare_mission(out, code, &request->simulation, error)
                : report_mission(out, survey, survey->array, code, &request->simulation, error));
    }
    if (wanted[SECTION_REDUNDANCY])
        value_set(out, "redundancy", report_redundancy(survey));
    return STATUS_OK;
}

static enum status report_repository(json_t *out, struct repo *repo,
                                     const struct report_request *request, struct error *error)
{
    AUTO(layout) *layout = NULL;
    struct layout_options options = {request->exact, request->sample_size,
                                     request->sections[SECTION_WHAT_IF], request->simulation.seed};
    TRY(layout_new(&layout, repo, &options, request->simulation.observer, error));
    struct disk_mask failed = {0};
    for (const char *const *name = request->failed_disks; *name; name++) {
        unsigned place;
        TRY(layout_find_disk(&place, layout, *name, error));
        array_mask_add(&failed, place);
    }
    report_disks(value_add_array(out, "disks"), layout);
    report_sample(out, layout, options.seed);
    if (request->sections[SECTION_STREAMS])
        TRY(streams_report(value_add_array(out, "streams"), layout, &request->simulation, error));
    if (request->sections[SECTION_WHAT_IF])
        TRY(whatif_report(out, layout, &failed, request->most_names, error));
    TRY(report_survey(out, layout, request, error));
    if (request->sections[SECTION_PLANNING])
        value_set(out, "planning", report_planning(request, planning_of(layout)));
    return layout_confirm(layout, error);
}

static enum status report_theory(json_t *out, const struct report_request *request,
                                 struct error *error)
{
    if (request->sections[SECTION_MISSION] && request->raid.data > 0)
        TRY(report_bare_mission(out, request->raid, &request->simulation, error));
    if (request->sections[SECTION_PLANNING])
        value_set(out, "planning", report_planning(request, example_planning));
    return STATUS_OK;
}

enum status report_new(json_t *out, struct repo *repo, const struct report_request *request,
                       struct error *error)
{
    g_autoptr(json_t) report = json_object();
    enum status status = STATUS_BUSY;
    for (unsigned attempt = 0; attempt < ATTEMPTS && status == STATUS_BUSY; attempt++) {
        json_object_clear(report);
        status = repo ? report_repository(report, repo, request, error)
                      : report_theory(report, request, error);
    }
    TRY(status);
    if (json_object_get(report, "streams") || json_object_get(report, "mission"))
        report_model(report, &request->simulation);
    report_assumptions(report);
    json_object_update(out, report);
    return STATUS_OK;
}
