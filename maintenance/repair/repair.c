#include "maintenance/repair/repair.h"

#include "chunks/move/container_txn.h"
#include "chunks/usage/container_users.h"
#include "gc/audit.h"
#include "gc/gc.h"
#include "maintenance/check/labels.h"
#include "maintenance/check/verify.h"
#include "maintenance/disks/membership.h"
#include "maintenance/disks/rebalance.h"
#include "maintenance/salvage/recover_records.h"
#include "maintenance/salvage/recover_versions.h"

struct repair {
    struct repo *repo;
    const struct repair_options *options;
    const struct observer *observer;
    struct findings *findings;
    struct repair_result *result;
};

static enum status repair_catalog(const struct repair *repair, struct error *error)
{
    struct repair_result *result = repair->result;
    struct audit audit;
    TRY(audit_catalog(&audit, repair->repo, NULL, error));
    if (audit.lost_pages > 0)
        TRY(recover_records(repair->repo, false, false, repair->observer,
                            &result->containers_salvaged, error));
    TRY(recover_versions(repair->repo, repair->observer, &result->versions_salvaged, error));
    enum status status = audit_repair(&audit, repair->repo, repair->observer, error);
    uint64_t bad = audit.bad_copies + audit.lost_manifests;
    if (status == STATUS_OK)
        result->catalog_copies_mended = bad;
    if (status != STATUS_IO || bad == 0)
        return status;
    /* A dying disk that takes no writes must not keep its fragments from being moved. */
    observer_warn(repair->observer, "cannot mend the catalog's copies: %s", error->message);
    repair->findings->bad_catalog_copies = bad;
    return STATUS_OK;
}

static enum status replace_disks(const struct repair *repair, GArray *successions,
                                 struct error *error)
{
    for (size_t i = 0; i < repair->options->replacement_count; i++) {
        const struct replacement *replacement = &repair->options->replacements[i];
        struct succession succession;
        TRY(membership_replace(repair->repo, replacement->old, replacement->location,
                               repair->observer, &succession, error));
        g_array_append_val(successions, succession);
    }
    return STATUS_OK;
}

static gboolean is_no_longer_broken(void *id, void *inspection, void *repo)
{
    const struct inspection *before = inspection;
    struct container_record record;
    struct error ignored;
    enum status status = repo_container(repo, *(const container_id *)id, &record, &ignored);
    return status == STATUS_NOT_FOUND ||
           (status == STATUS_OK && (before->record.flags & ~record.flags & RECORD_DAMAGED));
}

/* The damage may have hit only chunks that are unused, or that have a duplicate or a deliberate
 * copy. Compaction then makes the container whole. */
static enum status repack_damaged(const struct repair *repair, struct error *error)
{
    if (g_hash_table_size(repair->findings->broken) == 0 || findings_are_unproven(repair->findings))
        return STATUS_OK;
    struct gc_options options = {.compact = true, .damaged_only = true};
    struct observer quiet = observer_quiet(repair->observer);
    struct gc_result result;
    enum status status = gc_run(repair->repo, &options, &quiet, &result, error);
    if (status == STATUS_CANCELLED)
        return status;
    if (status != STATUS_OK)
        observer_warn(repair->observer, "damaged containers are not packed again: %s",
                      error->message);
    repair->result->containers_rescued =
        g_hash_table_foreach_remove(repair->findings->broken, is_no_longer_broken, repair->repo);
    return STATUS_OK;
}

static bool only_copies_are_lost(const struct findings *findings)
{
    GHashTableIter all;
    g_hash_table_iter_init(&all, findings->broken);
    for (void *inspection; g_hash_table_iter_next(&all, NULL, &inspection);) {
        const struct container_record *record = &((struct inspection *)inspection)->record;
        if (record->kind != CONTAINER_COPIES || !(record->flags & RECORD_DAMAGED))
            return false;
    }
    return g_hash_table_size(findings->broken) > 0 && !findings_are_unproven(findings);
}

static bool lists_every_original(struct repo *repo)
{
    AUTO(container_users) *users = NULL;
    struct error ignored;
    if (container_users_new(&users, repo, &ignored) != STATUS_OK)
        return false;
    g_autoptr(GArray) missing = container_users_missing(users, repo);
    return missing->len == 0;
}

/* Their records would keep a replaced disk in the pool for ever. They stay unless every original
 * was just read, since part of them may be readable, or that disk may come back after all. */
static enum status drop_lost_copies(const struct repair *repair, struct error *error)
{
    if (!only_copies_are_lost(repair->findings) || !lists_every_original(repair->repo))
        return STATUS_OK;
    if (repair->options->quick) {
        observer_warn(repair->observer,
                      "some deliberate copies are damaged; `harrow repair` without --quick reads "
                      "their originals, and gives the copies up if those are whole");
        return STATUS_OK;
    }
    AUTO(container_txn) *change = container_txn_begin(repair->repo);
    GHashTableIter all;
    g_hash_table_iter_init(&all, repair->findings->broken);
    for (void *id; g_hash_table_iter_next(&all, &id, NULL);) {
        struct container_record record;
        if (repo_container(repair->repo, *(container_id *)id, &record, error) == STATUS_OK)
            container_txn_stage(change, &record, NULL);
    }
    TRY(container_txn_commit(change, repair->observer, error));
    g_hash_table_remove_all(repair->findings->broken);
    observer_warn(repair->observer, "some deliberate copies are lost, though their originals are "
                                    "not; run `harrow protect` to make them again");
    return STATUS_OK;
}

static enum status assess(const struct repair *repair, struct error *error)
{
    struct findings *findings = repair->findings;
    labels_check(findings, repair->repo, repair->observer);
    TRY(verify_versions(findings, repair->repo, 0, repair->options->quick ? 0 : UINT64_MAX,
                        !repair->options->quick, repair->observer, error));
    if (findings->unlisted_versions > 0)
        TRY(recover_versions_manifests(repair->repo, repair->observer, error));
    findings->unlisted_versions = 0;
    return STATUS_OK;
}

enum status repair_run(struct repo *repo, const struct repair_options *options,
                       const struct observer *observer, struct findings *findings,
                       struct repair_result *result, struct error *error)
{
    *result = (struct repair_result){0};
    struct repair repair = {repo, options, observer, findings, result};
    g_autoptr(GArray) successions = g_array_new(false, false, sizeof(struct succession));
    /* This must be the first commit of a salvaged catalog, since its records keep gc away. */
    if (options->salvage || options->catalog_lost)
        TRY(recover_records(repo, options->catalog_lost, options->abandon_disks, observer,
                            &result->containers_salvaged, error));
    /* At once, or a failure below would leave their numbers for the next backup to take. */
    if (options->catalog_lost)
        TRY(recover_versions(repo, observer, &result->versions_salvaged, error));
    result->labels_mended = labels_repair(repo_pool(repo), observer);
    TRY(replace_disks(&repair, successions, error));
    TRY(repair_catalog(&repair, error));
    TRY(container_repair_run(repo, options->quick ? REPAIR_KNOWN : REPAIR_ALL, successions,
                             observer, findings, &result->containers, error));
    TRY(repack_damaged(&repair, error));
    TRY(drop_lost_copies(&repair, error));
    TRY(membership_retire_drained(repo, observer, error));
    TRY(rebalance_pool(repo, observer, &result->containers, error));
    return assess(&repair, error);
}
