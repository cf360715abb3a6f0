#include "base/cores.h"
#include "base/text.h"
#include "ops/operation.h"
#include "reliability/model/layout.h"
#include "reliability/report.h"

#include <time.h>

#define HOURS_MIN 0.01
#define HOURS_MAX 1e12
#define SHAPE_MIN 0.2
#define SHAPE_MAX 20.0

static enum status read_code(struct code *out, const struct call *call, const char *key,
                             struct error *error)
{
    const char *text = arguments_text(call, key);
    if (!text)
        return STATUS_OK;
    g_auto(GStrv) parts = g_strsplit(text, "+", 0);
    guint64 data, parity;
    if (g_strv_length(parts) != 2 ||
        !g_ascii_string_to_unsigned(parts[0], 10, 1, PLANNING_WIDTH_MAX, &data, NULL) ||
        !g_ascii_string_to_unsigned(parts[1], 10, 0, PLANNING_WIDTH_MAX - data, &parity, NULL))
        return error_set(error, STATUS_USAGE,
                         "--%s takes data and parity disks, such as 14+2, not '%s'; there must be "
                         "a data disk, and at most %d disks in all",
                         key, text, PLANNING_WIDTH_MAX);
    *out = (struct code){(unsigned)data, (unsigned)parity};
    return STATUS_OK;
}

static enum status read_weibull(struct weibull *out, const struct call *call, const char *key,
                                struct error *error)
{
    const char *text = arguments_text(call, key);
    char *end;
    out->scale = g_ascii_strtod(text, &end);
    out->shape = g_ascii_strtod(strchr(arguments_fallback(call, key), ',') + 1, NULL);
    if (*end == ',')
        out->shape = g_ascii_strtod(end + 1, &end);
    if (!*end && out->scale >= HOURS_MIN && out->scale <= HOURS_MAX && out->shape >= SHAPE_MIN &&
        out->shape <= SHAPE_MAX)
        return STATUS_OK;
    return error_set(error, STATUS_USAGE,
                     "--%s takes a Weibull scale of %g to %g hours and, if wanted, a shape of %g "
                     "to %g, such as 22.7,1.65, not '%s'",
                     arguments_flag_name(key).text, HOURS_MIN, HOURS_MAX, SHAPE_MIN, SHAPE_MAX,
                     text);
}

static enum status read_simulation(struct simulation_options *options, const struct call *call,
                                   struct error *error)
{
    struct mission_model *model = &options->model;
    for (enum process process = 0; process < PROCESSES; process++)
        TRY(read_weibull(&model->times[process], call, report_process_names[process], error));
    model->hours = arguments_real(call, "years") * MISSION_HOURS_PER_YEAR;
    model->plain = arguments_is(call, "sampling", "plain");
    options->missions = arguments_count(call, "missions");
    options->seed = arguments_count(call, "seed");
    options->disk_bytes = arguments_count(call, "disk_size");
    if (options->disk_bytes < CONTAINER_SIZE_MAX)
        return error_set(error, STATUS_USAGE, "--disk-size must be at least 4M, such as 16T");
    return STATUS_OK;
}

static enum status choose_section(bool *sections, const char *name, struct error *error)
{
    bool all = strcmp(name, "all") == 0, known = all;
    for (enum section section = 0; section < SECTIONS; section++) {
        bool named = strcmp(name, report_section_names[section]) == 0;
        sections[section] |= named || (all && section != SECTION_WHAT_IF);
        known |= named;
    }
    if (known)
        return STATUS_OK;
    g_autofree char *names = g_strjoinv(", ", (char **)report_section_names);
    return error_set(error, STATUS_USAGE, "--sections has no '%s': choose all, or from %s", name,
                     names);
}

/* With --fail-disk, the slow sections are left out unless --sections names them. */
static enum status read_sections(struct report_request *request, const struct call *call,
                                 struct error *error)
{
    bool what_if = request->failed_disks[0] != NULL;
    bool brief = what_if && request->raid.data == 0 && !arguments_has(call, "sections");
    g_auto(GStrv) names = g_strsplit(brief ? "streams" : arguments_text(call, "sections"), ",", 0);
    if (!names[0])
        return choose_section(request->sections, "", error);
    for (char **name = names; *name; name++)
        TRY(choose_section(request->sections, *name, error));
    request->sections[SECTION_WHAT_IF] |= what_if;
    return STATUS_OK;
}

static enum status check_without_repository(const struct report_request *request,
                                            struct error *error)
{
    const bool *sections = request->sections;
    if (!sections[SECTION_WHAT_IF] &&
        (sections[SECTION_PLANNING] || (sections[SECTION_MISSION] && request->raid.data > 0)))
        return STATUS_OK;
    return error_set(error, STATUS_USAGE,
                     "only planning and --raid work without a repository: name one with -r REPO "
                     "or HARROW_REPO");
}

