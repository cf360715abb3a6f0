/* Makes a backup rely on a delta only together with all that the delta needs. Every container that
 * is reached through here is leased and vetted like one that the backup shares. For one thread. */
#pragma once

#include "backupd/ingest/writer/writer_state.h"
#include "chunks/read/chunk_reader.h"

struct bases;

struct bases *bases_new(struct version_writer *writer);

/* For a table on its way to the locality cache: turns the deltas whose bases cannot be relied on
 * into dropped chunks, so that they are stored again. False if the table must stay out for now,
 * because it was loaded only on behalf of another delta. */
bool bases_screen(struct bases *bases, struct container *table);

/* True if the chunk lies in a container of deltas. */
bool bases_may_be_delta(const struct bases *bases, struct chunk_address address);

/* The version uses this chunk of an earlier backup, and so whatever that needs. */
enum status bases_use(struct bases *bases, struct chunk_address address, struct error *error);

/* The version has a new delta against this chunk, which bases_read gave. */
void bases_use_as_base(struct bases *bases, struct chunk_address address, uint32_t length);

/* True if a duplicate that is stored at `address` had better be stored as a new chunk. */
bool bases_refuse(struct bases *bases, struct chunk_address address);

/* Where the rewriter should take a duplicate to lie: at its base, if it is a delta whose base is in
 * a sparse container, since storing it again is what frees that container. */
struct chunk_address bases_rewrite_address(struct bases *bases, struct chunk_address address);

/* Lends a container's table until the next call. NULL if the backup may not rely on it. */
const struct container *bases_table(struct bases *bases, container_id id);

enum base_outcome {
    BASE_GIVEN,
    BASE_UNFIT,  /* not whole, not readable, or in a container that the last backup used little */
    BASE_COSTLY, /* too far into its frame for what it could save */
};

/* Reads a possible base for a chunk of `length`. With a `length` of 0, none is too costly. The
 * bytes last until the next call, and must be checked against the fingerprint before they are
 * relied on. */
enum base_outcome bases_read(struct bases *bases, struct chunk_address address, uint32_t length,
                             struct chunk *out);

/* The bytes that bases_read gave for this chunk were wrong. Finds out whether its container is
 * damaged, and if so reports it and shares no more of it. */
void bases_examine(struct bases *bases, struct chunk_address address);

/* Has the workers begin what bases_read would have to do. True if there was anything to begin. */
bool bases_prepare(struct bases *bases, struct chunk_address address, uint32_t length);

/* True if the stream's last backup used deltas. */
bool bases_had_deltas(const struct bases *bases);

/* As chunk_reader_work. */
uint64_t bases_work(const struct bases *bases);

/* Accepts NULL. */
void bases_free(struct bases *bases);
