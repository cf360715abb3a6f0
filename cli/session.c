#include "cli/session.h"

#include "base/crypto/password.h"
#include "catalog/repo/salvage.h"
#include "cli/secret.h"
#include "client/remote/remote.h"
#include "ops/jobs/job_history.h"
#include "restore/access/version_cache.h"

#define LOCAL_CALLER "a local command"
/* A copy only reads chunks, which gives it 48 MiB of this for frames; see version_cache.c. */
#define SITE_CACHE_BYTES (UINT64_C(512) << 20)

struct session {
    struct session_options options;
    struct remote *remote;
    struct repo *repo;
    struct shared_index *shared_index; /* set while `repo` is open for writing */
    struct version_cache *cache;       /* of `repo`, from the first call on */
    char *password;                    /* kept, so that opening again does not ask again */
    struct running_job *job;           /* of the last local call, until it is concluded */
    bool backed_up;                    /* the last call was a backup, and reached its repository */
    char token_variable[32], password_variable[32];
    bool is_other; /* see session_new_other */
    bool is_site;  /* see session_site */
    bool take_over;
    bool borrows; /* `repo` and `cache` are another session's */
};

static void name_variables(struct session *session, const char *prefix)
{
    g_snprintf(session->token_variable, sizeof session->token_variable, "%s_TOKEN", prefix);
    g_snprintf(session->password_variable, sizeof session->password_variable, "%s_PASSWORD",
               prefix);
}

struct session *session_new(const struct session_options *options)
{
    struct session *session = g_new0(struct session, 1);
    session->options = *options;
    name_variables(session, "HARROW");
    return session;
}

struct session *session_new_other(const struct session *session, const char *location,
                                  const char *variables, const char *cacert)
{
    struct session *other =
        session_new(&(struct session_options){.location = location,
                                              .cacert = cacert ? cacert : session->options.cacert,
                                              .limit_rate = session->options.limit_rate,
                                              .retry_seconds = session->options.retry_seconds});
    name_variables(other, variables);
    other->is_other = true;
    return other;
}

bool session_has_location(const struct session *session)
{
    return session->options.location && *session->options.location;
}

const char *session_location(const struct session *session)
{
    return session->options.location;
}

bool session_is_network(const struct session *session)
{
    return session_has_location(session) && remote_is_address(session->options.location);
}

enum status session_refuse_ssh_address(const char *location, struct error *error)
{
    if (!g_regex_match_simple("^([^/]+@[^/]+:|[^/]+:/)", location, G_REGEX_RAW, 0) ||
        disk_location_is_remote(location) || g_file_test(location, G_FILE_TEST_IS_DIR))
        return STATUS_OK;
    return error_set(
        error, STATUS_USAGE,
        "'%s' looks like a place on another machine, and Harrow does not use SSH. Run backupd "
        "there and give -r https://HOST:8420; for a local directory of that name, write ./%s",
        location, location);
}

enum status session_directory(const struct session *session, const char **path, struct error *error)
{
    const char *location = session->options.location;
    if (session->options.disks)
        return error_set(error, STATUS_USAGE,
                         "--from-disk only reads; name a repository directory with -r instead");
    if (!session_has_location(session))
        return error_set(error, STATUS_USAGE,
                         "no repository is named; give -r REPO or set HARROW_REPO");
    if (session_is_network(session))
        return error_set(error, STATUS_USAGE,
                         "this cannot be done through %s; run it on the server, with -r naming the "
                         "repository's directory",
                         location);
    if (disk_location_is_remote(location))
        return error_set(error, STATUS_USAGE,
                         "the repository is a local directory; name %s with --disk when you run "
                         "`harrow init`, or `harrow repair` if it holds a pool already",
                         location);
    *path = location;
    return session_refuse_ssh_address(location, error);
}

const char *session_password_file(const struct session *session)
{
    return session->options.password_file;
}

static void close_repo(struct session *session)
{
    job_history_end(g_steal_pointer(&session->job));
    version_cache_free(g_steal_pointer(&session->cache));
    shared_index_free(g_steal_pointer(&session->shared_index));
    repo_close(g_steal_pointer(&session->repo));
}

void session_take_over(struct session *session)
{
    close_repo(session);
    session->take_over = true;
}

static enum status give_password(void *context, char **out, struct error *error)
{
    struct session *session = context;
    if (!session->password)
        TRY(secret_get(&session->password, session->options.password_file,
                       session->password_variable,
                       session->is_other ? "Password of the other repository" : "Password", error));
    *out = g_strdup(session->password);
    return STATUS_OK;
}