static enum status run(struct call *call, struct error *error)
{
    struct report_request request = {
        .failed_disks = (const char *const *)arguments_list(call, "fail_disk"),
        .most_names = arguments_count(call, "list_files"),
        .exact = arguments_flag(call, "exact"),
        .sample_size = arguments_count(call, "sample"),
        .simulation.observer = call->observer,
        .planning = {.spread = arguments_count(call, "spread"),
                     .width = arguments_count(call, "width"),
                     .disk_failure = arguments_real(call, "disk_failure")},
    };
    if (request.exact && request.sample_size > 0)
        return error_set(error, STATUS_USAGE, "--exact reads everything, so it takes no --sample");
    uint64_t threads = arguments_count_or(call, "threads", cores_usable());
    if (call->token)
        threads = MIN(threads, cores_usable());
    TRY(read_code(&request.raid, call, "raid", error));
    TRY(read_simulation(&request.simulation, call, error));
    TRY(read_code(&request.planning.code, call, "code", error));
    TRY(read_sections(&request, call, error));
    if (!call->repo)
        TRY(check_without_repository(&request, error));

    AUTO(workers) *workers = workers_new(threads > 1 ? (unsigned)threads : 0);
    request.simulation.workers = workers;
    /* The day alone, so that two runs with one seed give the same report. */
    value_set(call->result, "date", json_sprintf("%.10s", text_time(time(NULL)).text));
    if (call->repo) {
        g_autofree char *path = g_canonicalize_filename(repo_path(call->repo), NULL);
        value_set_text(call->result, "repository", path);
    }
    return report_new(call->result, call->repo, &request, error);
}

static const struct argument arguments[] = {
    {"fail_disk", ARG_TEXT, "DISK", .repeats = true,
     .help =
         "list what would be lost without this disk, named by its path or number; may be repeated"},
    {"list_files", ARG_NUMBER, .fallback = "1000000",
     .help = "name at most N lost files (default: {})"},
    {"html", ARG_BYTES, "FILE", .client = true,
     .help = "write the report as one web page, with plots"},
    {"sections", ARG_TEXT, "LIST", .query = true, .fallback = "all",
     .help = "all, or some of streams,what-if,robustness,mission,redundancy,planning (default: {}; "
             "with --fail-disk, streams,what-if)"},
    {"exact", ARG_SWITCH, .query = true,
     .help = "read every version, however long that takes, and not a sample"},
    {"sample", ARG_NUMBER, .query = true, .least = 64, .most = 1 << 18,
     .help =
         "look at N places in the versions; more give narrower intervals (default: " G_STRINGIFY(
             LAYOUT_SAMPLE_USUAL) ", but all of a small repository)"},
    {"raid", ARG_TEXT, "K+M", .help = "run the mission on one array of K data and M parity disks"},
    {"years", ARG_REAL, "YEARS", .least = 0.001, .most = 1000, .fallback = "10",
     .help = "the length of the mission (default: {})"},
    /* These defaults were measured in the field on near-line disks of 1 TB. */
    {"time_to_failure", ARG_TEXT, "HOURS[,SHAPE]", .fallback = "302016,1.13",
     .help = "Weibull distribution of a disk's life (default: {})"},
    {"time_to_repair", ARG_TEXT, "HOURS[,SHAPE]", .fallback = "22.7,1.65",
     .help = "of a rebuild (default: {})"},
    {"time_to_scrub", ARG_TEXT, "HOURS[,SHAPE]", .fallback = "186,1",
     .help = "of the time between scrubs (default: {})"},
    {"time_to_sector_error", ARG_TEXT, "HOURS[,SHAPE]", .fallback = "12325,1",
     .help = "of the time to a latent sector error on one disk (default: {})"},
    {"disk_size", ARG_SIZE, .fallback = "1000000000000",
     .help = "the size of a disk with that error rate (default: 10^12 bytes, or 931.3G)"},
    {"missions", ARG_NUMBER, .least = 100, .most = 1e10,
     .help = "how many to simulate; more give narrower intervals"},
    {"sampling", ARG_CHOICE, .choices = WORDS("importance", "plain"), .fallback = "importance",
     .help = "steer missions towards rare events, or only count them (default: {})"},
    {"seed", ARG_NUMBER, .fallback = "1",
     .help = "the same seed gives the same report (default: {})"},
    {"threads", ARG_NUMBER, .least = 1, .most = 256,
     .help = "how many to simulate with (default: one for each core)"},
    {"code", ARG_TEXT, "K+M", .help = "planning: the code of an undeduplicated version"},
    {"spread", ARG_NUMBER, "S", .least = 1, .most = (double)CONTAINER_ID_MAX,
     .help = "planning: the number of stripes that a deduplicated version needs"},
    {"width", ARG_NUMBER, .least = 1, .most = PLANNING_WIDTH_MAX,
     .help = "planning: the number of disks in a stripe"},
    {"disk_failure", ARG_REAL, "Q", .least = 1e-9, .most = 0.5,
     .help = "planning: the probability that a disk fails"},
    {0},
};

const struct operation op_reliability = {
    .name = "reliability", .arguments = arguments, .role = ROLE_READ, .run = run};
