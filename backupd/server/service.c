#include "backupd/server/service.h"

#include "backupd/server/log.h"
#include "backupd/server/systemd.h"
#include "base/crypto/password.h"
#include "base/io/sandbox.h"
#include "protocol/local_socket.h"
#include "restore/access/version_cache.h"

#include <time.h>

enum {
    LAST_WAIT_MS = 1000 /* for cancelled work to end, and then for the last answers */
};

struct opening {
    const struct settings *settings;
    bool (*give_up)(void);
};

static enum status give_password(void *context, char **out, struct error *error)
{
    const struct opening *opening = context;
    TRY(password_lookup(out, opening->settings->password_file, "HARROW_PASSWORD", NULL, error));
    if (!*out)
        return error_set(error, STATUS_DENIED,
                         "the repository is encrypted; give --password-file FILE, or set "
                         "HARROW_PASSWORD or HARROW_PASSWORD_FILE");
    return STATUS_OK;
}

static bool stop_waiting(void *context)
{
    const struct opening *opening = context;
    return opening->give_up() || local_socket_answers(opening->settings->repo);
}

static void log_message(void *context, const char *message)
{
    (void)context;
    log_write("%s", message);
}

/* Such as whom the start is waiting for. */
static void show_note(void *context, const char *message)
{
    log_message(context, message);
    systemd_notify(NULL, message);
}

static void warn_of_sandboxed_disks(struct repo *repo)
{
    g_autoptr(GArray) disks = pool_disks(repo_pool(repo));
    for (guint i = 0; i < disks->len; i++) {
        const char *location = g_array_index(disks, struct pool_disk_state, i).member.location;
        struct error error;
        if (!disk_location_is_remote(location) && sandbox_check(location, &error))
            log_write("%s", error.message);
    }
}

enum status service_open(struct service **out, const struct settings *settings,
                         bool (*give_up)(void), struct error *error)
{
    AUTO(service) *service = g_new(struct service, 1);
    *service =
        (struct service){.settings = settings, .started_at = time(NULL), .lock = CONDVAR_INIT};
    struct repo_options options = {.write = true,
                                   .password = give_password,
                                   .stop_waiting = stop_waiting,
                                   .context = &(struct opening){settings, give_up}};
    struct observer observer = {.warn = log_message, .note = show_note};
    enum status status = repo_open(&service->repo, settings->repo, &options, &observer, error);
    if (status == STATUS_BUSY && local_socket_answers(settings->repo))
        return error_set(error, STATUS_BUSY, "another backupd serves %s already; stop it first",
                         settings->repo);
    struct error sandbox;
    if (status != STATUS_OK && sandbox_check(settings->repo, &sandbox))
        log_write("%s", sandbox.message);
    TRY(status);
    warn_of_sandboxed_disks(service->repo);
    service->shared_index = shared_index_new(service->repo);
    service->cache = version_cache_new(service->repo, settings->max_memory / 4);
    *out = g_steal_pointer(&service);
    return STATUS_OK;
}

void service_adopt_settings(struct service *service, const struct settings *settings)
{
    service->reloaded = g_slist_prepend(service->reloaded, g_memdup2(settings, sizeof *settings));
    service->settings = service->reloaded->data;
}

uint64_t service_running(struct service *service, enum slot slot)
{
    CONDVAR_SCOPE(&service->lock);
    return service->running[slot];
}

void service_begin_request(struct service *service)
{
    CONDVAR_SCOPE(&service->lock);
    service->unanswered++;
}

void service_end_request(struct service *service)
{
    CONDVAR_SCOPE(&service->lock);
    service->unanswered--;
    condvar_notify(&service->lock);
}

enum status service_run(struct service *service, const struct operation *operation,
                        struct call *call, struct error *error)
{
    TRY(repo_refresh(service->repo, error));
    g_autofree char *missing = pool_describe_missing(repo_pool(service->repo));
    if (missing)
        observer_warn(call->observer, "missing disk: %s", missing);
    call->repo = service->repo;
    call->shared_index = service->shared_index;
    call->cache = service->cache;
    return operation_run(operation, call, error);
}

static void wait_until_idle(struct service *service, int64_t ms)
{
    int64_t deadline = condvar_deadline(ms);
    for (enum slot slot = 0; slot < SLOT_KINDS; slot++)
        while (service->running[slot] > 0 && condvar_wait(&service->lock, deadline))
            continue;
}

void service_drain(struct service *service)
{
    CONDVAR_SCOPE(&service->lock);
    service->stopping = true;
    wait_until_idle(service, (int64_t)service->settings->stop_grace * 1000);
    service->cancelling = true;
    wait_until_idle(service, LAST_WAIT_MS);
    int64_t deadline = condvar_deadline(LAST_WAIT_MS);
    while (service->unanswered > 0 && condvar_wait(&service->lock, deadline))
        continue;
}

static void free_settings(void *settings)
{
    settings_release(settings);
    g_free(settings);
}

void service_close(struct service *service)
{
    if (!service)
        return;
    version_cache_free(service->cache);
    shared_index_free(service->shared_index);
    repo_close(service->repo);
    g_slist_free_full(service->reloaded, free_settings);
    g_free(service);
}
