/* HAR's way to leave no part-filled container behind. Such a container costs every restore a whole
 * read, while the room in it is free to read. So that room goes to chunks of containers that will
 * soon be sparse, which would have to be rewritten anyway. */
#pragma once

#include "backupd/rewrite/rewriter.h"
#include "backupd/rewrite/window.h"

/* All in bytes of content, before compression. */
struct topup_forecast {
    uint64_t input;    /* of both lanes */
    uint64_t fresh;    /* new content */
    uint64_t due;      /* what is rewritten in any case */
    uint64_t room;     /* what the limit allows beyond that */
    uint64_t capacity; /* of a container */
};

struct topup;

/* `donors` (struct container_use) are the containers to take from, the best first. NULL if topping
 * up would not pay, or they have too little. */
struct topup *topup_new(const struct topup_forecast *forecast, const GArray *donors);

/* Tells of content that is rewritten in any case. */
void topup_note_due(struct topup *topup, uint32_t bytes);

/* As a policy's `rewrites`. */
bool topup_takes(struct topup *topup, const struct rewrite_chunk *chunk,
                 const struct window *window);

/* Accepts NULL. */
void topup_free(struct topup *topup);
