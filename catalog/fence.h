/* Keeps what a missing disk may hold from outranking, or being lost to, what is committed without
 * it.
 *
 * A step: the disk may hold the one commit that a crash interrupted. An empty commit goes first, so
 * that the real one has a higher generation.
 *
 * A leap: REPO's copy is gone too, so the disk may hold any number of commits. The empty commit
 * jumps far ahead in generations and in container numbers, and notes the gap. A version with a
 * number from a gap shows that its disk has a history of its own. */
#pragma once

#include "catalog/state.h"

/* From the survey on which `catalog` was loaded. */
enum fence fence_needed(const GPtrArray *shelves, const struct catalog *catalog);

/* Turns the copy of a catalog, with its next generation set, into the leap. */
void fence_leap(struct catalog *catalog);

/* Sets aside each disk that holds versions of which `catalog` never knew, so that no commit or
 * sweep erases them. */
void fence_set_aside_forks(struct pool *pool, const GPtrArray *shelves,
                           const struct catalog *catalog);
