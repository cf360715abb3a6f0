#include "backupd/server/config/settings.h"

#include "backupd/server/jobs/time_of_day.h"
#include "backupd/server/log.h"
#include "base/io/textfile.h"
#include "base/text.h"
#include "base/units.h"

#include <string.h>

#define AT(member) offsetof(struct settings, member)
#define COUNT_MAX 10000
#define DURATION_MAX (UINT64_C(100) * 366 * 86400)
#define NO_BREAK_SPACE "\xc2\xa0"
#define FILE_MAX (64 * KIB)

const struct setting settings_all[] = {
    {"repo", SETTING_TEXT, AT(repo), "REPO", NULL, "the repository directory (or HARROW_REPO)"},
    {"listen", SETTING_TEXT, AT(listen), "HOST:PORT", "127.0.0.1:8420", "where to listen"},
    {"tls-cert", SETTING_TEXT, AT(tls_cert), "FILE", NULL, "serve HTTPS with this PEM chain"},
    {"tls-key", SETTING_TEXT, AT(tls_key), "FILE", NULL, "its private key"},
    {"insecure-http", SETTING_SWITCH, AT(insecure_http), NULL, "no",
     "allow listening beyond loopback without TLS"},
    {"password-file", SETTING_TEXT, AT(password_file), "FILE", NULL,
     "the password of an encrypted repository"},
    {"max-backups", SETTING_COUNT, AT(max_backups), "N", "32", "backups at once"},
    {"max-operations", SETTING_COUNT, AT(max_operations), "N", "32",
     "restores and other operations at once"},
    {"max-connections", SETTING_COUNT, AT(max_connections), "N", "512", "open connections"},
    {"max-cache", SETTING_SIZE, AT(max_cache), "SIZE", "1G", "the largest cache of one restore"},
    {"max-memory", SETTING_SIZE, AT(max_memory), "SIZE", "4G", "memory for all requests together"},
    {"upload-journal", SETTING_SIZE, AT(upload_journal), "SIZE", "512M",
     "new data that one backup keeps in REPO to survive a restart"},
    {"idle-timeout", SETTING_DURATION, AT(idle_timeout), "DURATION", "30s",
     "close a connection that has not finished asking"},
    {"stall-timeout", SETTING_DURATION, AT(stall_timeout), "DURATION", "15m",
     "end a transfer that does not move"},
    {"stop-grace", SETTING_DURATION_OR_OFF, AT(stop_grace), "DURATION", "5s",
     "time for running requests to finish on SIGTERM"},
    {"append-hold", SETTING_DURATION, AT(append_hold), "DURATION", "7d",
     "keep rules skip what append tokens stored this recently"},
    {"max-age", SETTING_DURATION, AT(max_age), "DURATION", "26h", "a stream is overdue after this"},
    {"retention-every", SETTING_DURATION_OR_OFF, AT(retention_every), "DURATION|off", "1h",
     "apply each stream's stored keep rules"},
    {"gc-every", SETTING_DURATION_OR_OFF, AT(gc_every), "DURATION|off", "1d", "collect garbage"},
    {"compact", SETTING_SWITCH, AT(compact), NULL, "yes", "scheduled gc also compacts"},
    {"scrub-every", SETTING_DURATION_OR_OFF, AT(scrub_every), "DURATION|off", "1d",
     "read stored data back"},
    {"scrub-time", SETTING_DURATION, AT(scrub_time), "DURATION", "1h",
     "how long one scrub runs; the next goes on from there"},
    {"repair-every", SETTING_DURATION_OR_OFF, AT(repair_every), "DURATION|off", "1d",
     "mend known damage, and also right after a scrub finds some"},
    {"protect-every", SETTING_DURATION_OR_OFF, AT(protect_every), "DURATION|off", "7d",
     "renew the copies of `harrow protect`, where it is in use"},
    {"copy-to", SETTING_TEXT, AT(copy_to), "REPO", NULL,
     "push all versions to this address or directory"},
    {"copy-from", SETTING_TEXT, AT(copy_from), "REPO", NULL, "or pull them from this one"},
    {"copy-every", SETTING_DURATION_OR_OFF, AT(copy_every), "DURATION|off", "1h", "how often"},
    {"copy-token-file", SETTING_TEXT, AT(copy_token_file), "FILE", NULL,
     "the token for that address"},
    {"copy-password-file", SETTING_TEXT, AT(copy_password_file), "FILE", NULL,
     "the password of that directory"},
    {"copy-cacert", SETTING_TEXT, AT(copy_cacert), "FILE", NULL,
     "the certificate to trust at that address"},
    {"copy-prefix", SETTING_TEXT, AT(copy_prefix), "TEXT", NULL,
     "goes before each stream's name at the destination"},
    {"copy-limit-rate", SETTING_SIZE, AT(copy_limit_rate), "SIZE", NULL,
     "the most that the copy sends in a second"},
    {"copy-max-lag", SETTING_DURATION, AT(copy_max_lag), "DURATION", "26h",
     "the copy is late when it is further behind"},
    {"maintenance-at", SETTING_TEXT, AT(maintenance_at), "HH:MM", NULL,
     "the time of day for tasks that run daily or less often"},
    {"notify-url", SETTING_TEXT, AT(notify_url), "URL", NULL,
     "POST each problem and recovery here, as JSON"},
    {"notify-command", SETTING_TEXT, AT(notify_command), "PROGRAM", NULL,
     "run this for each, with the JSON as its input"},
    {"notify-full", SETTING_COUNT, AT(notify_full), "PERCENT", "90",
     "a disk that is this full is a problem"},
    {0},
};

