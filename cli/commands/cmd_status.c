#include "cli/command.h"
#include "cli/output/render.h"
#include "cli/output/render_forks.h"
#include "cli/output/render_safety.h"
#include "cli/output/summary.h"
#include "gc/space.h"

static const char *const space_meanings[SPACE_KINDS] = {
    [SPACE_DATA] = "`harrow gc --dry-run` shows how much of it is dead",
    [SPACE_PARITY] = "",
    [SPACE_COPIES] = "made by `harrow protect`",
    [SPACE_UNUSED] = "`harrow gc` frees it",
    [SPACE_LEFTOVERS] = "of running work, or for `harrow gc` to free",
    [SPACE_CATALOG] = "",
    [SPACE_RESERVE] = "set aside, so that a full disk can be cleaned",
    [SPACE_FOREIGN] = "files that are not Harrow's",
    [SPACE_INDEX] = "",
    [SPACE_LOCAL] = "the rest of the repository's directory",
};

static void add_stream(GString *rows, json_t *stream)
{
    g_string_append_printf(rows, "%s\t%llu\t%s\t", render_text(stream, "stream").text,
                           render_count(stream, "versions"), render_size(stream, "bytes").text);
    if (render_count(stream, "versions") > 0)
        g_string_append_printf(rows, "%s ago",
                               text_duration(render_number(stream, "age_seconds")).text);
    else
        g_string_append(rows, "none");
    g_string_append(rows, render_flag(stream, "stale") ? " (STALE)\t" : "\t");
    g_string_append(rows, render_safety_margin(stream).text);
    g_string_append_c(rows, '\t');
    summary_keep_rules(rows, stream);
    g_string_append_c(rows, '\n');
}

static void render_streams(GString *out, json_t *streams)
{
    if (json_array_size(streams) == 0) {
        g_string_append(out, "No streams; `harrow backup STREAM DIR` starts one.\n");
        return;
    }
    g_autoptr(GString) rows =
        g_string_new("STREAM\t>VERSIONS\t>SIZE\tLAST BACKUP\tCAN LOSE\tKEEPS\n");
    for (size_t i = 0; i < json_array_size(streams); i++)
        add_stream(rows, json_array_get(streams, i));
    render_table(out, rows->str);
}

static const char *space_meaning(json_t *result, size_t kind)
{
    return kind == SPACE_LEFTOVERS && json_is_true(render_optional(result, "catalog_outdated"))
               ? "may be versions for `harrow repair --salvage`"
               : space_meanings[kind];
}

static void render_space(GString *out, json_t *result)
{
    json_t *space = value_get(result, "space");
    g_autoptr(GString) rows = g_string_new("SPACE\t>SIZE\n");
    for (size_t i = 0; i < SPACE_KINDS; i++)
        if (render_count(space, space_names[i]))
            g_string_append_printf(rows, "%s\t%s\t%s\n", space_names[i],
                                   render_size(space, space_names[i]).text,
                                   space_meaning(result, i));
    g_string_append_printf(
        rows, "total\t%s\tfor %s in %s\n", render_size(result, "stored_bytes").text,
        render_size(result, "bytes").text, render_counted(result, "versions", "version").text);
    render_table(out, rows->str);
}

static void render_failed_backups(GString *out, json_t *jobs)
{
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        json_t *job = json_array_get(jobs, i);
        g_string_append_printf(out, "%s: the last backup FAILED; `harrow jobs %s` says why.\n",
                               render_text(job, "stream").text, render_text(job, "stream").text);
    }
}

static void render_forecast(GString *out, json_t *result)
{
    if (!render_optional(result, "full_in_seconds"))
        return;
    uint64_t days = render_count(result, "full_in_seconds") / (24 * 3600ULL);
    struct short_text left =
        days < 730 ? render_plural(days, "day") : render_plural(days / 365, "year");
    render_say(out, "Backups add %s a day. If nothing is freed, the pool is full in %s.",
               render_size(result, "growth_bytes_per_day").text,
               days ? left.text : "less than a day");
}

static void render_copy(GString *out, json_t *copy)
{
    if (!copy)
        return;
    bool pushes = strcmp(render_text(copy, "direction").text, "push") == 0;
    g_string_append_printf(out, "The copy %s %s is %s%s and %s behind", pushes ? "to" : "from",
                           render_text(copy, "peer").text,
                           render_flag(copy, "late") ? "late: " : "",
                           render_counted(copy, "versions_behind", "version").text,
                           text_duration(render_number(copy, "seconds_behind")).text);
    if (strcmp(render_text(copy, "outcome").text, "failed") == 0)
        g_string_append_printf(out, "; its last run failed: %s", render_text(copy, "message").text);
    g_string_append(out, ".\n");
}

static void render(GString *out, json_t *result)
{
    render_streams(out, value_get(result, "streams"));
    render_failed_backups(out, render_optional(result, "failed_backups"));
    render_safety(out, result);
    if (!render_optional(result, "space"))
        return;
    g_string_append_c(out, '\n');
    render_space(out, result);
    g_string_append_c(out, '\n');
    summary_disks(out, value_get(result, "disks"));
    summary_setup(out, result);
    render_forecast(out, result);
    render_forks(out, result);
    render_copy(out, json_object_get(render_optional(result, "server"), "copy"));
}

const struct command cmd_status = {
    .name = "status",
    .summary = "Show the streams, the disks and where the space goes",
    .description =
        "Reads no stored data; `harrow check` does that. Exits 3 if a disk is missing, a "
        "read has met damage, the pool has a second history, a source has gone empty, or a stream "
        "is older than its own --max-age, or else the one given here.",
    .examples =
        EXAMPLES({"At a glance", "harrow status"}, {"From cron: silent unless something is wrong",
                                                    "harrow status --max-age 26h --quiet"}),
    .render = render,
};
