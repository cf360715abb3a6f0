/* Stands before a lane's two packers. It encodes deltas and checks them and their bases on all
 * cores, and sends those that pay to one packer and all other chunks to the other, in the order
 * given. Deltas soon fall out of use while their bases stay, so the two never share a container.
 * For one thread. */
#pragma once

#include "backupd/ingest/delta/bases.h"
#include "backupd/ingest/delta/matcher.h"
#include "pool/container/packer.h"

struct delta_packer;

/* The arguments must outlive it. `bases` is told of those that are used. */
struct delta_packer *delta_packer_new(struct packer *whole, struct packer *deltas,
                                      struct workers *workers, struct bases *bases);

/* Copies all that it needs. `similar` may be NULL. */
enum status delta_packer_add(struct delta_packer *packer, const struct chunk_entry *chunk,
                             const uint8_t *bytes, const struct similarity *similar,
                             struct error *error);

/* Hands all that was added to the packers. */
enum status delta_packer_drain(struct delta_packer *packer, struct error *error);

/* As packer_added_chunks and packer_address, counting the chunks of both packers. */
uint64_t delta_packer_added_chunks(const struct delta_packer *packer);
struct chunk_address delta_packer_address(const struct delta_packer *packer, uint64_t ordinal);

/* Waits for background work. */
void delta_packer_free(struct delta_packer *packer);
