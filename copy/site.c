#include "copy/site.h"

#include "base/units.h"

#define READ_STEP (256 * KIB)

enum {
    NAP_MICROSECONDS = 100000,
    NAPS_MAX = 50, /* between two tries */
};

static enum status read_output(struct site *site, struct source *output,
                               const struct site_question *question,
                               const struct observer *observer, struct error *error)
{
    GByteArray *bytes = g_byte_array_set_size(question->output, 0);
    for (size_t count = 1; output && count > 0;) {
        guint filled = bytes->len;
        size_t step = MIN(READ_STEP, question->most + 1 - filled);
        g_byte_array_set_size(bytes, filled + (guint)step);
        TRY(output->read(output, bytes->data + filled, step, &count, error));
        g_byte_array_set_size(bytes, filled + (guint)count);
        if (!site->is_server)
            rate_limit_spend(&site->pace, count, observer);
        if (bytes->len > question->most)
            return error_set(error, STATUS_IO, "%s sends more than it was asked for", site->name);
    }
    return STATUS_OK;
}

static enum status ask_once(json_t **result, struct site *site,
                            const struct site_question *question, const struct observer *observer,
                            struct error *error)
{
    g_autoptr(json_t) answer = json_object();
    struct call call = {.arguments = question->arguments, .result = answer, .observer = observer};
    enum status status = site->call(site->context, question->operation, &call, error);
    if (status == STATUS_OK && question->output)
        status = read_output(site, call.output, question, observer, error);
    source_free(call.output);
    /* STATUS_NOT_FOUND would pass for a stream or version that has just gone. */
    if (status == STATUS_NOT_FOUND && strstr(error->message, "has no operation"))
        return error_set(error, STATUS_REFUSED, "the backupd of %s is too old to copy; upgrade it",
                         site->name);
    if (status == STATUS_OK)
        *result = g_steal_pointer(&answer);
    return status;
}

static enum status nap(unsigned naps, const struct observer *observer, struct error *error)
{
    for (; naps > 0; naps--) {
        TRY(observer_check(observer, error));
        g_usleep(NAP_MICROSECONDS);
    }
    return STATUS_OK;
}

enum status site_ask(json_t **result, struct site *site, struct site_question question,
                     const struct observer *observer, struct error *error)
{
    g_autoptr(json_t) arguments = question.arguments;
    question.arguments = arguments;
    /* A warning, such as of a missing disk, would come again with every answer. */
    struct observer quiet = observer_quiet(observer);
    int64_t failed_at = 0;
    for (unsigned naps = 1;; naps = MIN(2 * naps, NAPS_MAX)) {
        enum status status =
            ask_once(result, site, &question, site->has_answered ? &quiet : observer, error);
        site->has_answered |= status == STATUS_OK;
        if (status == STATUS_OK || !site->has_answered || !site->link_failed ||
            !site->link_failed(site->context))
            return status;
        int64_t now = g_get_monotonic_time() / G_USEC_PER_SEC;
        if (naps == 1) {
            failed_at = now;
            observer_note(observer, "%s; trying again", error->message);
        }
        if ((uint64_t)(now - failed_at) >= site->retry_seconds)
            return status;
        TRY(nap(naps, observer, error));
    }
}

uint64_t site_count(json_t *object, const char *key)
{
    return (uint64_t)MAX(json_integer_value(json_object_get(object, key)), 0);
}

const char *site_text(json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}
