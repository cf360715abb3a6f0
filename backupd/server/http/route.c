#include "backupd/server/http/route.h"

#include "base/text.h"
#include "ops/operation.h"

struct rule {
    const char *method;
    const char *path; /* a capital stands for a segment: Stream, Version, Name or Id */
    enum route_kind kind;
    const char *name; /* of the asset or the operation, whose table says what the query may have */
};

static const struct rule rules[] = {
    {"GET", "/", ROUTE_ASSET, "index.html"},
    {"GET", "/static/N", ROUTE_ASSET, ""},
    {"GET", "/healthz", ROUTE_HEALTH, ""},
    {"GET", "/metrics", ROUTE_METRICS, ""},
    {"GET", "/v1/server", ROUTE_SERVER, ""},
    {"POST", "/v1/tasks/N", ROUTE_TASK, ""},
    {"GET", "/v1/status", ROUTE_OPERATION, "status"},
    {"GET", "/v1/jobs", ROUTE_OPERATION, "jobs"},
    {"GET", "/v1/reliability", ROUTE_OPERATION, "reliability"},
    {"GET", "/v1/reliability.html", ROUTE_REPORT, "reliability"},
    {"GET", "/v1/streams", ROUTE_OPERATION, "list"},
    {"GET", "/v1/streams/S", ROUTE_OPERATION, "list"},
    {"PUT", "/v1/streams/S", ROUTE_UPLOAD, "backup"},
    {"GET", "/v1/streams/S/V", ROUTE_DOWNLOAD, "restore"},
    {"DELETE", "/v1/streams/S/V", ROUTE_OPERATION, "forget"},
    {"GET", "/v1/streams/S/V/members", ROUTE_OPERATION, "browse"},
    {"GET", "/v1/streams/S/V/file", ROUTE_OPERATION, "cat"},
    {"GET", "/v1/streams/S/V/tar", ROUTE_OPERATION, "tar"},
    {"GET", "/v1/find", ROUTE_OPERATION, "find"},
    {"POST", "/v1/passes", ROUTE_PASS_NEW, ""},
    {"GET", "/v1/passes/I", ROUTE_PASS_USE, ""},
    {"POST", "/v1/operations/N", ROUTE_CALL, ""},
    {"PUT", "/v1/uploads/I", ROUTE_UPLOAD_OPEN, ""},
    {"POST", "/v1/uploads/I", ROUTE_UPLOAD_DATA, ""},
    {"DELETE", "/v1/uploads/I", ROUTE_UPLOAD_CLOSE, ""},
};

/* The segments that stand where a rule has its capitals; NULL where it has none. */
struct match {
    const char *stream, *version, *name, *id;
};

static enum status unescape(char **text, struct error *error)
{
    char *plain = g_uri_unescape_string(*text, NULL);
    if (!plain)
        return error_set(error, STATUS_USAGE, "'%.200s' has a broken or zero %%-escape", *text);
    g_free(*text);
    *text = plain;
    return STATUS_OK;
}

static bool matches(struct match *match, const char *path, char **segments)
{
    g_auto(GStrv) wanted = g_strsplit(path, "/", -1);
    if (g_strv_length(wanted) != g_strv_length(segments))
        return false;
    for (size_t i = 0; wanted[i]; i++) {
        if (wanted[i][0] == 'S')
            match->stream = segments[i];
        else if (wanted[i][0] == 'V')
            match->version = segments[i];
        else if (wanted[i][0] == 'N')
            match->name = segments[i];
        else if (wanted[i][0] == 'I')
            match->id = segments[i];
        else if (strcmp(wanted[i], segments[i]) != 0)
            return false;
    }
    return true;
}

static enum status bind_version(struct route *route, const struct match *match, struct error *error)
{
    bool latest = strcmp(match->version, "latest") == 0;
    bool dated =
        strchr(match->version, '-') && !text_parse_time_until(&(int64_t){0}, match->version, error);
    bool forgets = strcmp(route->name, "forget") == 0;
    /* Repeating such a request would forget one version after another. */
    if ((latest || dated) && forgets)
        return error_set(error, STATUS_USAGE, "name the version to forget by its number");
    if (!latest && !dated && text_parse_number(&(uint64_t){0}, match->version, 1, INT64_MAX, error))
        return error_set(
            error, STATUS_USAGE,
            "'%.200s' is no version; use a number or 'latest', or a date such as 2026-03-01",
            match->version);
    g_autofree char *spec = g_strconcat(match->stream, latest ? NULL : "@", match->version, NULL);
    value_set_text(route->arguments, forgets ? "versions" : "version", spec);
    return STATUS_OK;
}

