#include "client/remote/upload_channel.h"

#include "base/condvar.h"
#include "base/units.h"
#include "client/remote/heartbeat.h"
#include "client/remote/remote_answer.h"
#include "protocol/upload.h"

#include <stdlib.h>

/* A proxy that refuses a request as too large gets smaller ones. */
#define REQUEST_MAX (8 * MIB)
#define REQUEST_MIN (64 * KIB)

enum {
    KEEP_ALIVE_MS = 2000,
    WAIT_MS = 100,
    PAUSE_MIN_MS = 20,
    PAUSE_MAX_MS = 2000,
    SILENCE_SECONDS = 30, /* the server answers within one */
    CLOSE_SECONDS = 5,
};

struct upload_channel {
    struct remote_http_request target;
    const struct call *call;
    char *url;
    json_t *opening;
    struct remote_http *http;
    struct heartbeat *heartbeat;
    struct source *body; /* of the request in flight; else NULL */
    GByteArray *sending; /* what `body` reads */
    size_t request_max;

    GByteArray *queue;
    uint64_t kept;     /* the offset of the queue's first byte */
    uint64_t received; /* by the server, if `synchronized` */
    bool opened;       /* ever */
    bool running;      /* as far as is known, so that it need not be opened again */
    bool synchronized, unsupported, unreachable;

    int64_t last_answer, retry_at, failing_since, busy_since;
    int pause_ms;

    uint64_t answered;
    json_t *answers, *terms, *outcome;
    json_t *heard; /* the warnings and notes that were passed on, as keys */
};

struct upload_channel *upload_channel_new(const struct remote_http_request *target,
                                          const struct call *call, const struct version_mark *base)
{
    uint64_t id[2];
    cipher_random(id, sizeof id);
    struct upload_channel *channel = g_new(struct upload_channel, 1);
    *channel = (struct upload_channel){
        .target = *target,
        .call = call,
        .url = g_strdup_printf("%sv1/uploads/%016" G_GINT64_MODIFIER "x%016" G_GINT64_MODIFIER "x",
                               target->url, id[0], id[1]),
        .opening = json_pack("{soso}", "arguments", json_deep_copy(call->arguments), "base",
                             upload_encode_mark(base)),
        .http = remote_http_new(),
        .sending = g_byte_array_new(),
        .request_max = REQUEST_MAX,
        .queue = g_byte_array_new(),
        .answers = json_array(),
        .heard = json_object(),
    };
    channel->target.silence_seconds = SILENCE_SECONDS;
    channel->target.url = channel->url;
    channel->heartbeat = heartbeat_start(&channel->target);
    return channel;
}

static void put_json(GByteArray *out, json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    codec_put_bytes(out, text, strlen(text));
    free(text);
}

static void start(struct upload_channel *channel, const char *method, const char *type)
{
    g_autofree char *url =
        g_strdup_printf("%s?offset=%" G_GUINT64_FORMAT "&answered=%" G_GUINT64_FORMAT, channel->url,
                        channel->received, channel->answered);
    struct remote_http_request request = channel->target;
    request.url = strcmp(method, "DELETE") == 0 ? channel->url : url;
    request.method = method;
    request.type = type;
    source_free(channel->body);
    request.body = channel->body =
        source_from_memory(channel->sending->data, channel->sending->len);
    request.sized = true;
    remote_http_start(channel->http, &request);
}

static size_t unsent(const struct upload_channel *channel)
{
    return channel->kept + channel->queue->len - channel->received;
}

/* Until the server has said how far it got, nothing is sent. */
static void start_next(struct upload_channel *channel)
{
    g_byte_array_set_size(channel->sending, 0);
    if (!channel->running) {
        value_set_flag(channel->opening, "resume", channel->terms != NULL);
        put_json(channel->sending, channel->opening);
        start(channel, "PUT", "application/json");
        return;
    }
    if (channel->synchronized && unsent(channel) > 0)
        codec_put_bytes(channel->sending,
                        channel->queue->data + (channel->received - channel->kept),
                        MIN(unsent(channel), channel->request_max));
    start(channel, "POST", "application/octet-stream");
}

static void pass_on(struct upload_channel *channel,
                    void (*how)(const struct observer *, const char *, ...), json_t *remarks)
{
    for (size_t i = 0; i < json_array_size(remarks); i++) {
        const char *key = json_string_value(json_array_get(remarks, i));
        if (!key || json_object_get(channel->heard, key))
            continue;
        json_object_set_new(channel->heard, key, json_true());
        g_autofree char *message = value_bytes(json_array_get(remarks, i));
        how(channel->call->observer, "%s", message);
    }
}

