#include "copy/copy.h"

#include "copy/transfer.h"

#include <inttypes.h>

enum {
    PLANS_MAX = 3, /* for a stream that something else adds to meanwhile */
    NAMES_SIZE_MAX = 600,
};

struct copier {
    struct site *from, *to;
    const struct copy_options *options;
    const struct observer *observer;
    json_t *result;
    struct error refusal; /* the first */
};

/* One stream, as the two sites have answered. */
struct plan {
    json_t *history;           /* from "copy_history" */
    json_t *wanted;            /* from "copy_wanted" */
    const char *stream, *name; /* at the source and at the destination */
    json_t *numbers;           /* an object keyed by those that were named; NULL for all */
};

static void add_count(json_t *result, const char *key, uint64_t count)
{
    value_set_count(result, key, site_count(result, key) + count);
}

static enum status ask_history(json_t **out, struct copier *copier, const char *spec,
                               uint64_t digest_of, struct error *error)
{
    json_t *arguments =
        json_pack("{sosI}", "version", value_text(spec), "digest_of", (json_int_t)digest_of);
    return site_ask(out, copier->from,
                    (struct site_question){"copy_history", .arguments = arguments},
                    copier->observer, error);
}

static enum status ask_both(struct copier *copier, struct plan *plan, uint64_t digest_of,
                            struct error *error)
{
    g_clear_pointer(&plan->history, json_decref);
    g_clear_pointer(&plan->wanted, json_decref);
    TRY(ask_history(&plan->history, copier, plan->stream, digest_of, error));
    json_t *arguments = json_pack("{soss}", "stream", value_text(plan->name), "history",
                                  site_text(plan->history, "history"));
    if (site_ask(&plan->wanted, copier->to,
                 (struct site_question){"copy_wanted", .arguments = arguments}, copier->observer,
                 error) != STATUS_OK)
        return error_wrap(error, "the destination");
    return STATUS_OK;
}

/* The second round adds the digest of the newest version that both have. */
static enum status make_plan(struct copier *copier, struct plan *plan, struct error *error)
{
    TRY(ask_both(copier, plan, 0, error));
    uint64_t common = site_count(plan->wanted, "common");
    return common > 0 ? ask_both(copier, plan, common, error) : STATUS_OK;
}

static json_t *version_at(const struct plan *plan, size_t index)
{
    return json_array_get(json_object_get(plan->history, "versions"), index);
}

static size_t version_count(const struct plan *plan)
{
    return json_array_size(json_object_get(plan->history, "versions"));
}

/* "wanted", "present" or "expired"; NULL for a version that was not asked for. */
static const char *state_at(const struct copier *copier, const struct plan *plan, size_t index)
{
    g_autofree char *key =
        g_strdup_printf("%" PRIu64, site_count(version_at(plan, index), "version"));
    if (plan->numbers && !json_object_get(plan->numbers, key))
        return NULL;
    const char *state =
        json_string_value(json_array_get(json_object_get(plan->wanted, "states"), index));
    return copier->options->again && g_strcmp0(state, "expired") == 0 ? "wanted" : state;
}

static json_t *list_version(const struct copier *copier, const char *list, const struct plan *plan,
                            json_t *version)
{
    json_t *entry = value_append_object(json_object_get(copier->result, list));
    value_set_text(entry, "stream", plan->stream);
    value_set_text(entry, "as", plan->name);
    value_set_count(entry, "version", site_count(version, "version"));
    value_set_text(entry, "time", site_text(version, "time"));
    value_set_text(entry, "stored_at", site_text(version, "stored_at"));
    value_set_count(entry, "bytes", site_count(version, "bytes"));
    return entry;
}

