/* The containers that one backup has met, and which of their chunks it uses. For one thread. */
#pragma once

#include "pool/record.h"

enum acquaintance {
    MET_UNUSABLE,
    MET_SHARED, /* of an earlier backup, and held by this one's lease */
    MET_OWN,    /* written by this backup, which uses all of it */
    MET_COPIED, /* was shared, but what is used of it has been stored again */
};

struct met {
    struct container_record record; /* only the id, if it is unusable */
    enum acquaintance how;
    uint32_t used_bytes; /* before compression, each chunk counted once */
    uint64_t *used;      /* a bit for each chunk, once a shared one is used */
    uint64_t copy_key;   /* of its first copied chunk, which the others follow; see depot.h */
    bool listed;         /* in the recipe so far */
};

struct ledger;

struct ledger *ledger_new(void);

/* NULL if it has not been met. Pointers last until ledger_free. */
struct met *ledger_find(struct ledger *ledger, container_id id);

/* Replaces what was known of that container. */
struct met *ledger_add(struct ledger *ledger, const struct container_record *record,
                       enum acquaintance how);

/* Every struct met, in the order in which they were met. */
const GPtrArray *ledger_all(const struct ledger *ledger);

void ledger_use(struct met *met, uint32_t number, uint32_t length);
bool ledger_uses(const struct met *met, uint32_t number);

/* How many chunks below `number` are used. */
uint32_t ledger_rank(const struct met *met, uint32_t number);

/* Accepts NULL. */
void ledger_free(struct ledger *ledger);
