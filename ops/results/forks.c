#include "ops/results/forks.h"

#include "catalog/history/fork.h"
#include "catalog/model/value.h"
#include "catalog/store/replica.h"

static void describe_versions(json_t *object, struct side theirs, struct side ours)
{
    json_t *added = value_add_array(object, "versions"), *pinned = value_add_array(object, "pins");
    for (guint s = 0; s < theirs.catalog->streams->len; s++) {
        const struct stream *stream = &g_array_index(theirs.catalog->streams, struct stream, s);
        for (guint v = 0; v < stream->versions->len; v++) {
            const struct version *version = &g_array_index(stream->versions, struct version, v);
            const struct version *same = compare_find_version(theirs, stream, version, ours);
            if (compare_is_new_version(theirs, stream, version, ours))
                json_array_append_new(added, value_version_name(stream, version->number));
            else if (version->pinned && !(same && same->pinned))
                json_array_append_new(pinned, value_version_name(stream, version->number));
        }
    }
}

static void describe_fork(json_t *object, const struct fork *fork, struct side ours)
{
    value_set_text(object, "branch", ancestry_branch_name(fork->id.branch).text);
    value_set_flag(object, "moved_data", fork->moved_data);
    if (fork->problem.status != STATUS_OK)
        value_set_text(object, "problem", fork->problem.message);
    if (!fork->catalog)
        return;
    value_set_text(object, "written_by", fork->catalog->owner_name);
    if (fork->catalog->committed_at != 0)
        value_set_time(object, "written", fork->catalog->committed_at);
    describe_versions(object, fork_side(fork), ours);
    json_t *revoked = value_add_array(object, "revoked_tokens");
    for (guint i = 0; i < ours.catalog->tokens->len; i++) {
        const struct token *token = &g_array_index(ours.catalog->tokens, struct token, i);
        if (compare_is_revoked_token(token, ours.catalog, fork->catalog))
            json_array_append_new(revoked, value_text(token->name));
    }
}

static bool has_unknown_root(const struct replica *replica, const struct catalog *catalog)
{
    for (guint i = 0; i < replica->roots->len; i++)
        if (!ancestry_includes(catalog->ancestry,
                               g_array_index(replica->roots, struct replica_root, i).id))
            return true;
    return false;
}

/* A disk that was away during a salvage is no member, so its history is not yet a fork. */
static void warn_of_disks_left_out(struct call *call)
{
    AUTO(catalog) *catalog = repo_catalog(call->repo);
    g_autoptr(GPtrArray) replicas = replica_survey_unlisted(repo_pool(call->repo));
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        if (!has_unknown_root(replica, catalog))
            continue;
        call->attention = true;
        observer_warn(
            call->observer,
            "%s is no longer in the pool, but has a catalog that may hold other versions; "
            "take it back with `harrow disk add`, and then run `harrow repair`",
            replica->location);
    }
}

enum status forks_describe(struct call *call, struct error *error)
{
    warn_of_disks_left_out(call);
    value_set_flag(call->result, "catalog_outdated", repo_is_outdated(call->repo));
    call->attention |= repo_is_outdated(call->repo);
    json_t *all = value_add_array(call->result, "forks");
    g_autoptr(GPtrArray) forks = fork_list(call->repo);
    if (forks->len == 0)
        return STATUS_OK;
    call->attention = true;
    AUTO(catalog) *catalog = repo_catalog(call->repo);
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, call->repo, 0, error));
    for (guint i = 0; i < forks->len; i++)
        describe_fork(value_append_object(all), forks->pdata[i], (struct side){catalog, records});
    return STATUS_OK;
}