static enum status bind_path(struct route *route, const struct match *match, struct error *error)
{
    if (match->name &&
        g_strlcpy(route->name, match->name, sizeof route->name) >= sizeof route->name)
        return error_set(error, STATUS_NOT_FOUND, "there is no '%.200s' here", match->name);
    if (match->id)
        value_set_text(route->arguments, "id", match->id);
    if (!match->stream)
        return STATUS_OK;
    TRY(catalog_check_stream_name(match->stream, error));
    if (match->version)
        return bind_version(route, match, error);
    value_set_text(route->arguments, "stream", match->stream);
    return STATUS_OK;
}

static enum status bind_parameter(struct route *route, const char *known, const char *pair,
                                  struct error *error)
{
    g_auto(GStrv) parts = g_strsplit(pair, "=", 2);
    for (char **part = parts; *part; part++) {
        g_strdelimit(*part, "+", ' ');
        TRY(unescape(part, error));
    }
    g_auto(GStrv) names = g_strsplit(known, " ", -1);
    if (!g_strv_contains((const char *const *)names, g_strdelimit(parts[0], "-", '_')))
        return error_set(error, STATUS_USAGE, "this route has no parameter '%.200s'; it takes: %s",
                         parts[0], *known ? known : "none");
    if (json_object_get(route->arguments, parts[0]))
        return error_set(error, STATUS_USAGE, "the parameter '%s' is given twice", parts[0]);
    value_set_text(route->arguments, parts[0], parts[1] ? parts[1] : "");
    return STATUS_OK;
}

/* The names that the operation's query may have, parted by spaces. */
static char *parameters_of(const struct rule *rule)
{
    if (rule->kind == ROUTE_UPLOAD_OPEN || rule->kind == ROUTE_UPLOAD_DATA)
        return g_strdup("offset answered");
    if (rule->kind == ROUTE_PASS_NEW)
        return g_strdup("for");
    const struct operation *operation = operation_find(rule->name);
    g_autoptr(GPtrArray) all = arguments_declared(operation ? operation->arguments : NULL);
    GString *names = g_string_new(NULL);
    for (guint i = 0; i < all->len; i++) {
        const struct argument *argument = all->pdata[i];
        if (argument->query)
            g_string_append_printf(names, "%s%s", names->len ? " " : "", argument->name);
    }
    return g_string_free(names, FALSE);
}

static enum status apply(struct route *route, const struct rule *rule, const struct match *match,
                         const char *query, struct error *error)
{
    route->kind = rule->kind;
    route->allow[0] = '\0';
    g_strlcpy(route->name, rule->name, sizeof route->name);
    TRY(bind_path(route, match, error));
    if (rule->kind == ROUTE_ASSET || rule->kind == ROUTE_HEALTH || rule->kind == ROUTE_METRICS)
        return STATUS_OK;
    g_autofree char *known = parameters_of(rule);
    g_auto(GStrv) pairs = g_strsplit(query, "&", -1);
    for (char **pair = pairs; *pair; pair++)
        if (**pair)
            TRY(bind_parameter(route, known, *pair, error));
    return STATUS_OK;
}

static void add_allowed(struct route *route, const char *method)
{
    if (route->allow[0])
        g_strlcat(route->allow, ", ", sizeof route->allow);
    g_strlcat(route->allow, strcmp(method, "GET") == 0 ? "GET, HEAD" : method, sizeof route->allow);
}

enum status route_parse(struct route *out, const char *method, const char *target,
                        struct error *error)
{
    *out = (struct route){.arguments = json_object()};
    if (strlen(target) > ROUTE_TARGET_MAX)
        return error_set(error, STATUS_USAGE, "the address is over %d bytes", ROUTE_TARGET_MAX);
    size_t length = strcspn(target, "?");
    g_autofree char *path = g_strndup(target, length);
    const char *query = target[length] ? target + length + 1 : "";
    /* Splitting comes first, so that an escaped slash stays inside its segment. */
    g_auto(GStrv) segments = g_strsplit(path, "/", -1);
    for (char **segment = segments; *segment; segment++)
        TRY(unescape(segment, error));

    const char *wanted = strcmp(method, "HEAD") == 0 ? "GET" : method;
    for (const struct rule *rule = rules; rule < rules + G_N_ELEMENTS(rules); rule++) {
        struct match match = {0};
        if (!matches(&match, rule->path, segments))
            continue;
        if (strcmp(rule->method, wanted) == 0)
            return apply(out, rule, &match, query, error);
        add_allowed(out, rule->method);
    }
    if (out->allow[0])
        return error_set(error, STATUS_USAGE, "%.200s takes %s, not %.20s", path, out->allow,
                         method);
    return error_set(error, STATUS_NOT_FOUND,
                     "there is no route %.200s; backups go to PUT /v1/streams/NAME", path);
}
