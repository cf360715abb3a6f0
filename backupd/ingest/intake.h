/* The front of a backup: reads the input, splits it into lanes, cuts them into chunks, and has the
 * chunks hashed in the background. For one thread. */
#pragma once

#include "backupd/ingest/splitter.h"
#include "backupd/ingest/spool.h"
#include "backupd/rewrite/rewriter.h"
#include "base/source.h"

struct intake_chunk {
    const uint8_t *bytes; /* in its batch */
    struct fingerprint fingerprint;
    struct rewrite_chunk place; /* the intake sets only its length and lane */
};

/* About a mebibyte of input. Each lane's chunks are in order. */
struct intake_batch {
    struct task task;
    GArray *chunks; /* struct intake_chunk */
    uint8_t *input, *headers;
};

struct intake;

/* Adds each stretch to `stretches`, as its header and content bytes. Owns none of these. */
struct intake *intake_new(struct source *source, struct splitter *splitter, struct spool *stretches,
                          struct workers *workers);

/* Gives the next batch, or NULL if none is ready. It waits only briefly for input, so that the
 * caller can watch for other things. */
enum status intake_next(struct intake *intake, struct intake_batch **out, struct error *error);

/* True once every batch was given. */
bool intake_ended(const struct intake *intake);

/* Bytes read so far. */
uint64_t intake_bytes(const struct intake *intake);

/* Takes a batch back. Every batch must come back before intake_free. */
void intake_recycle(struct intake *intake, struct intake_batch *batch);

/* Accepts NULL. */
void intake_free(struct intake *intake);
DEFINE_AUTO(intake, intake_free)
