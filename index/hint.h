/* The index's entry, and the order in which all its parts keep entries. */
#pragma once

#include "index/index.h"

enum {
    HINT_KEY_BITS = 48
};

struct hint {
    uint64_t key;           /* HINT_KEY_BITS uniform bits, derived from a fingerprint */
    container_id container; /* 0 ends a sequence */
};

/* By key, and then the highest container first. */
static inline bool hint_precedes(struct hint a, struct hint b)
{
    return a.key != b.key ? a.key < b.key : a.container > b.container;
}

/* Is shown the containers found under a key. */
typedef void hint_visitor(void *context, container_id container);
