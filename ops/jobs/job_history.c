#include "ops/jobs/job_history.h"

#include "base/text.h"
#include "ops/upload/receiver.h"

#include <string.h>

enum {
    WARNINGS_QUOTED = 3
};

/* The operations that count as jobs. */
static const struct kind {
    const char *operation;
    const char *subject; /* the argument that names its stream or version */
    const char *size;    /* the field of the result that sums it up, and what is said of it */
    const char *verb;
} kinds[] = {
    {"backup", "stream", "bytes", "stored"},
    {"restore", "version", "bytes", "restored"},
    {"extract", "version", "bytes", "extracted"},
    {"cat", "version", "bytes", "restored"},
    {"copy", NULL, "bytes", "copied"},
    {"gc", NULL, "reclaimed_bytes", "reclaimed"},
    {"check", NULL, "bytes_read", "read"},
    {"repair", NULL, "bytes_written", "wrote"},
    {"protect", NULL, "stored_bytes", "the copies take"},
    {"disk", NULL, "bytes_written", "wrote"},
    {"forget", NULL, NULL, NULL},
};

struct running_job {
    struct repo *repo;
    struct job_slot *slot;
    struct job_record record;
};

static const struct kind *kind_of(const char *operation)
{
    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++)
        if (strcmp(kinds[i].operation, operation) == 0)
            return &kinds[i];
    return NULL;
}

static void identify_stream(struct running_job *job)
{
    AUTO(catalog) *catalog = repo_catalog(job->repo);
    const struct stream *stream = catalog_stream(catalog, job->record.stream);
    if (stream)
        job->record.stream_id = stream->id;
}

/* An upload that goes on takes the place of its interrupted attempts. */
static void erase_attempts(const struct running_job *job)
{
    g_autoptr(GArray) records = job_file_read(job->repo);
    for (guint i = 0; i < records->len; i++) {
        const struct job_record *old = &g_array_index(records, struct job_record, i);
        if (old->interrupted && old->upload == job->record.upload &&
            old->token == job->record.token && strcmp(old->stream, job->record.stream) == 0)
            job_file_finish(job_file_reopen(job->repo, old->serial), NULL);
    }
}

static struct running_job *begin(struct repo *repo, const char *operation, const char *stream,
                                 const char *by, const struct call *call)
{
    g_autofree struct running_job *job = g_new(struct running_job, 1);
    *job = (struct running_job){
        .repo = repo,
        .record = {.started = g_get_real_time(), .token = call->token, .scoped = call->streams}};
    g_strlcpy(job->record.operation, operation, sizeof job->record.operation);
    g_strlcpy(job->record.stream, stream ? stream : "", sizeof job->record.stream);
    g_strlcpy(job->record.by, by, sizeof job->record.by);
    identify_stream(job);
    job->record.upload = call->upload ? call->upload->tag : 0;
    job->slot = job_file_add(repo, &job->record);
    if (job->slot && call->upload && call->upload->resume)
        erase_attempts(job);
    return job->slot ? g_steal_pointer(&job) : NULL;
}

struct running_job *job_history_begin(struct repo *repo, const char *operation, const char *stream,
                                      const char *by)
{
    return begin(repo, operation, stream, by, &(struct call){0});
}

struct running_job *job_history_begin_call(struct repo *repo, const struct operation *operation,
                                           const struct call *call, const char *by)
{
    const struct kind *kind = kind_of(operation->name);
    if (!kind || arguments_json_flag(call->arguments, "dry_run"))
        return NULL;
    bool only_reads = !operation->writes || !operation->writes(call->arguments);
    if (only_reads && (operation->writes == operation_unless_listing || repo_is_format_1(repo)))
        return NULL;
    if (!kind->subject)
        return begin(repo, operation->name, NULL, by, call);
    g_autofree char *stream = value_bytes(json_object_get(call->arguments, kind->subject));
    stream[strcspn(stream, "@")] = '\0';
    /* A token must not be able to make another's stream look failed. */
    struct error ignored;
    if (arguments_check_stream(call, stream, &ignored) != STATUS_OK)
        return NULL;
    return begin(repo, operation->name, stream, by, call);
}

/* A long message loses its middle, since the cause is often at the end. */
static void set_message(struct job_record *record, const char *message)
{
    size_t length = strlen(message), half = sizeof record->message / 2 - sizeof " ... ";
    if (length < sizeof record->message)
        g_strlcpy(record->message, message, sizeof record->message);
    else
        g_snprintf(record->message, sizeof record->message, "%.*s ... %s", (int)half, message,
                   message + length - half);
}

