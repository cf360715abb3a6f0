#include "catalog/history/fork.h"
#include "catalog/model/value.h"
#include "catalog/repo/txn.h"
#include "catalog/store/root.h"
#include "chunks/recipe/recipe.h"
#include "chunks/usage/manifest_rebuild.h"
#include "ops/results/forks.h"
#include "restore/read/version_source.h"

#include <inttypes.h>

struct merge {
    struct call *call;
    struct fork *fork;
    struct repo *view; /* the pool as the fork sees it */
    struct side ours;  /* as it was when the merge began */
    bool abandon;
    bool awaits_disks; /* that only the fork lists, as after a salvage without them */
    bool has_replaced;
    unsigned failures;
    bool has_unknown; /* one of them shows no damage, and may pass */
};

/* One that is being replaced or removed is not waited for. */
static bool has_missing_disk(struct repo *repo)
{
    g_autoptr(GArray) states = pool_disks(repo_pool(repo));
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        if (!state->disk && !state->member.draining)
            return true;
    }
    return false;
}

/* A stream that only the fork has comes with its settings. */
static struct stream *adopt_settings(struct catalog *draft, const char *name,
                                     const struct stream *stream)
{
    if (!catalog_stream(draft, name))
        catalog_ensure_stream(draft, name)->settings = stream->settings;
    return catalog_stream(draft, name);
}

static enum status adopt_stream(const struct merge *merge, const char *name,
                                const struct stream *stream, struct error *error)
{
    AUTO(txn) *txn = txn_begin(merge->call->repo);
    if (catalog_stream(txn_draft(txn), name))
        return STATUS_OK;
    adopt_settings(txn_draft(txn), name, stream);
    return txn_commit(txn, merge->call->observer, error);
}

/* `*unreadable` tells that the fork's data is damaged: no I/O error, and no fault in storing it. */
static enum status store_again(struct merge *merge, const struct stream *stream,
                               const struct version *version, struct backup_options *options,
                               bool *unreadable, struct error *error)
{
    struct observer quiet = observer_quiet(merge->call->observer);
    AUTO(reader) *reader = NULL;
    enum status status = reader_open(&reader, merge->view, stream, version, NULL, &quiet, error);
    *unreadable = status != STATUS_OK && error_is_proof(error);
    TRY(status);
    struct version_source input = version_source_of(reader);
    struct backup_result stored;
    options->raw = true;
    status = backup_run(merge->call->shared_index, &input.source, options, merge->call->observer,
                        &stored, error);
    *unreadable = input.has_failed;
    TRY(status);
    json_t *merged = value_append_object(json_object_get(merge->call->result, "merged_versions"));
    value_set_text(merged, "stream", options->stream);
    value_set_count(merged, "was", version->number);
    value_set_count(merged, "version", stored.version.number);
    value_set_time(merged, "time", version->time);
    return STATUS_OK;
}

/* With `needed`, failing to read it keeps the fork open. */
static enum status bring_in(struct merge *merge, const struct stream *stream,
                            const struct version *version, struct backup_options options,
                            bool needed, struct error *error)
{
    bool unreadable = false;
    TRY(adopt_stream(merge, options.stream, stream, error));
    enum status status = store_again(merge, stream, version, &options, &unreadable, error);
    if (status == STATUS_OK || status == STATUS_CANCELLED)
        return status;
    bool is_given_up = unreadable && (merge->abandon || !needed);
    merge->failures += !is_given_up;
    merge->has_unknown |= !unreadable;
    observer_warn(merge->call->observer, "%s@%" PRIu64 " of the other history %s: %s", stream->name,
                  version->number, is_given_up ? "is given up" : "cannot be brought in",
                  error->message);
    return STATUS_OK;
}

static enum status read_through(const struct merge *merge, const struct stream *stream,
                                const struct version *version, struct error *error)
{
    struct observer quiet = observer_quiet(merge->call->observer);
    AUTO(reader) *reader = NULL;
    TRY(reader_open(&reader, merge->call->repo, stream, version, NULL, &quiet, error));
    const uint8_t *bytes;
    for (size_t size = 1; size > 0;)
        TRY(reader_next(reader, MIB, &bytes, &size, error));
    return STATUS_OK;
}

static struct stream *stream_holding(const struct catalog *catalog, const struct version *version)
{
    for (guint i = 0; i < catalog->streams->len; i++) {
        struct stream *stream = &g_array_index(catalog->streams, struct stream, i);
        if (catalog_version(stream, version->number) == version)
            return stream;
    }
    g_assert_not_reached();
}

/* Salvage knows no origins, and may have given a recipe the containers of another history. */
static bool may_be_salvaged(const struct version *theirs, const struct version *ours)
{
    return theirs->origin.branch != 0 &&
           (theirs->origin.generation == 0 || ours->origin.generation == 0);
}