static bool is_served(void *context)
{
    const struct session *session = context;
    return !session->options.branch && remote_is_served(session->options.location);
}

static struct repo_options options_for(struct session *session, bool write)
{
    return (struct repo_options){.write = write,
                                 .take_over = write && session->take_over,
                                 .disks = session->options.disks,
                                 .branch = session->options.branch,
                                 .password = give_password,
                                 .stop_waiting = is_served,
                                 .context = session};
}

enum status session_salvage(struct session *session, bool *salvaged,
                            const struct observer *observer, struct error *error)
{
    const char *path;
    TRY(session_directory(session, &path, error));
    close_repo(session);
    struct repo_options options = options_for(session, true);
    TRY(salvage_open(&session->repo, salvaged, path, &options, observer, error));
    session->shared_index = shared_index_new(session->repo);
    return STATUS_OK;
}

static enum status open_repo(struct session *session, const char *path, bool write,
                             const struct observer *observer, struct error *error)
{
    if (session->shared_index || (session->repo && !write))
        return STATUS_OK;
    close_repo(session);
    struct repo_options options = options_for(session, write);
    TRY(repo_open(&session->repo, path, &options, observer, error));
    /* A rebuilt REPO cannot tell that a plain pool was put in the place of an encrypted one. */
    bool has_password = session->options.password_file || g_getenv("HARROW_PASSWORD") ||
                        g_getenv("HARROW_PASSWORD_FILE");
    if (options.take_over && has_password && !pool_key(repo_pool(session->repo)))
        observer_warn(observer, "a password was given, but this pool is not encrypted; if yours "
                                "was, these are not its disks");
    if (write)
        session->shared_index = shared_index_new(session->repo);
    return STATUS_OK;
}

static struct remote *new_remote(const struct session *session)
{
    return remote_new(session->options.location,
                      &(struct remote_options){session->options.cacert, session->options.limit_rate,
                                               session->options.retry_seconds,
                                               .token_variable = session->token_variable});
}

/* Leaves either `remote` or `repo` ready for the call. */
static enum status reach(struct session *session, bool write, const struct observer *observer,
                         struct error *error)
{
    if (session->remote)
        return STATUS_OK;
    if (session->options.disks)
        return open_repo(session, NULL, write, observer, error);
    if (!session_is_network(session) || session->options.branch) {
        const char *path;
        TRY(session_directory(session, &path, error));
        if (!is_served(session)) {
            enum status status = open_repo(session, path, write, observer, error);
            /* A server that started while we waited for the lock will never give it up. */
            if (status != STATUS_BUSY || !is_served(session))
                return status;
        }
    }
    session->remote = new_remote(session);
    return STATUS_OK;
}

static void check_receipts(const GPtrArray *declared, struct call *call)
{
    for (guint i = 0; i < declared->len; i++) {
        const struct argument *argument = declared->pdata[i];
        json_t *given = json_object_get(call->arguments, argument->name);
        if (!argument->receipt || !given || g_strcmp0(json_string_value(given), "") == 0 ||
            json_object_get(call->result, argument->receipt))
            continue;
        observer_warn(call->observer, "this backupd is too old for --%s, and has ignored it",
                      arguments_flag_name(argument->name).text);
        call->attention = true;
    }
}

static enum status run_locally(struct session *session, const struct operation *operation,
                               struct call *call, struct error *error)
{
    job_history_end(g_steal_pointer(&session->job));
    if (!session->borrows && !session->options.branch)
        session->job = job_history_begin_call(session->repo, operation, call, LOCAL_CALLER);
    enum status status = operation_run(operation, call, error);
    job_history_set_call(session->job, call, status ? error : NULL, NULL);
    return status;
}

enum status session_call(struct session *session, const char *operation, struct call *call,
                         struct error *error)
{
    const struct operation *found = operation_find(operation);
    g_assert(found);
    TRY(reach(session, found->writes && found->writes(call->arguments), call->observer, error));
    session->backed_up = strcmp(operation, "backup") == 0;
    g_autoptr(GPtrArray) declared = arguments_declared(found->arguments);
    for (guint i = 0; i < declared->len; i++) {
        const struct argument *argument = declared->pdata[i];
        if (argument->client)
            json_object_del(call->arguments, argument->name);
    }
    if (session->remote) {
        TRY(remote_call(session->remote, operation, call, error));
        check_receipts(declared, call);
        return STATUS_OK;
    }
    if (strcmp(operation, "backup") == 0)
        value_set_count(call->result, "sent_bytes", 0);
    if (!session->cache)
        session->cache = version_cache_new(session->repo, session->is_site ? SITE_CACHE_BYTES : 0);
    call->cache = session->cache;
    call->repo = session->repo;
    call->shared_index = session->shared_index;
    return run_locally(session, found, call, error);
}