void job_history_set(struct running_job *job, enum job_outcome outcome, const char *message)
{
    if (!job)
        return;
    job->record.outcome = outcome;
    set_message(&job->record, message);
}

char *job_history_sum_up(json_t *warnings)
{
    GString *text = g_string_new(NULL);
    size_t count = json_array_size(warnings);
    for (size_t i = 0; i < MIN(count, WARNINGS_QUOTED); i++) {
        g_autofree char *warning = value_bytes(json_array_get(warnings, i));
        g_string_append_printf(text, "%s%s", i ? "; " : "", warning);
    }
    if (count > WARNINGS_QUOTED)
        g_string_append_printf(text, "; and %zu more warnings", count - WARNINGS_QUOTED);
    return g_string_free(text, FALSE);
}

static uint64_t count_in(json_t *result, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(result, key));
}

static void sum_up_result(GString *text, const struct kind *kind, json_t *result)
{
    if (kind && kind->size && json_object_get(result, kind->size))
        g_string_append_printf(text, "%s %s", kind->verb,
                               text_size(count_in(result, kind->size)).text);
    else if (json_is_array(json_object_get(result, "forgotten")))
        g_string_append_printf(text, "versions forgotten: %zu",
                               json_array_size(json_object_get(result, "forgotten")));
    else
        g_string_append(text, "done");
    if (count_in(result, "version"))
        g_string_append_printf(text, " (version %" G_GUINT64_FORMAT ")",
                               count_in(result, "version"));
    /* Those that only lack a missing disk are not damaged. */
    uint64_t damaged = count_in(result, "damaged_containers");
    damaged -= MIN(damaged, count_in(result, "incomplete_containers"));
    if (damaged > 0)
        g_string_append_printf(text, "; damaged containers: %" G_GUINT64_FORMAT, damaged);
}

void job_history_note_call(struct running_job *job, const struct call *call, enum status status)
{
    if (!job)
        return;
    job->record.interrupted = status == STATUS_CANCELLED;
    bool damage = status == STATUS_LOST;
    for (const char *const *key = WORDS("damaged_containers", "broken_containers", "bad_labels",
                                        "bad_catalog_copies", "unlisted_versions");
         *key; key++)
        damage |= count_in(call->result, *key) > 0;
    g_autofree char *missing = pool_describe_missing(repo_pool(job->repo));
    job->record.damage |= damage && !missing && count_in(call->result, "missing_disks") == 0;
}

void job_history_set_call(struct running_job *job, const struct call *call,
                          const struct error *failure, json_t *warnings)
{
    if (!job)
        return;
    job_history_note_call(job, call, failure ? failure->status : STATUS_OK);
    if (failure) {
        job_history_set(job, JOB_FAILED, failure->message);
        return;
    }
    job->record.version = count_in(call->result, "version");
    g_autoptr(GString) text = g_string_new(NULL);
    sum_up_result(text, kind_of(job->record.operation), call->result);
    g_autofree char *warned = job_history_sum_up(warnings);
    if (*warned)
        g_string_append_printf(text, "; %s", warned);
    job_history_set(job, call->attention ? JOB_ATTENTION : JOB_OK, text->str);
}

void job_history_end(struct running_job *job)
{
    if (!job)
        return;
    job->record.ended = g_get_real_time();
    identify_stream(job);
    job_file_finish(job->slot, job->record.outcome == JOB_RUNNING ? NULL : &job->record);
    g_free(job);
}

void job_history_mark_partial(struct repo *repo, const char *stream, uint64_t version,
                              uint64_t token, const char *message)
{
    g_autoptr(GArray) records = job_file_read(repo);
    for (guint i = 0; i < records->len; i++) {
        struct job_record *record = &g_array_index(records, struct job_record, i);
        if (strcmp(record->operation, "backup") != 0 || strcmp(record->stream, stream) != 0 ||
            record->version != version || record->token != token || version == 0)
            continue;
        /* What the client was warned of includes what the server had to say. */
        g_autofree char *text = g_strdup_printf("%.*s; %s", (int)strcspn(record->message, ";"),
                                                record->message, message);
        record->outcome = JOB_ATTENTION;
        set_message(record, text);
        job_file_finish(job_file_reopen(repo, record->serial), record);
        return;
    }
}