void settings_init(struct settings *settings)
{
    *settings = (struct settings){.repo = g_strdup(g_getenv("HARROW_REPO"))};
    for (const struct setting *setting = settings_all; setting->name; setting++) {
        struct error error;
        if (setting->initial && settings_set(settings, setting->name, setting->initial, &error))
            g_error("%s", error.message);
    }
}

static bool is_one_of(const char *value, const char *const *words)
{
    g_autofree char *lower = g_ascii_strdown(value, -1);
    return g_strv_contains(words, lower);
}

static bool is_off(const char *value)
{
    return is_one_of(value, (const char *const[]){"no", "off", "false", "never", "0", NULL});
}

static enum status parse_switch(bool *out, const char *value, struct error *error)
{
    *out = is_one_of(value, (const char *const[]){"yes", "on", "true", "1", NULL});
    if (!*out && !is_off(value))
        return error_set(error, STATUS_USAGE, "'%s' is neither yes nor no", value);
    return STATUS_OK;
}

static enum status parse_duration(uint64_t *out, const char *value, bool may_be_off,
                                  struct error *error)
{
    *out = 0;
    if (!is_off(value))
        TRY(text_parse_duration(out, value, error));
    if (*out == 0 && !may_be_off)
        return error_set(error, STATUS_USAGE, "cannot be switched off; give at least 1s");
    if (*out > DURATION_MAX)
        return error_set(error, STATUS_USAGE, "'%s' is more than 100 years", value);
    return STATUS_OK;
}

static enum status parse(void *field, enum setting_type type, const char *value,
                         struct error *error)
{
    if (!*value)
        return error_set(error, STATUS_USAGE, "has no value");
    switch (type) {
    case SETTING_TEXT:
        g_free(*(char **)field);
        *(char **)field = g_strdup(value);
        return STATUS_OK;
    case SETTING_SWITCH:
        return parse_switch(field, value, error);
    case SETTING_COUNT:
        return text_parse_number(field, value, 1, COUNT_MAX, error);
    case SETTING_SIZE:
        return text_parse_size(field, value, error);
    default:
        return parse_duration(field, value, type == SETTING_DURATION_OR_OFF, error);
    }
}

static const struct setting *find(const char *name)
{
    for (const struct setting *setting = settings_all; setting->name; setting++)
        if (strcmp(setting->name, name) == 0)
            return setting;
    return NULL;
}