/* `*next_version` follows the destination's. */
static enum status copy_version(struct copier *copier, const struct plan *plan, size_t index,
                                uint64_t *next_version, struct error *error)
{
    json_t *version = version_at(plan, index);
    uint64_t number = site_count(version, "version");
    g_autoptr(json_t) arguments = json_object();
    value_set_count(arguments, "copy_next_version", *next_version);
    value_set_count(arguments, "copy_hold", copier->options->hold);
    if (index > 0)
        value_set_count(arguments, "copy_previous",
                        site_count(version_at(plan, index - 1), "version"));
    if (index + 1 == version_count(plan)) {
        value_set_count(arguments, "copy_reached", site_count(plan->history, "reached"));
        value_set_count(arguments, "copy_reached_lineage",
                        site_count(plan->history, "reached_lineage"));
    }
    if (copier->options->again)
        value_set_flag(arguments, "again", true);
    struct transfer transfer = {copier->from, copier->to, plan->name,
                                version,      arguments,  .observer = copier->observer};
    enum status status = transfer_run(&transfer, error);
    if (status == STATUS_OK) {
        *next_version = MAX(*next_version, number + 1);
        json_t *entry = list_version(copier, "copied", plan, version);
        value_set_count(entry, "new_bytes", transfer.fetched_bytes);
        value_set_count(entry, "stored_bytes", transfer.stored_bytes);
        add_count(copier->result, "bytes", site_count(version, "bytes"));
        add_count(copier->result, "new_bytes", transfer.fetched_bytes);
        add_count(copier->result, "stored_bytes", transfer.stored_bytes);
    } else if (transfer.source_failed && status == STATUS_LOST) {
        value_set_text(list_version(copier, "damaged", plan, version), "cause", error->message);
        observer_warn(copier->observer, "%s@%" PRIu64 " is skipped: %s", plan->stream, number,
                      error->message);
    } else if (transfer.source_failed && status == STATUS_NOT_FOUND) {
        observer_note(copier->observer, "%s@%" PRIu64 " has just been forgotten at the source",
                      plan->stream, number);
    } else {
        return error_wrap(error, "copying %s@%" PRIu64, plan->stream, number);
    }
    return STATUS_OK;
}

static void refuse(struct copier *copier, const struct plan *plan, const char *cause,
                   const char *message)
{
    json_t *entry = value_append_object(json_object_get(copier->result, "refused"));
    value_set_text(entry, "stream", plan->stream);
    value_set_text(entry, "as", plan->name);
    value_set_count(entry, "versions", version_count(plan));
    value_set_text(entry, "cause", cause);
    if (copier->refusal.status == STATUS_OK)
        error_format(&copier->refusal, STATUS_REFUSED, "%s", message);
    else
        observer_warn(copier->observer, "%s", message);
}

static void refuse_other_history(struct copier *copier, const struct plan *plan)
{
    const char *cause = site_text(plan->wanted, "conflict");
    g_autofree char *message = g_strdup_printf(
        "'%s' has another history at %s: %s. Copy it under another name, with --as NAME "
        "or --prefix TEXT",
        plan->name, copier->to->name, cause);
    refuse(copier, plan, cause, message);
}

/* Unlike a wrong token or password, this says nothing about the other streams. */
static bool is_beyond_token(const struct plan *plan, const struct error *error)
{
    return error->status == STATUS_DENIED && plan->history &&
           strstr(error->message, "is limited to the streams");
}

/* Goes on from the number `*reached`, and leaves it at the version that it stopped at. */
static enum status follow_plan(struct copier *copier, const struct plan *plan, uint64_t *reached,
                               struct error *error)
{
    uint64_t next_version = site_count(plan->wanted, "next_version");
    for (size_t i = 0; i < version_count(plan); i++) {
        uint64_t number = site_count(version_at(plan, i), "version");
        const char *state = state_at(copier, plan, i);
        if (!state || number < *reached)
            continue;
        *reached = number;
        if (strcmp(state, "wanted") != 0) {
            add_count(copier->result, strcmp(state, "present") == 0 ? "present" : "expired", 1);
        } else if (copier->options->dry_run) {
            list_version(copier, "copied", plan, version_at(plan, i));
            add_count(copier->result, "bytes", site_count(version_at(plan, i), "bytes"));
        } else {
            TRY(copy_version(copier, plan, i, &next_version, error));
        }
    }
    return STATUS_OK;
}

static enum status copy_stream(struct copier *copier, struct plan *plan, struct error *error)
{
    uint64_t reached = 0;
    enum status status = STATUS_EXISTS;
    for (unsigned plans = 0; plans < PLANS_MAX && status == STATUS_EXISTS; plans++) {
        uint64_t before = reached;
        status = make_plan(copier, plan, error);
        if (status != STATUS_OK && is_beyond_token(plan, error)) {
            refuse(copier, plan, error->message, error->message);
            return STATUS_OK;
        }
        TRY(status);
        if (json_object_get(plan->wanted, "conflict")) {
            refuse_other_history(copier, plan);
            return STATUS_OK;
        }
        status = follow_plan(copier, plan, &reached, error);
        plans = reached > before ? 0 : plans;
    }
    return status;
}

