/* Assembles the stored image of one container. */
#pragma once

#include "base/workers.h"
#include "pool/container/record.h"

struct builder;

/* `master` is NULL in a plain pool, and otherwise outlives the builder. */
struct builder *builder_new(enum container_kind kind, const struct key *master);

/* The most bytes that the entry takes in a table. */
uint32_t builder_entry_bound(const struct chunk_entry *chunk);

/* How many of these chunks, from the first, would fit as one uncompressed frame. */
uint32_t builder_room(const struct builder *builder, const struct chunk_entry *chunks,
                      uint32_t count);

/* Appends a frame of `size` stored bytes that covers the next `count` chunk numbers. False, with
 * nothing added, if the container would pass its limits. */
bool builder_add_frame(struct builder *builder, const struct chunk_entry *chunks, uint32_t count,
                       const uint8_t *bytes, uint32_t size);

/* The chunk entries added so far. */
const struct chunk_entry *builder_chunks(const struct builder *builder, uint32_t *count);

/* Returns the image, which the builder owns, and fills all of `record` but its code and disks.
 * Call once. */
const uint8_t *builder_finish(struct builder *builder, container_id id,
                              struct container_record *record);

/* After builder_finish: reads the image as a restore would, down to each chunk's fingerprint. A bit
 * that flipped since a chunk was hashed would otherwise be in every fragment, under good checksums.
 * Fails as builder_blame_memory. `workers` is as for workers_try_each. */
enum status builder_check(const struct builder *builder, const struct container_record *record,
                          struct workers *workers, struct error *error);

/* True if `image` is still the one that `record` was made for. Much cheaper than builder_check. */
bool builder_matches_stamp(const uint8_t *image, const struct container_record *record);

/* Explains `error`, which tells how something just made failed its check. Gives STATUS_IO, since
 * nothing that is stored is damaged. */
enum status builder_blame_memory(struct error *error);

/* Accepts NULL. */
void builder_free(struct builder *builder);
DEFINE_AUTO(builder, builder_free)