/* The fork may have compacted what both sides share, and deleted the fragments that we name. */
static enum status rescue_shared(struct merge *merge, const struct stream *stream,
                                 const struct version *version, const struct version *same,
                                 struct error *error)
{
    const struct stream *own = stream_holding(merge->ours.catalog, same);
    enum status status = read_through(merge, own, same, error);
    if (!error_is_damage(status))
        return status;
    struct version original = *same;
    original.origin = compare_origin(merge->ours, same);
    merge->has_replaced = true;
    struct backup_options options = {.stream = own->name, .original = &original, .replaces = true};
    bool needed = has_missing_disk(merge->view) || may_be_salvaged(version, same);
    return bring_in(merge, stream, version, options, needed, error);
}

static bool have_same_chunks(const struct recipe *a, const struct recipe *b)
{
    for (enum lane lane = 0; lane < LANES; lane++)
        if (!digest_equal(recipe_digest(a, lane), recipe_digest(b, lane)))
            return false;
    return true;
}

/* Until gc has run, a salvage finds a merged version on both sides, with no origin to link them. */
static const struct version *find_merged(const struct merge *merge, const struct stream *stream,
                                         const struct version *version, const struct stream *own)
{
    for (guint i = 0; own && i < own->versions->len; i++) {
        const struct version *candidate = &g_array_index(own->versions, struct version, i);
        AUTO(recipe) *ours = NULL;
        AUTO(recipe) *theirs = NULL;
        struct error ignored;
        if (may_be_salvaged(version, candidate) && candidate->time == version->time &&
            candidate->stored_at == version->stored_at && candidate->pinned >= version->pinned &&
            recipe_open(&ours, merge->call->repo, own, candidate, &ignored) == STATUS_OK &&
            recipe_open(&theirs, merge->view, stream, version, &ignored) == STATUS_OK &&
            have_same_chunks(ours, theirs))
            return candidate;
    }
    return NULL;
}

/* Those whose numbers are free go first, so that they keep them. */
static enum status merge_version(struct merge *merge, const struct stream *stream,
                                 const struct version *version, bool clashing, struct error *error)
{
    struct side theirs = fork_side(merge->fork);
    const char *name = compare_stream_name(theirs, stream, merge->ours);
    const struct stream *own = catalog_stream(merge->ours.catalog, name);
    if (clashing != (own && version->number < own->next_version))
        return STATUS_OK;
    const struct version *same = compare_find_version(theirs, stream, version, merge->ours);
    if (!same)
        same = find_merged(merge, stream, version, own);
    /* Another recipe shows that the fork has itself had to store it again. */
    if (same && (merge->fork->moved_data || same->recipe != version->recipe ||
                 may_be_salvaged(version, same)))
        return rescue_shared(merge, stream, version, same, error);
    if (same)
        return STATUS_OK;
    bool is_new = compare_is_new_version(theirs, stream, version, merge->ours);
    if (!is_new && !version->pinned)
        return STATUS_OK;
    struct version original = *version;
    original.origin = compare_origin(theirs, version);
    return bring_in(merge, stream, version,
                    (struct backup_options){.stream = name, .original = &original},
                    is_new || has_missing_disk(merge->view), error);
}

static enum status merge_versions(struct merge *merge, struct error *error)
{
    const GArray *streams = merge->fork->catalog->streams;
    for (guint i = 0; i < 2 * streams->len; i++) {
        const struct stream *stream = &g_array_index(streams, struct stream, i / 2);
        for (guint v = 0; v < stream->versions->len; v++)
            TRY(merge_version(merge, stream, &g_array_index(stream->versions, struct version, v),
                              i % 2 == 1, error));
    }
    return STATUS_OK;
}

static void warn_unless_in_order(const struct merge *merge, const struct stream *stream)
{
    const struct version *last = catalog_newest(stream), *latest = last;
    for (guint i = 0; i < stream->versions->len; i++)
        if (g_array_index(stream->versions, struct version, i).time > latest->time)
            latest = &g_array_index(stream->versions, struct version, i);
    if (latest != last)
        observer_warn(merge->call->observer,
                      "until the next backup, '%s' alone means %s@%" PRIu64 ", which has the "
                      "highest number; the latest backup is %s@%" PRIu64,
                      stream->name, stream->name, last->number, stream->name, latest->number);
}

