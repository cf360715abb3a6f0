#include "catalog/setup/create.h"
#include "cli/command.h"
#include "cli/output/render.h"
#include "cli/output/summary.h"
#include "cli/secret.h"
#include "ops/results/setup.h"

#include <string.h>

enum {
    ZSTD_LEVEL_MAX = 19
};

static enum status read_compression(uint64_t *level, const char *text, struct error *error)
{
    if (strcmp(text, "none") == 0)
        *level = 0;
    else if (strcmp(text, "zstd") != 0 &&
             (!g_str_has_prefix(text, "zstd:") ||
              text_parse_number(level, text + strlen("zstd:"), 1, ZSTD_LEVEL_MAX, error)))
        return error_set(error, STATUS_USAGE,
                         "--compression takes none, zstd or zstd:LEVEL with a level from 1 to %d, "
                         "not '%s'",
                         ZSTD_LEVEL_MAX, text);
    return STATUS_OK;
}

static enum status repeat_password(void *password, char **out, struct error *error)
{
    (void)error;
    *out = g_strdup(password);
    return STATUS_OK;
}

/* Reports what a later command will find, and not merely what was asked for. */
static enum status describe(json_t *result, const char *path, char *password, struct error *error)
{
    AUTO(repo) *repo = NULL;
    TRY(repo_open(&repo, path,
                  &(struct repo_options){.password = repeat_password, .context = password}, NULL,
                  error));
    AUTO(catalog) *catalog = repo_catalog(repo);
    value_set_text(result, "repository", repo_path(repo));
    setup_describe(result, catalog);
    return STATUS_OK;
}

static enum status run(struct invocation *invocation, struct error *error)
{
    struct call *call = &invocation->call;
    const char *path;
    TRY(session_directory(invocation->session, &path, error));
    struct create_options options = create_defaults();
    options.data = arguments_count_or(call, "data_fragments", options.data);
    options.parity = arguments_count_or(call, "parity", options.parity);
    options.disk_failure = arguments_real(call, "disk_failure");
    TRY(read_compression(&options.compression, arguments_text(call, "compression"), error));
    for (char **disk = arguments_list(call, "disk"); *disk; disk++)
        TRY(session_refuse_ssh_address(*disk, error));
    options.disks = (const char *const *)arguments_list(call, "disk");
    options.disk_count = g_strv_length(arguments_list(call, "disk"));

    g_autofree char *password = NULL;
    if (arguments_flag(call, "encrypt"))
        TRY(secret_get_new(&password, session_password_file(invocation->session), "HARROW_PASSWORD",
                           call->observer, error));
    options.password = password;

    TRY(create_repo(path, &options, call->observer, error));
    value_set_flag(call->result, "disk_in_repository", options.disk_count == 0);
    return describe(call->result, path, password, error);
}

static void render(GString *out, json_t *result)
{
    g_string_append_printf(out, "Created %s.\n", render_text(result, "repository").text);
    summary_setup(out, result);
    if (render_flag(result, "disk_in_repository"))
        g_string_append(
            out, "Its only disk is inside it: if that directory goes, the backups go too.\n");
    if (render_flag(result, "encrypted"))
        g_string_append(out,
                        "Keep the password elsewhere too: without it nothing can be restored.\n");
}

static const struct argument arguments[] = {
    {"disk", ARG_TEXT, "DIR|s3://BUCKET/PREFIX", .repeats = true,
     .help = "an empty directory or bucket prefix to keep data on; may be repeated"},
    {"data_fragments", ARG_NUMBER, "K", .least = 1, .most = FRAGMENTS_MAX,
     .help = "data fragments per container"},
    {"parity", ARG_NUMBER, "M", .most = FRAGMENTS_MAX - 1,
     .help = "parity fragments per container, unless a stream demands otherwise"},
    {"compression", ARG_TEXT, "none|zstd[:LEVEL]", .fallback = "zstd", .help = "(default: {})"},
    {"encrypt", .help = "encrypt all that is stored, under a password"},
    {"disk_failure", ARG_REAL, "PROBABILITY", .least = 1e-9, .most = 0.5,
     .fallback = G_STRINGIFY(DISK_FAILURE_DEFAULT),
     .help = "the chance that a disk fails, behind --reliability and --max-severity (default: {})"},
    {0},
};

const struct command cmd_init = {
    .name = "init",
    .summary = "Create a repository",
    .description = "Without --disk, everything is kept inside REPO. With disks, each container is "
                   "spread over them as K data and M parity fragments, and survives the loss of "
                   "any M disks. The defaults suit the number of disks.",
    .arguments = arguments,
    .examples = EXAMPLES({"On one disk", "harrow -r /srv/backups init"},
                         {"Mirrored on two disks",
                          "harrow -r /srv/mirror init --disk /mnt/a/harrow --disk /mnt/b/harrow"}),
    .run = run,
    .render = render,
};
