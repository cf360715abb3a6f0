#include "backupd/server/jobs/other_site.h"

#include "base/crypto/password.h"
#include "client/remote/remote.h"
#include "restore/access/version_cache.h"

enum {
    RETRY_SECONDS = 90,
    CACHE_BYTES = 128 << 20,
};

struct other_site {
    struct site site;
    const struct settings *settings;
    struct remote *remote; /* or else the three below */
    struct repo *repo;
    struct shared_index *shared_index;
    struct version_cache *cache;
};

static enum status call_other(void *context, const char *operation, struct call *call,
                              struct error *error)
{
    const struct other_site *other = context;
    if (other->remote)
        return remote_call(other->remote, operation, call, error);
    call->repo = other->repo;
    call->shared_index = other->shared_index;
    call->cache = other->cache;
    return operation_run(operation_find(operation), call, error);
}

static bool has_link_failed(void *context)
{
    const struct other_site *other = context;
    return other->remote && remote_link_failed(other->remote);
}

static enum status give_password(void *context, char **out, struct error *error)
{
    const struct other_site *other = context;
    if (!other->settings->copy_password_file)
        return error_set(error, STATUS_DENIED, "%s is encrypted; set copy-password-file",
                         other->site.name);
    return password_lookup(out, other->settings->copy_password_file, "HARROW_TO_PASSWORD", NULL,
                           error);
}

static bool never_wait(void *context)
{
    (void)context;
    return true;
}

static enum status open_directory(struct other_site *other, const struct observer *observer,
                                  struct error *error)
{
    struct repo_options options = {.write = other->settings->copy_to != NULL,
                                   .password = give_password,
                                   .stop_waiting = never_wait,
                                   .context = other};
    TRY(repo_open(&other->repo, other->site.name, &options, observer, error));
    other->shared_index = options.write ? shared_index_new(other->repo) : NULL;
    other->cache = version_cache_new(other->repo, CACHE_BYTES);
    other->site.pace.rate = other->settings->copy_limit_rate;
    return STATUS_OK;
}

static enum status connect_to_server(struct other_site *other, struct error *error)
{
    const struct settings *settings = other->settings;
    g_autofree char *token = NULL;
    if (settings->copy_token_file && password_lookup(&token, settings->copy_token_file,
                                                     "HARROW_TO_TOKEN", NULL, error) != STATUS_OK)
        return error_wrap(error, "copy-token-file");
    if (!token && remote_is_address(other->site.name))
        return error_set(error, STATUS_DENIED, "%s needs a token; set copy-token-file",
                         other->site.name);
    struct remote_options options = {settings->copy_cacert, settings->copy_limit_rate,
                                     RETRY_SECONDS, .token = token};
    other->remote = remote_new(other->site.name, &options);
    return STATUS_OK;
}

enum status other_site_open(struct other_site **out, const struct settings *settings,
                            const struct observer *observer, struct error *error)
{
    const char *location = settings->copy_to ? settings->copy_to : settings->copy_from;
    AUTO(other_site) *other = g_new0(struct other_site, 1);
    other->settings = settings;
    other->site =
        (struct site){location, call_other, has_link_failed, other, .retry_seconds = RETRY_SECONDS};
    other->site.is_server = remote_is_address(location) || remote_is_served(location);
    TRY(other->site.is_server ? connect_to_server(other, error)
                              : open_directory(other, observer, error));
    *out = g_steal_pointer(&other);
    return STATUS_OK;
}

struct site *other_site_get(struct other_site *other)
{
    return &other->site;
}

void other_site_free(struct other_site *other)
{
    if (!other)
        return;
    remote_free(other->remote);
    version_cache_free(other->cache);
    shared_index_free(other->shared_index);
    repo_close(other->repo);
    g_free(other);
}