static void merge_streams(const struct merge *merge, struct catalog *draft, const GArray *records)
{
    struct side theirs = fork_side(merge->fork), ours = {draft, records};
    for (guint s = 0; s < theirs.catalog->streams->len; s++) {
        const struct stream *stream = &g_array_index(theirs.catalog->streams, struct stream, s);
        for (guint v = 0; v < stream->versions->len; v++) {
            const struct version *version = &g_array_index(stream->versions, struct version, v);
            struct version *same = compare_find_version(theirs, stream, version, ours);
            if (same) {
                same->pinned |= version->pinned;
                same->before_collapse |= version->before_collapse;
            }
        }
        const char *name = compare_stream_name(theirs, stream, merge->ours);
        /* None of its versions was brought in, so we have deleted it. */
        if (stream->versions->len > 0 && !catalog_stream(draft, name))
            continue;
        if (strcmp(name, stream->name) != 0)
            observer_warn(merge->call->observer,
                          "the other history calls the stream '%s' '%s'; our name stays", name,
                          stream->name);
        struct stream *own = adopt_settings(draft, name, stream);
        warn_unless_in_order(merge, own);
        if (stream->copies.until > own->copies.until)
            own->copies = stream->copies;
        if (merge->failures == 0)
            own->next_version = MAX(own->next_version, stream->next_version);
        if (root_settings_differ(&own->settings, &stream->settings))
            observer_warn(merge->call->observer,
                          "the other history has other settings for the stream '%s'; ours stay",
                          stream->name);
    }
}

static bool has_token_named(const struct catalog *catalog, const char *name)
{
    for (guint i = 0; i < catalog->tokens->len; i++)
        if (strcmp(g_array_index(catalog->tokens, struct token, i).name, name) == 0)
            return true;
    return false;
}

/* A salvage forgets revocations with the catalog that held them. After one from nothing, the two
 * histories have no commit in common, and any token of the other may have been revoked. */
static void adopt_token(const struct merge *merge, struct catalog *draft, const struct token *token)
{
    if (!ancestry_meets(draft->ancestry, merge->fork->catalog->ancestry)) {
        observer_warn(merge->call->observer,
                      "the token '%s' of the other history is dropped, since a lost catalog may "
                      "have revoked it; make a new one if it is needed",
                      token->name);
        return;
    }
    observer_warn(merge->call->observer, "the token '%s' of the other history is now valid here",
                  token->name);
    g_array_append_val(draft->tokens, *token);
}

static void merge_access(const struct merge *merge, struct catalog *draft)
{
    const struct observer *observer = merge->call->observer;
    const struct catalog *theirs = merge->fork->catalog;
    for (guint i = draft->tokens->len; i-- > 0;) {
        const struct token *token = &g_array_index(draft->tokens, struct token, i);
        bool is_revoked = compare_is_revoked_token(token, draft, theirs);
        if (!is_revoked && token->origin.branch == 0 && !has_token_named(theirs, token->name))
            observer_warn(observer,
                          "the other history lacks the token '%s'; if it was revoked there, "
                          "revoke it here too",
                          token->name);
        if (!is_revoked)
            continue;
        observer_warn(observer, "the token '%s' is revoked, as in the other history", token->name);
        g_array_remove_index(draft->tokens, i);
    }
    /* Only the commit that ends the fork adds any, or one revoked meanwhile would come back. */
    for (guint i = 0; i < theirs->tokens->len && merge->failures == 0; i++) {
        const struct token *token = &g_array_index(theirs->tokens, struct token, i);
        if (!compare_is_new_token(token, theirs, draft))
            continue;
        if (has_token_named(draft, token->name))
            observer_warn(observer, "both histories made a token '%s'; ours stays", token->name);
        else
            adopt_token(merge, draft, token);
    }
    if (memcmp(&draft->key, &theirs->key, sizeof draft->key) != 0)
        observer_warn(observer, "the other history has another password; ours stays");
}

/* What the fork forgot stays, unless its gc has left not even the recipe. */
static void drop_collected(const struct merge *merge, struct catalog *draft, const GArray *records)
{
    struct side theirs = fork_side(merge->fork), ours = {draft, records};
    for (guint s = 0; s < draft->streams->len; s++) {
        struct stream *stream = &g_array_index(draft->streams, struct stream, s);
        for (guint v = stream->versions->len; v-- > 0;) {
            const struct version *version = &g_array_index(stream->versions, struct version, v);
            AUTO(recipe) *recipe = NULL;
            struct error cause;
            if (version->pinned || compare_find_version(ours, stream, version, theirs) ||
                compare_is_new_version(ours, stream, version, theirs) ||
                recipe_open(&recipe, merge->call->repo, stream, version, &cause) == STATUS_OK ||
                !error_is_proof(&cause))
                continue;
            observer_warn(merge->call->observer,
                          "%s@%" PRIu64 " was forgotten and collected in the other history",
                          stream->name, version->number);
            g_array_remove_index(stream->versions, v);
        }
    }
}

