/* Finds the live chunks that are also live in a newer container, as rewriting leaves them. A
 * bounded sample of fingerprints tells which containers overlap; their tables tell the rest. */
#pragma once

#include "gc/liveness.h"

struct twins;

/* Reads the table of each container in `records` that holds content or headers. */
enum status twins_take(struct twins **out, const struct run_state *run,
                       const struct liveness *liveness, const GArray *records, struct error *error);

/* A new array of the container_id of the newer containers that overlap this one, newest first. */
GArray *twins_partners(const struct twins *twins, container_id id);

/* Accepts NULL. */
void twins_free(struct twins *twins);
DEFINE_AUTO(twins, twins_free)
