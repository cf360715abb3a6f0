#include "catalog/setup/create.h"
#include "cli/command.h"
#include "cli/output/console.h"
#include "cli/output/render.h"
#include "client/output/output_file.h"
#include "reliability/render/html.h"
#include "reliability/render/report_render.h"

/* Makes the paths absolute, as the pool records them. */
static enum status complete_disk_paths(const struct call *call, struct error *error)
{
    json_t *completed = value_add_array(call->arguments, "fail_disk");
    for (char **name = arguments_list(call, "fail_disk"); *name; name++) {
        char location[sizeof(struct pool_member){0}.location];
        bool is_number = g_ascii_string_to_unsigned(*name, 10, 0, G_MAXUINT64, NULL, NULL) &&
                         !g_file_test(*name, G_FILE_TEST_IS_DIR);
        if (!is_number)
            TRY(create_normalize_location(location, *name, error));
        json_array_append_new(completed, value_text(is_number ? *name : location));
    }
    return STATUS_OK;
}

static enum status make_report(struct invocation *invocation, struct error *error)
{
    struct call *call = &invocation->call;
    TRY(complete_disk_paths(call, error));
    if (session_has_location(invocation->session))
        return session_call(invocation->session, "reliability", call, error);
    return operation_run(operation_find("reliability"), call, error);
}

static enum status run(struct invocation *invocation, struct error *error)
{
    struct call *call = &invocation->call;
    const char *path = arguments_text(call, "html");
    if (!path)
        return make_report(invocation, error);

    if (!arguments_has(call, "sections"))
        value_set_text(call->arguments, "sections", "all");
    AUTO(output_file) *target = NULL;
    TRY(output_file_open(&target, path, error));
    TRY(make_report(invocation, error));
    g_autofree char *page = html_page(call->result);
    TRY(console_write(output_file_fd(target), path, page, strlen(page), error));
    value_set_text(call->result, "html", path);
    return output_file_finish(target, error);
}

static void separate(GString *out)
{
    if (out->len > 0)
        g_string_append_c(out, '\n');
}

static void write_heading(GString *out, const char *text)
{
    separate(out);
    g_autofree char *rule = g_strnfill(strlen(text), '=');
    g_string_append_printf(out, "%s\n%s\n", text, rule);
}

static void write_paragraph(GString *out, const char *text)
{
    separate(out);
    render_wrap(out, text, 0);
}

static void write_verbatim(GString *out, const char *lines)
{
    separate(out);
    g_string_append(out, lines);
}

static void write_table(GString *out, const char *rows)
{
    separate(out);
    render_table(out, rows);
}

static void render(GString *out, json_t *result)
{
    static const struct report_render_writer writer = {write_heading, write_paragraph,
                                                       write_verbatim, write_table, NULL};
    if (render_optional(result, "html"))
        g_string_append_printf(out, "Wrote the report to %s\n", render_text(result, "html").text);
    else
        report_render_write(out, result, &writer);
}

const struct command cmd_reliability = {
    .name = "reliability",
    .summary = "Show what disk failures would cost, and how likely they are",
    .description =
        "Simulates failures on the repository's real layout, and changes nothing. It opens with "
        "how many disk failures each stream survives now, its chance of loss in a year, and the "
        "command that would help it most. A large repository is sampled, and the report states the "
        "error.\n\n"
        "Without a repository it plans erasure codes, and with --raid simulates an array.",
    .examples =
        EXAMPLES({"The whole report, as a web page", "harrow reliability --html report.html"},
                 {"What two disks would take with them",
                  "harrow reliability --fail-disk /mnt/disk1 --fail-disk /mnt/disk2"},
                 {"Ten years on a RAID-6 of 16 disks", "harrow reliability --raid 14+2 --years 10"},
                 {"The cheapest code on 12 disks for versions that were 2+2",
                  "harrow reliability --sections planning --code 2+2 --spread 1000 --width 12"}),
    .run = run,
    .render = render,
};