static enum status adopt_offsets(struct upload_channel *channel, json_t *state, struct error *error)
{
    uint64_t received = (uint64_t)json_integer_value(json_object_get(state, "received"));
    uint64_t kept = (uint64_t)json_integer_value(json_object_get(state, "kept"));
    if (kept < channel->kept || received < kept || received > channel->kept + channel->queue->len)
        return error_set(
            error, STATUS_IO,
            "%s has lost part of the upload, as after a power cut; run the backup again",
            channel->target.server);
    g_byte_array_remove_range(channel->queue, 0, (guint)(kept - channel->kept));
    channel->kept = kept;
    channel->received = received;
    return STATUS_OK;
}

static enum status adopt_state(struct upload_channel *channel, json_t *state, struct error *error)
{
    channel->opened = channel->running = true;
    channel->failing_since = channel->busy_since = channel->pause_ms = 0;
    channel->last_answer = g_get_monotonic_time();
    pass_on(channel, observer_warn, json_object_get(state, "warnings"));
    pass_on(channel, observer_note, json_object_get(state, "notes"));
    json_t *outcome = json_object_get(state, "outcome");
    if (json_is_object(outcome)) {
        pass_on(channel, observer_warn, json_object_get(outcome, "warnings"));
        if (json_object_get(outcome, "error"))
            return remote_answer_adopt_failure(json_object_get(outcome, "error"), error);
        channel->outcome = json_incref(outcome);
    }
    channel->synchronized = json_object_get(state, "received") != NULL;
    if (!channel->synchronized)
        return STATUS_OK;
    if (!channel->terms)
        channel->terms = json_incref(json_object_get(state, "terms"));
    if (!channel->terms)
        return error_set(error, STATUS_IO, "%s did not say what may be reused",
                         channel->target.server);
    json_t *answers = json_object_get(state, "answers");
    channel->answered += json_array_size(answers);
    json_array_extend(channel->answers, answers);
    return adopt_offsets(channel, state, error);
}

/* `error` has the cause. Fails with it once the server has been away for too long. */
static enum status retry_later(struct upload_channel *channel, struct error *error)
{
    const struct remote_link *link = channel->target.link;
    int64_t now = g_get_monotonic_time();
    uint64_t patience =
        channel->opened ? link->retry_seconds : MIN(link->retry_seconds, REMOTE_START_SECONDS);
    if (!channel->failing_since)
        channel->failing_since = now;
    channel->unreachable = (uint64_t)(now - channel->failing_since) / G_USEC_PER_SEC >= patience;
    if (channel->unreachable)
        return error_failure(error->status);
    int pause_ms = CLAMP(2 * channel->pause_ms, PAUSE_MIN_MS, PAUSE_MAX_MS);
    if (channel->pause_ms < PAUSE_MAX_MS / 2 && pause_ms >= PAUSE_MAX_MS / 2)
        observer_note(channel->call->observer, "%s does not answer; trying again",
                      channel->target.server);
    channel->retry_at = condvar_deadline(channel->pause_ms = pause_ms);
    return STATUS_OK;
}

static enum status await_turn(struct upload_channel *channel, long seconds, struct error *error)
{
    int64_t now = g_get_monotonic_time();
    if (channel->target.link->retry_seconds == 0)
        return error_failure(error->status);
    if (!channel->busy_since) {
        observer_note(channel->call->observer, "%s is busy; waiting for a turn",
                      channel->target.server);
        channel->busy_since = now;
    }
    if (seconds > REMOTE_BUSY_SECONDS - (now - channel->busy_since) / G_USEC_PER_SEC)
        return error_failure(error->status);
    channel->failing_since = 0;
    channel->retry_at = condvar_deadline(seconds * 1000);
    return STATUS_OK;
}

/* `error` has what the answer says. */
static enum status handle_refusal(struct upload_channel *channel, struct remote_http_head head,
                                  struct error *error)
{
    bool unknown = head.code == HTTP_NOT_FOUND || head.code == HTTP_BAD_METHOD ||
                   head.code == HTTP_NOT_IMPLEMENTED;
    if (unknown && !channel->opened) {
        channel->unsupported = true;
        return STATUS_OK;
    }
    if (head.code == HTTP_NOT_FOUND && channel->running) {
        channel->running = false;
        return STATUS_OK;
    }
    if (head.code == HTTP_TOO_LARGE && channel->sending->len > REQUEST_MIN) {
        if (channel->request_max == REQUEST_MAX)
            observer_warn(channel->call->observer, "%s. Going on with smaller requests",
                          error->message);
        channel->request_max = channel->sending->len / 2;
        return STATUS_OK;
    }
    if (head.code == HTTP_UNAVAILABLE && head.retry_after > 0)
        return await_turn(channel, head.retry_after, error);
    bool passing = head.code == HTTP_BAD_GATEWAY || head.code == HTTP_UNAVAILABLE ||
                   head.code == HTTP_GATEWAY_TIMEOUT || head.code == HTTP_TIMEOUT ||
                   head.code == HTTP_TOO_MANY;
    return passing ? retry_later(channel, error) : error_failure(error->status);
}

