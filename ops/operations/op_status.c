#include "base/text.h"
#include "catalog/model/collapse.h"
#include "catalog/model/freshness.h"
#include "catalog/repo/suspects.h"
#include "gc/space.h"
#include "ops/arguments/stream_settings.h"
#include "ops/jobs/job_list.h"
#include "ops/results/copy_lag.h"
#include "ops/results/disks.h"
#include "ops/results/forecast.h"
#include "ops/results/forks.h"
#include "ops/results/protection_status.h"
#include "ops/results/setup.h"

#include <time.h>

struct overview {
    struct call *call;
    struct container_users *container_users; /* NULL if the manifests cannot be read */
    const struct catalog *catalog;
    uint64_t max_age; /* MAX_AGE_OFF if none was given */
    int64_t now;
    uint64_t versions, bytes;
};

static void describe_age(struct overview *overview, json_t *object, const struct stream *stream)
{
    struct call *call = overview->call;
    const struct version *newest = catalog_newest(stream);
    struct freshness freshness = freshness_of(stream, overview->max_age, overview->now);
    if (newest) {
        value_set_count(object, "newest_version", newest->number);
        value_set_time(object, "last_backup", freshness.last_backup);
        value_set_count(object, "age_seconds", freshness.age);
    }
    value_set_count(object, "future_versions", freshness.future_versions);
    freshness_warn_of_future(stream, overview->now, call->observer);
    value_set_flag(object, "stale", freshness.overdue);
    if (!freshness.overdue)
        return;
    json_array_append_new(value_get(call->result, "stale_streams"), value_text(stream->name));
    if (freshness.last_backup > overview->now)
        observer_warn(call->observer, "stream '%s' has no backup with a believable date",
                      stream->name);
    else
        observer_warn(call->observer, "stream '%s' has had no backup for %s, since %s",
                      stream->name, text_duration((double)freshness.age).text,
                      text_time(freshness.last_backup).text);
    call->attention = true;
}

static void describe_protection_status(struct overview *overview, json_t *object, size_t index)
{
    struct protection_status protection;
    struct error error;
    if (protection_status_of(&protection, overview->call->repo, overview->container_users, index,
                             &error)) {
        observer_warn(overview->call->observer, "%s", error.message);
        overview->call->attention = true;
        return;
    }
    value_set_count(object, "containers", protection.containers);
    value_set_count(object, "containers_below_demand", protection.below_demand);
    value_set_count(object, "containers_capped", protection.capped);
    value_set_count(object, "containers_damaged", protection.damaged);
    value_set_flag(object, "severity_capped", protection.capped > 0);
    if (protection.containers > 0)
        value_set(object, "survives", json_integer(protection.survives));
    overview->call->attention |= protection.survives < 0;
}

static void describe_stream(struct overview *overview, json_t *object, size_t index)
{
    const struct stream *stream = &g_array_index(overview->catalog->streams, struct stream, index);
    uint64_t bytes = 0;
    for (size_t i = 0; i < stream->versions->len; i++)
        bytes += g_array_index(stream->versions, struct version, i).bytes;
    overview->versions += stream->versions->len;
    overview->bytes += bytes;

    stream_settings_describe(object, overview->catalog, stream);
    value_set_count(object, "versions", stream->versions->len);
    value_set_count(object, "bytes", bytes);
    value_set_count(object, "manifest_bytes", stream->manifest.size);
    describe_age(overview, object, stream);
    bool collapsed = collapse_warn(stream, overview->call->observer);
    value_set_flag(object, "collapsed", collapsed);
    overview->call->attention |= collapsed;
    if (overview->container_users)
        describe_protection_status(overview, object, index);
}

static enum status describe_streams(struct call *call, struct error *error)
{
    AUTO(container_users) *container_users = NULL;
    AUTO(catalog) *current = repo_catalog(call->repo);
    if (container_users_new(&container_users, call->repo, error) != STATUS_OK) {
        observer_warn(call->observer, "%s", error->message);
        call->attention = true;
    }
    struct overview overview = {
        .call = call,
        .container_users = container_users,
        .catalog = container_users ? container_users_catalog(container_users) : current,
        .max_age = arguments_count_or(call, "max_age", MAX_AGE_OFF),
        .now = time(NULL)};
    setup_describe(call->result, overview.catalog);
    json_t *streams = value_add_array(call->result, "streams");
    value_add_array(call->result, "stale_streams");
    for (size_t i = 0; i < overview.catalog->streams->len; i++)
        if (arguments_may_see(call,
                              g_array_index(overview.catalog->streams, struct stream, i).name))
            describe_stream(&overview, value_append_object(streams), i);
    value_set_count(call->result, "versions", overview.versions);
    value_set_count(call->result, "bytes", overview.bytes);
    return STATUS_OK;
}

static void describe_copy(struct call *call)
{
    json_t *copy = copy_lag_describe(call->repo);
    if (!copy)
        return;
    call->attention |= json_is_true(value_get(copy, "late"));
    value_set(value_add_object(call->result, "server"), "copy", copy);
}

static enum status describe_storage(struct call *call, struct error *error)
{
    json_t *disks;
    TRY(disks_describe(&disks, call->repo, error));
    value_set(call->result, "disks", disks);
    forecast_describe(call->result, call->repo, disks, time(NULL));
    g_autofree char *missing = pool_describe_missing(repo_pool(call->repo));
    g_autoptr(GArray) suspects = suspects_list(call->repo);
    value_set_count(call->result, "suspect_containers", suspects->len);
    call->attention |= missing || suspects->len > 0;

    TRY(forks_describe(call, error));

    struct space space;
    TRY(space_measure(&space, call->repo, error));
    describe_copy(call);
    value_set_count(call->result, "stored_bytes", space.total);
    json_t *kinds = value_add_object(call->result, "space");
    for (size_t i = 0; i < SPACE_KINDS; i++)
        value_set_count(kinds, space_names[i], space.bytes[i]);
    return STATUS_OK;
}

static enum status run(struct call *call, struct error *error)
{
    TRY(describe_streams(call, error));
    job_list_add_to_status(call);
    /* A token that is limited to some streams learns nothing of the disks. */
    return call->streams ? STATUS_OK : describe_storage(call, error);
}

const struct operation op_status = {
    .name = "status",
    .arguments = ARGUMENTS({"max_age", ARG_DURATION, .query = true,
                            .help = "name each stream whose last backup is older than this"}),
    .role = ROLE_READ,
    .per_stream = true,
    .run = run,
};