/* Values that must have a certain form. */
static enum status check_form(const struct setting *setting, const char *value, struct error *error)
{
    if (setting->offset == AT(maintenance_at))
        return time_of_day_check(value, error);
    if (setting->offset == AT(notify_full))
        return text_parse_number(&(uint64_t){0}, value, 1, 100, error);
    uint64_t size = MIB;
    if (setting->offset == AT(max_memory) && *value)
        TRY(text_parse_size(&size, value, error));
    if (size < MIB)
        return error_set(error, STATUS_USAGE, "'%s' is less than 1M; give a unit, as in 4G", value);
    if (setting->offset == AT(notify_url) && !g_str_has_prefix(value, "http://") &&
        !g_str_has_prefix(value, "https://"))
        return error_set(error, STATUS_USAGE, "must begin with http:// or https://");
    return STATUS_OK;
}

enum status settings_set(struct settings *settings, const char *name, const char *value,
                         struct error *error)
{
    const struct setting *setting = find(name);
    if (!setting)
        return error_set(error, STATUS_USAGE,
                         "there is no setting '%s'; `backupd --help` lists them", name);
    if (check_form(setting, value, error) ||
        parse((char *)settings + setting->offset, setting->type, value, error))
        return error_wrap(error, "%s", name);
    /* Elsewhere minutes for months make a task run too often; here they let good versions expire.
     */
    g_autofree char *doubt =
        setting->offset == AT(append_hold) ? text_doubt_about_minutes(name, value) : NULL;
    if (doubt)
        log_write("%s", doubt);
    return STATUS_OK;
}

static enum status load_line(struct settings *settings, char *line, GHashTable *seen,
                             struct error *error)
{
    struct textfile_setting setting = textfile_parse_setting(line, TEXTFILE_HARROW);
    char *key = setting.key, *value = setting.value;
    if (!key)
        return STATUS_OK;
    if (!value)
        return error_set(error, STATUS_USAGE, "'%s' is not of the form `name = value`", key);
    if (setting.bad_quotes)
        return error_set(error, STATUS_USAGE, "the quotes must enclose the whole value");
    if (!g_utf8_validate(value, -1, NULL))
        return error_set(error, STATUS_USAGE, "the value is not UTF-8; save the file as UTF-8");
    if (strstr(key, NO_BREAK_SPACE) || strstr(value, NO_BREAK_SPACE))
        return error_set(error, STATUS_USAGE, "it holds a no-break space; type a plain one");
    char *name = g_ascii_strdown(g_strdelimit(key, "_", '-'), -1);
    if (!g_hash_table_add(seen, name))
        return error_set(error, STATUS_USAGE, "%s is set twice; remove one of the lines", key);
    return settings_set(settings, name, value, error);
}

enum status settings_load(struct settings *settings, const char *path, struct error *error)
{
    g_auto(GStrv) lines = NULL;
    TRY(textfile_lines(&lines, path, FILE_MAX, error));
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    for (size_t i = 0; lines[i]; i++)
        if (load_line(settings, lines[i], seen, error))
            return error_wrap(error, "%s, line %zu", path, i + 1);
    return STATUS_OK;
}

bool settings_want_tls(const struct settings *settings)
{
    return settings->tls_cert || settings->tls_key;
}

bool settings_copy_one(struct settings *to, const struct settings *from, const char *name)
{
    const struct setting *setting = find(name);
    g_assert(setting);
    void *field = (char *)to + setting->offset;
    const void *value = (const char *)from + setting->offset;
    if (setting->type == SETTING_TEXT) {
        g_autofree char *old = *(char **)field;
        *(char **)field = g_strdup(*(char *const *)value);
        return g_strcmp0(old, *(char **)field) != 0;
    }
    size_t size = setting->type == SETTING_SWITCH ? sizeof(bool) : sizeof(uint64_t);
    bool differs = memcmp(field, value, size) != 0;
    memcpy(field, value, size);
    return differs;
}

void settings_release(struct settings *settings)
{
    for (const struct setting *setting = settings_all; setting->name; setting++)
        if (setting->type == SETTING_TEXT)
            g_free(*(char **)(void *)((char *)settings + setting->offset));
}
