#include "maintenance/repair/repair.h"
#include "maintenance/salvage/recover_records.h"
#include "ops/results/forks.h"
#include "ops/results/health.h"

/* Splits each "OLD=NEW" in place. */
static enum status read_replacements(GArray *replacements, char **pairs, struct error *error)
{
    for (char **pair = pairs; *pair; pair++) {
        char *sign = strchr(*pair, '=');
        if (!sign || sign == *pair || sign[1] == '\0')
            return error_set(error, STATUS_USAGE,
                             "--replace takes OLD_DISK=NEW_DISK, such as /mnt/a=/mnt/b, not '%s'",
                             *pair);
        *sign = '\0';
        struct replacement replacement = {*pair, sign + 1};
        g_array_append_val(replacements, replacement);
    }
    return STATUS_OK;
}

static void describe(json_t *out, const struct repair_result *result)
{
    health_describe_repairs(out, &result->containers);
    value_set_count(out, "labels_mended", result->labels_mended);
    value_set_count(out, "catalog_copies_mended", result->catalog_copies_mended);
    value_set_count(out, "containers_rescued", result->containers_rescued);
    value_set_count(out, "containers_salvaged", result->containers_salvaged);
    value_set_count(out, "versions_salvaged", result->versions_salvaged);
}

/* The index may have dropped the entries of containers that were counted as lost. */
static enum status update_index(struct call *call, const struct repair_result *result,
                                struct error *error)
{
    if (result->containers.containers_revived + result->containers_rescued +
        result->containers_salvaged)
        return shared_index_rebuild_index(call->shared_index, call->observer, error);
    return shared_index_update_index(call->shared_index, call->observer, error);
}

static enum status preview(struct call *call, const struct repair_options *options,
                           struct error *error)
{
    if (!options->salvage || arguments_has(call, "replace"))
        return error_set(error, STATUS_USAGE, "--dry-run goes with --salvage alone");
    struct recover_preview found;
    TRY(recover_records_preview(&found, call->repo, options->catalog_lost, options->abandon_disks,
                                call->observer, error));
    g_autoptr(GPtrArray) drops = found.drops;
    value_set_flag(call->result, "dry_run", true);
    value_set_count(call->result, "containers_salvaged", found.containers);
    value_set_count(call->result, "versions_salvaged", found.versions);
    value_set_count(call->result, "data_fragments", found.settings.data);
    value_set_count(call->result, "parity", found.settings.parity);
    json_t *list = value_add_array(call->result, "drops");
    for (guint i = 0; i < drops->len; i++)
        json_array_append_new(list, value_text(drops->pdata[i]));
    call->attention = found.refusal.status != STATUS_OK;
    if (call->attention)
        value_set(call->result, "refusal", value_text(found.refusal.message));
    return STATUS_OK;
}

/* The merge may bring back what the repair before it found lost. */
static enum status merge_and_reassess(struct call *call, const struct repair_options *options,
                                      struct abandonment abandon, struct findings **findings,
                                      struct error *error)
{
    TRY(forks_merge(call, abandon, error));
    if ((*findings)->losses->len == 0 ||
        json_array_size(json_object_get(call->result, "merged_versions")) == 0)
        return STATUS_OK;
    findings_free(*findings);
    *findings = findings_new();
    struct repair_result again;
    return repair_run(call->repo, &(struct repair_options){.quick = options->quick}, call->observer,
                      *findings, &again, error);
}

static enum status run(struct call *call, struct error *error)
{
    struct repair_options options = {.quick = arguments_flag(call, "quick"),
                                     .salvage = arguments_flag(call, "salvage"),
                                     .catalog_lost = arguments_flag(call, "catalog_lost"),
                                     .abandon_disks = arguments_flag(call, "abandon_disks")};
    if (arguments_flag(call, "dry_run"))
        return preview(call, &options, error);
    g_autoptr(GArray) replacements = g_array_new(false, false, sizeof(struct replacement));
    TRY(read_replacements(replacements, arguments_list(call, "replace"), error));
    options.replacements = (const struct replacement *)replacements->data;
    options.replacement_count = replacements->len;

    AUTO(findings) *findings = findings_new();
    struct repair_result result;
    struct abandonment abandon = {arguments_flag(call, "abandon_fork"), options.abandon_disks};
    /* Merging may undo much of the damage, so it goes first unless the catalog or a disk is gone.
     */
    bool merges_last = options.salvage || options.catalog_lost || options.replacement_count > 0;
    if (!merges_last)
        TRY(forks_merge(call, abandon, error));
    TRY(repair_run(call->repo, &options, call->observer, findings, &result, error));
    if (merges_last)
        TRY(merge_and_reassess(call, &options, abandon, &findings, error));
    describe(call->result, &result);
    bool indexed = update_index(call, &result, error) == STATUS_OK;
    if (!indexed)
        observer_warn(call->observer, "the index is not up to date: %s", error->message);
    TRY(health_report(call, findings, error));
    call->attention |= !indexed || result.containers.containers_short > 0;
    return STATUS_OK;
}

static const struct argument arguments[] = {
    {"replace", ARG_TEXT, "OLD_DISK=NEW_DISK", .repeats = true, .local_only = true,
     .help = "fill the empty NEW_DISK in place of OLD_DISK, a location or a number; both may be "
             "the same path"},
    {"disk", ARG_TEXT, "DISK", .repeats = true, .client = true,
     .help = "point a new, moved or copied REPO at these disks of its pool"},
    {"quick", .help = "read only the containers that are known to need repair"},
    {"from", ARG_BYTES, "REPO", .client = true,
     .help = "take what is lost past its parity from this other site, a directory or an address"},
    {"prefix", ARG_TEXT, "TEXT", .client = true,
     .help = "with --from: what comes before each stream's name there"},
    {"take_over", .client = true,
     .help = "make this REPO the one that writes the pool, in place of another"},
    {"abandon_fork",
     .help = "merge a second history without those of its versions that cannot be read"},
    {"salvage", .help = "when every copy of the catalog is lost, find the versions from their "
                        "recipes; at a terminal it asks first"},
    {"abandon_disks", .help = "with --salvage or --abandon-fork: the missing disks are dead, so "
                              "drop the versions that need them"},
    {"dry_run", .letter = 'n',
     .help = "with --salvage: change nothing, and show what it would find and drop"},
    {"catalog_lost", .local_only = true},
    {0},
};

const struct operation op_repair = {
    .name = "repair",
    .arguments = arguments,
    .role = ROLE_ADMIN,
    .writes = operation_always,
    .run = run,
};
