#include "client/remote/remote_http.h"

#include "base/units.h"

#include <curl/curl.h>

enum {
    POLL_MS = 200,
    CONNECT_SECONDS = 30,
    BUFFER_SIZE = 256 * KIB,
    WHOLE_ANSWER_MAX = 16 * MIB,
};

struct remote_http {
    CURLM *multi;
    CURL *curl;
    struct curl_slist *headers;
    const char *server;
    struct remote_link *link;
    struct source *body;
    const struct observer *observer;
    GByteArray *received;
    bool done, has_answered; /* the second: to any request so far */
    CURLcode outcome;
    char reason[CURL_ERROR_SIZE];
    struct error body_error;
};

static size_t send_body(char *buffer, size_t size, size_t items, void *context)
{
    struct remote_http *http = context;
    size_t count = 0;
    if (http->body && http->body->read(http->body, (uint8_t *)buffer,
                                       rate_limit_step(&http->link->rate_limit, size * items),
                                       &count, &http->body_error))
        return CURL_READFUNC_ABORT;
    http->link->sent_bytes += count;
    rate_limit_spend(&http->link->rate_limit, count, http->observer);
    return count;
}

static size_t keep_received(char *bytes, size_t size, size_t items, void *context)
{
    struct remote_http *http = context;
    codec_put_bytes(http->received, bytes, size * items);
    http->link->received_bytes += size * items;
    rate_limit_spend(&http->link->rate_limit, size * items, http->observer);
    return size * items;
}

static void set_connection(CURL *curl, const struct remote_http_request *request)
{
    curl_easy_setopt(curl, CURLOPT_URL, request->url);
    curl_easy_setopt(curl, CURLOPT_UNIX_SOCKET_PATH, request->socket);
    curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(curl, CURLOPT_BUFFERSIZE, (long)BUFFER_SIZE);
    curl_easy_setopt(curl, CURLOPT_UPLOAD_BUFFERSIZE, (long)BUFFER_SIZE);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, request->silence_seconds);
    if (request->cacert) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, request->cacert);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
}

static void set_message(struct remote_http *http, const struct remote_http_request *request)
{
    CURL *curl = http->curl;
    g_autofree char *type = g_strconcat("Content-Type: ", request->type, NULL);
    http->headers = curl_slist_append(NULL, type);
    if (request->token) {
        g_autofree char *line = g_strconcat("Authorization: Bearer ", request->token, NULL);
        http->headers = curl_slist_append(http->headers, line);
    }
    curl_easy_setopt(curl, CURLOPT_POST, 1L);
    curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, request->method);
    if (request->sized)
        http->headers = curl_slist_append(http->headers, "Expect:");
    if (request->sized || http->body->expected_size) {
        curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)http->body->expected_size);
    } else {
        /* Input cannot be read twice, so it waits until the server has agreed to take it. */
        http->headers = curl_slist_append(http->headers, "Expect: 100-continue");
        http->headers = curl_slist_append(http->headers, "Transfer-Encoding: chunked");
        curl_easy_setopt(curl, CURLOPT_EXPECT_100_TIMEOUT_MS, CONNECT_SECONDS * 1000L);
    }
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, http->headers);
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "harrow/" HARROW_VERSION);
    curl_easy_setopt(curl, CURLOPT_READFUNCTION, send_body);
    curl_easy_setopt(curl, CURLOPT_READDATA, http);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, keep_received);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, http);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, http->reason);
}

struct remote_http *remote_http_new(void)
{
    struct remote_http *http = g_new0(struct remote_http, 1);
    http->curl = curl_easy_init();
    http->multi = curl_multi_init();
    http->received = g_byte_array_new();
    return http;
}

void remote_http_start(struct remote_http *http, const struct remote_http_request *request)
{
    curl_multi_remove_handle(http->multi, http->curl);
    curl_easy_reset(http->curl);
    curl_slist_free_all(http->headers);
    *http = (struct remote_http){.multi = http->multi,
                                 .curl = http->curl,
                                 .server = request->server,
                                 .link = request->link,
                                 .body = request->body,
                                 .observer = request->observer,
                                 .received = g_byte_array_set_size(http->received, 0),
                                 .has_answered = http->has_answered};
    set_connection(http->curl, request);
    set_message(http, request);
    curl_multi_add_handle(http->multi, http->curl);
}