/* A version that was stored again in place no longer uses its old containers. */
static void renew_manifests(struct txn *txn, struct repo *repo)
{
    const GArray *streams = txn_draft(txn)->streams;
    for (guint i = 0; i < streams->len; i++) {
        const struct stream *stream = &g_array_index(streams, struct stream, i);
        struct manifest *manifest;
        struct error ignored;
        if (manifest_rebuild(&manifest, repo, stream, &ignored) == STATUS_OK)
            txn_put_manifest(txn, stream->id, manifest);
    }
}

/* Pins and revocations take effect even while the fork must stay open. */
static enum status conclude(const struct merge *merge, struct error *error)
{
    struct repo *repo = merge->call->repo;
    AUTO(txn) *txn = txn_begin(repo);
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, repo, 0, error));
    if (merge->fork->catalog) {
        merge_streams(merge, txn_draft(txn), records);
        merge_access(merge, txn_draft(txn));
        if (merge->failures == 0 && !has_missing_disk(repo))
            drop_collected(merge, txn_draft(txn), records);
    }
    if (merge->has_replaced)
        renew_manifests(txn, repo);
    if (merge->failures == 0)
        txn_close_fork(txn, merge->fork);
    txn_use_reserve(txn);
    return txn_commit(txn, merge->call->observer, error);
}

static void tell_why_it_stays(const struct merge *merge)
{
    struct short_text branch = ancestry_branch_name(merge->fork->id.branch);
    g_autofree char *missing =
        merge->awaits_disks ? pool_describe_missing(repo_pool(merge->view)) : NULL;
    if (has_missing_disk(merge->call->repo))
        observer_warn(merge->call->observer,
                      "the other history (branch %s) is kept as it is; bring back the missing "
                      "disks, or replace those that are dead, and run `harrow repair` again",
                      branch.text);
    else if (merge->awaits_disks)
        observer_warn(merge->call->observer,
                      "the other history (branch %s) is kept as it is, since disks of its own are "
                      "missing: %s. Connect them, and run `harrow repair` again. If they are dead, "
                      "`harrow repair --abandon-fork --abandon-disks` gives up what needs them",
                      branch.text, missing);
    else if (merge->has_unknown)
        observer_warn(merge->call->observer,
                      "the other history (branch %s) is kept as it is; mend the cause, and run "
                      "`harrow repair` again",
                      branch.text);
    else if (merge->fork->problem.status != STATUS_OK)
        observer_warn(merge->call->observer,
                      "the other history (branch %s) is kept as it is. If its catalog is damaged "
                      "for good, `harrow repair --salvage --abandon-fork` finds its versions from "
                      "their recipes and gives up the rest",
                      branch.text);
    else
        observer_warn(merge->call->observer,
                      "the other history (branch %s) is kept as it is. If its data is gone for "
                      "good, save what is left with extract --branch %s, and then give it up with "
                      "repair --abandon-fork",
                      branch.text, branch.text);
}

static enum status merge_fork(struct call *call, struct fork *fork, struct abandonment abandon,
                              struct error *error)
{
    AUTO(catalog) *catalog = repo_catalog(call->repo);
    g_autoptr(GArray) records = NULL;
    TRY(repo_containers(&records, call->repo, 0, error));
    AUTO(repo) *view = NULL;
    struct merge merge = {.call = call,
                          .fork = fork,
                          .ours = {catalog, records},
                          .abandon = abandon.versions && !has_missing_disk(call->repo)};
    if (fork->problem.status != STATUS_OK) {
        observer_warn(call->observer, "the other history's catalog cannot be read: %s",
                      fork->problem.message);
        merge.failures += !merge.abandon || !error_is_damage(fork->problem.status);
    }
    if (fork->catalog) {
        TRY(fork_open(&view, call->repo, fork, error));
        merge.view = view;
        merge.awaits_disks = !abandon.disks && has_missing_disk(view);
        merge.abandon &= !merge.awaits_disks;
        TRY(merge_versions(&merge, error));
    }
    TRY(conclude(&merge, error));
    if (merge.failures > 0)
        tell_why_it_stays(&merge);
    else
        json_array_append_new(json_object_get(call->result, "forks_merged"),
                              value_text(ancestry_branch_name(fork->id.branch).text));
    return STATUS_OK;
}

enum status forks_merge(struct call *call, struct abandonment abandon, struct error *error)
{
    if (!json_object_get(call->result, "forks_merged")) {
        value_add_array(call->result, "forks_merged");
        value_add_array(call->result, "merged_versions");
    }
    g_autoptr(GPtrArray) forks = fork_list(call->repo);
    for (guint i = 0; i < forks->len; i++) {
        enum status status = merge_fork(call, forks->pdata[i], abandon, error);
        if (status == STATUS_CANCELLED)
            return status;
        /* The rest of a repair may be just what the merge needs. */
        if (status != STATUS_OK)
            observer_warn(call->observer, "the other history is not merged: %s", error->message);
    }
    return STATUS_OK;
}