static enum status call_site(void *context, const char *operation, struct call *call,
                             struct error *error)
{
    struct session *session = context;
    if (session->is_other && session_is_network(session) && !g_getenv(session->token_variable))
        return error_set(error, STATUS_DENIED, "%s needs a token; set %s",
                         session->options.location, session->token_variable);
    /* Another process may have committed since a repository that is only read was opened. */
    bool looks_up = strcmp(operation, "copy_history") == 0 || strcmp(operation, "copy_wanted") == 0;
    if (looks_up && !session->shared_index)
        TRY(session_refresh(session, error));
    return session_call(session, operation, call, error);
}

static bool has_link_failed(void *context)
{
    const struct session *session = context;
    return session->remote && remote_link_failed(session->remote);
}

struct site session_site(struct session *session)
{
    session->is_site = true;
    bool is_served = session_is_network(session) ||
                     (session_has_location(session) && remote_is_served(session->options.location));
    return (struct site){session_has_location(session) ? session->options.location : "the pool",
                         call_site,
                         has_link_failed,
                         session,
                         .retry_seconds = session->options.retry_seconds,
                         .is_server = is_served,
                         .pace.rate = session->options.limit_rate};
}

uint64_t session_traffic(const struct session *session)
{
    return session->remote && session_is_network(session) ? remote_traffic(session->remote) : 0;
}

struct session *session_share(const struct session *session)
{
    struct session *shared = session_new(&session->options);
    shared->borrows = true;
    shared->repo = session->repo;
    shared->cache = session->cache;
    if (session->remote) {
        shared->remote = new_remote(session);
        remote_keep_connection(shared->remote);
    }
    return shared;
}

enum status session_refresh(struct session *session, struct error *error)
{
    return session->repo ? repo_refresh(session->repo, error) : STATUS_OK;
}

/* A server of release 1.0 refuses this, which does no harm. */
static void report_partial(struct session *session, json_t *stored, json_t *warnings)
{
    g_autofree char *message = job_history_sum_up(warnings);
    g_autoptr(json_t) result = json_object();
    g_autoptr(json_t) arguments =
        json_pack("{sO*sO*so}", "stream", json_object_get(stored, "stream"), "version",
                  json_object_get(stored, "version"), "message", value_text(message));
    struct error ignored;
    remote_call(session->remote, "report_partial",
                &(struct call){.arguments = arguments, .result = result}, &ignored);
}

void session_conclude(struct session *session, const struct call *call, const struct error *failure,
                      json_t *warnings)
{
    if (session->remote && session->backed_up && !failure && call->attention)
        report_partial(session, call->result, warnings);
    job_history_set_call(session->job, call, failure, warnings);
    job_history_end(g_steal_pointer(&session->job));
}

static enum status give_password_unasked(void *context, char **out, struct error *error)
{
    const struct session *session = context;
    *out = g_strdup(session->password);
    if (!*out)
        TRY(password_lookup(out, session->options.password_file, "HARROW_PASSWORD", NULL, error));
    return *out ? STATUS_OK : error_set(error, STATUS_DENIED, "no password was given");
}

/* Opens for reading, which waits for no writer. */
static void note_local_failure(struct session *session, const char *stream,
                               const struct error *failure)
{
    const char *path;
    struct error ignored;
    struct repo_options options = {.password = give_password_unasked, .context = session};
    AUTO(repo) *repo = NULL;
    if (session_directory(session, &path, &ignored) ||
        repo_open(&repo, path, &options, NULL, &ignored))
        return;
    struct running_job *job = job_history_begin(repo, "backup", stream, LOCAL_CALLER);
    job_history_set(job, JOB_FAILED, failure->message);
    job_history_end(job);
}

void session_report_failure(struct session *session, const char *stream,
                            const struct error *failure)
{
    bool served =
        session_is_network(session) || (session_has_location(session) && is_served(session));
    struct error ignored;
    if (!served && !session->backed_up)
        note_local_failure(session, stream, failure);
    if (served && !session->remote && !session->repo &&
        reach(session, true, NULL, &ignored) == STATUS_OK && session->remote)
        remote_report_failure(session->remote, stream, failure);
}

void session_free(struct session *session)
{
    if (!session)
        return;
    remote_free(session->remote);
    if (!session->borrows)
        close_repo(session);
    g_free(session->password);
    g_free(session);
}