/* Fills `streams` with each stream's name, and the numbers that were named or null for all. */
static enum status select_named(json_t *streams, struct copier *copier, struct error *error)
{
    for (char **spec = copier->options->versions; *spec; spec++) {
        g_autoptr(json_t) history = NULL;
        TRY(ask_history(&history, copier, *spec, 0, error));
        const char *name = site_text(history, "stream");
        g_autofree char *number = g_strdup_printf("%" PRIu64, site_count(history, "named"));
        if (site_count(history, "named") == 0)
            value_set(streams, name, json_null());
        else if (!json_object_get(streams, name))
            value_add_object(streams, name);
        if (json_is_object(json_object_get(streams, name)))
            value_set_flag(json_object_get(streams, name), number, true);
    }
    return STATUS_OK;
}

static enum status select_streams(json_t *streams, struct copier *copier, struct error *error)
{
    if (copier->options->versions && copier->options->versions[0])
        return select_named(streams, copier, error);
    g_autoptr(json_t) all = NULL;
    TRY(site_ask(&all, copier->from, (struct site_question){"versions", .arguments = json_object()},
                 copier->observer, error));
    json_t *names = json_object_get(all, "streams");
    for (size_t i = 0; i < json_array_size(names); i++)
        if (json_is_string(json_array_get(names, i)))
            value_set(streams, json_string_value(json_array_get(names, i)), json_null());
    return STATUS_OK;
}

static char *name_at_destination(const struct copy_options *options, const char *stream)
{
    return options->as ? g_strdup(options->as)
                       : g_strconcat(options->prefix ? options->prefix : "", stream, NULL);
}

static enum status check_names(const struct copy_options *options, json_t *streams,
                               struct error *error)
{
    if (options->as && (options->prefix || json_object_size(streams) != 1))
        return error_set(error, STATUS_USAGE,
                         "--as names one stream: say which, or use --prefix alone for several");
    for (void *at = json_object_iter(streams); at; at = json_object_iter_next(streams, at)) {
        g_autofree char *name = name_at_destination(options, json_object_iter_key(at));
        TRY(catalog_check_stream_name(json_object_iter_key(at), error));
        TRY(catalog_check_stream_name(name, error));
    }
    return STATUS_OK;
}

static enum status copy_streams(struct copier *copier, json_t *streams, struct error *error)
{
    for (void *at = json_object_iter(streams); at; at = json_object_iter_next(streams, at)) {
        g_autofree char *name = name_at_destination(copier->options, json_object_iter_key(at));
        json_t *numbers = json_object_iter_value(at);
        struct plan plan = {.stream = json_object_iter_key(at),
                            .name = name,
                            .numbers = json_is_object(numbers) ? numbers : NULL};
        enum status status = copy_stream(copier, &plan, error);
        bool is_gone = status == STATUS_NOT_FOUND && !plan.history;
        json_decref(plan.history);
        json_decref(plan.wanted);
        if (is_gone)
            observer_note(copier->observer, "'%s' has just been deleted or renamed at the source",
                          plan.stream);
        else
            TRY(status);
    }
    return STATUS_OK;
}

static enum status verdict(const struct copier *copier, struct error *error)
{
    json_t *damaged = json_object_get(copier->result, "damaged");
    if (json_array_size(damaged) == 0)
        return copier->refusal.status ? error_copy(error, &copier->refusal) : STATUS_OK;
    if (copier->refusal.status)
        observer_warn(copier->observer, "%s", copier->refusal.message);
    g_autoptr(GString) names = g_string_new(NULL);
    size_t shown = 0;
    for (; shown < json_array_size(damaged) && names->len < NAMES_SIZE_MAX; shown++)
        g_string_append_printf(names, "%s%s@%" PRIu64, shown ? ", " : "",
                               site_text(json_array_get(damaged, shown), "stream"),
                               site_count(json_array_get(damaged, shown), "version"));
    return error_set(error, STATUS_LOST,
                     "damaged at the source, and not copied: %s%s; run `harrow repair` there",
                     names->str, shown < json_array_size(damaged) ? " and more" : "");
}

enum status copy_run(json_t *result, struct site *from, struct site *to,
                     const struct copy_options *options, const struct observer *observer,
                     struct error *error)
{
    /* What goes to a backupd is limited on its link, after compression. */
    if (to->is_server)
        from->pace.rate = 0;
    struct copier copier = {from, to, options, observer, .result = result};
    value_set_flag(result, "dry_run", options->dry_run);
    for (const char *const *key = WORDS("copied", "damaged", "refused"); *key; key++)
        value_add_array(result, *key);
    for (const char *const *key = WORDS("present", "expired", "bytes", "new_bytes", "stored_bytes");
         *key; key++)
        value_set_count(result, *key, 0);
    g_autoptr(json_t) streams = json_object();
    TRY(select_streams(streams, &copier, error));
    TRY(check_names(options, streams, error));
    TRY(copy_streams(&copier, streams, error));
    return verdict(&copier, error);
}
