/* One side of a copy: a repository that operations can be called on, here or through a backupd. */
#pragma once

#include "base/rate_limit.h"
#include "ops/operation.h"

struct site {
    const char *name; /* for messages */
    /* As session_call. It must serve calls that only read while another site's call runs. */
    enum status (*call)(void *context, const char *operation, struct call *call,
                        struct error *error);
    /* Whether the last call failed on the way to a server or back, so that another may succeed. */
    bool (*link_failed)(void *context);
    void *context;
    uint64_t retry_seconds;
    bool is_server;         /* a backupd, whose link has a limit of its own, after compression */
    struct rate_limit pace; /* of what is read from it, before compression; unused for a server */
    bool has_answered;      /* starts false */
};

/* Calls an operation that changes nothing, and takes over `arguments`. Once the site has answered,
 * it tries again for `retry_seconds` while the link is down. `*result` is set only on success.
 * `output`, unless it is NULL, is replaced by the operation's bytes, of which there may be `most`.
 */
struct site_question {
    const char *operation;
    json_t *arguments;
    GByteArray *output;
    size_t most;
};
enum status site_ask(json_t **result, struct site *site, struct site_question question,
                     const struct observer *observer, struct error *error);

/* A field of an answer; 0 or "" if it is not there. */
uint64_t site_count(json_t *object, const char *key);
const char *site_text(json_t *object, const char *key);