static enum status handle_end(struct upload_channel *channel, struct error *error)
{
    source_free(g_steal_pointer(&channel->body));
    channel->synchronized = false;
    struct decoder text;
    enum status status = remote_http_result(channel->http, &text, error);
    struct remote_http_head head = remote_http_head(channel->http);
    /* Whoever refuses a request may well drop the connection next. */
    if (status != STATUS_OK && head.code <= HTTP_OK)
        return remote_http_may_pass(channel->http) ? retry_later(channel, error) : status;
    g_autoptr(json_t) body =
        text.left ? json_loadb((const char *)text.at, text.left, 0, NULL) : NULL;
    if (head.code == HTTP_OK && json_is_array(json_object_get(body, "notes")))
        return adopt_state(channel, body, error);
    remote_answer_explain(body, channel->target.server, head.code, error);
    return handle_refusal(channel, head, error);
}

enum status upload_channel_pump(struct upload_channel *channel, bool urgent, int timeout_ms,
                                struct error *error)
{
    TRY(observer_check(channel->call->observer, error));
    heartbeat_defer(channel->heartbeat);
    if (!channel->body) {
        int64_t now = g_get_monotonic_time();
        bool due = urgent || !channel->synchronized || unsent(channel) > 0 ||
                   now - channel->last_answer >= (int64_t)KEEP_ALIVE_MS * 1000;
        if (!due || now < channel->retry_at) {
            if (timeout_ms > 0)
                g_usleep((gulong)MIN(timeout_ms, PAUSE_MIN_MS) * 1000);
            return STATUS_OK;
        }
        start_next(channel);
    }
    bool done;
    TRY(remote_http_poll(channel->http, timeout_ms, &done, error));
    return done ? handle_end(channel, error) : STATUS_OK;
}

enum status upload_channel_open(struct upload_channel *channel, bool *supported,
                                struct reuse_terms *terms, struct error *error)
{
    while (!channel->terms && !channel->unsupported && !channel->outcome)
        TRY(upload_channel_pump(channel, true, WAIT_MS, error));
    *supported = !channel->unsupported;
    return *supported ? upload_decode_terms(terms, channel->terms, error) : STATUS_OK;
}

GByteArray *upload_channel_queue(struct upload_channel *channel)
{
    return channel->queue;
}

json_t *upload_channel_next_answer(struct upload_channel *channel)
{
    json_t *answer = json_incref(json_array_get(channel->answers, 0));
    json_array_remove(channel->answers, 0);
    return answer;
}

json_t *upload_channel_outcome(const struct upload_channel *channel)
{
    return channel->outcome;
}

/* One attempt, which an interrupt does not stop: the server copes without. */
static void say_goodbye(struct upload_channel *channel, const struct error *failure)
{
    g_autoptr(json_t) body = json_object();
    if (failure)
        value_set_text(body, "cause", failure->message);
    remote_http_stop_sending(channel->http);
    put_json(g_byte_array_set_size(channel->sending, 0), body);
    start(channel, "DELETE", "application/json");
    struct error ignored;
    int64_t deadline = condvar_deadline((int64_t)CLOSE_SECONDS * 1000);
    for (bool done = false; !done && g_get_monotonic_time() < deadline;)
        if (remote_http_poll(channel->http, WAIT_MS, &done, &ignored) != STATUS_OK)
            break;
}

void upload_channel_close(struct upload_channel *channel, const struct error *failure)
{
    heartbeat_stop(channel->heartbeat);
    if ((channel->opened || channel->body) && !channel->unreachable)
        say_goodbye(channel, failure);
    remote_http_free(channel->http);
    source_free(channel->body);
    g_byte_array_unref(channel->sending);
    g_byte_array_unref(channel->queue);
    json_decref(channel->opening);
    json_decref(channel->answers);
    json_decref(channel->terms);
    json_decref(channel->outcome);
    json_decref(channel->heard);
    g_free(channel->url);
    g_free(channel);
}