/* A server that hangs up without an answer shows as one of several errors, depending on timing. */
static const char *advice_on(const struct remote_http *http)
{
    long answer = 0;
    curl_easy_getinfo(http->curl, CURLINFO_RESPONSE_CODE, &answer);
    bool hung_up = http->outcome == CURLE_SEND_ERROR || http->outcome == CURLE_RECV_ERROR;
    switch (hung_up && answer == 0 ? CURLE_GOT_NOTHING : http->outcome) {
    case CURLE_URL_MALFORMAT:
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_CONNECT:
        return "check the address, and that backupd is running";
    case CURLE_PEER_FAILED_VERIFICATION:
        return "its certificate must name this host; for a private CA, pass --cacert FILE, or set "
               "backupd's copy-cacert";
    case CURLE_SSL_CACERT_BADFILE:
        return "--cacert takes a file of PEM certificates";
    case CURLE_SSL_CONNECT_ERROR:
        return "if backupd runs without --tls-cert, use http://";
    case CURLE_GOT_NOTHING:
    case CURLE_UNSUPPORTED_PROTOCOL:
        return "backupd has stopped or has too many connections, or it expects https://";
    default:
        return "the connection was lost; see the server's log, and `harrow list` for what it holds";
    }
}

static enum status explain_outcome(const struct remote_http *http, struct error *error)
{
    if (http->body_error.status != STATUS_OK)
        return error_copy(error, &http->body_error);
    if (http->outcome == CURLE_OK)
        return STATUS_OK;
    return error_set(error, STATUS_IO, "talking to %s: %s; %s", http->server,
                     *http->reason ? http->reason : curl_easy_strerror(http->outcome),
                     advice_on(http));
}

static enum status advance(struct remote_http *http, int timeout_ms, bool gathers,
                           struct error *error)
{
    int running, queued;
    CURLMcode code = curl_multi_perform(http->multi, &running);
    const CURLMsg *message = curl_multi_info_read(http->multi, &queued);
    if (message) {
        http->done = true;
        http->outcome = message->data.result;
        http->has_answered |= http->outcome == CURLE_OK;
    } else if (code == CURLM_OK && timeout_ms > 0 && (gathers || http->received->len == 0)) {
        code = curl_multi_poll(http->multi, NULL, 0, timeout_ms, NULL);
    }
    if (code != CURLM_OK)
        return error_set(error, STATUS_IO, "talking to %s: %s", http->server,
                         curl_multi_strerror(code));
    return STATUS_OK;
}

enum status remote_http_receive(struct remote_http *http, struct decoder *bytes,
                                struct error *error)
{
    g_byte_array_set_size(http->received, 0);
    while (!http->done && http->received->len == 0) {
        TRY(observer_check(http->observer, error));
        TRY(advance(http, POLL_MS, false, error));
    }
    *bytes = (struct decoder){.at = http->received->data, .left = http->received->len};
    http->link->failed |= bytes->left == 0 && remote_http_may_pass(http);
    return bytes->left > 0 ? STATUS_OK : explain_outcome(http, error);
}

enum status remote_http_poll(struct remote_http *http, int timeout_ms, bool *done,
                             struct error *error)
{
    TRY(advance(http, timeout_ms, true, error));
    if (http->received->len > WHOLE_ANSWER_MAX)
        return error_set(error, STATUS_IO,
                         "%s answers at far too great a length; check the address", http->server);
    *done = http->done;
    return STATUS_OK;
}

enum status remote_http_result(struct remote_http *http, struct decoder *bytes, struct error *error)
{
    *bytes = (struct decoder){.at = http->received->data, .left = http->received->len};
    return explain_outcome(http, error);
}

bool remote_http_never_connected(const struct remote_http *http)
{
    return http->outcome == CURLE_COULDNT_CONNECT || http->outcome == CURLE_COULDNT_RESOLVE_HOST;
}

bool remote_http_may_pass(const struct remote_http *http)
{
    switch (http->outcome) {
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
    case CURLE_GOT_NOTHING:
    case CURLE_PARTIAL_FILE:
    case CURLE_OPERATION_TIMEDOUT:
    case CURLE_SEND_FAIL_REWIND:
        return true;
    case CURLE_SSL_CONNECT_ERROR:
        return http->has_answered; /* otherwise the server most likely speaks no TLS */
    default:
        return remote_http_never_connected(http);
    }
}

struct remote_http_head remote_http_head(struct remote_http *http)
{
    long code = 0;
    char *type = NULL;
    curl_off_t retry_after = 0;
    curl_easy_getinfo(http->curl, CURLINFO_RESPONSE_CODE, &code);
    curl_easy_getinfo(http->curl, CURLINFO_CONTENT_TYPE, &type);
    curl_easy_getinfo(http->curl, CURLINFO_RETRY_AFTER, &retry_after);
    return (struct remote_http_head){code, type ? type : "", (long)retry_after};
}

void remote_http_stop_sending(struct remote_http *http)
{
    http->body = NULL;
}

void remote_http_free(struct remote_http *http)
{
    if (!http)
        return;
    curl_multi_remove_handle(http->multi, http->curl);
    curl_easy_cleanup(http->curl);
    curl_multi_cleanup(http->multi);
    curl_slist_free_all(http->headers);
    g_byte_array_unref(http->received);
    g_free(http);
}
