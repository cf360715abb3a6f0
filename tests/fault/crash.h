/* Runs an operation again and again, with an accident at each of its I/O calls in turn, and checks
 * what the commands that follow make of it. */
#pragma once

#include "tests/fault/world.h"

struct scenario {
    const char *name;
    /* Brings an empty world to where the operation has work to do. */
    void (*prepare)(struct world *world);
    enum status (*operate)(struct world *world);
    /* What the user does first after an accident; NULL for nothing. */
    enum status (*resume)(struct world *world);
    /* A number in the result that shows that work was done; may be NULL. */
    const char *evidence;
    /* Says which syncs of the operation to leave out, to test this harness. May be NULL. */
    bool (*skips_sync)(const char *last_put);
};

/* Runs `slice` seeded trials, or all (see depth.h). Fails at the first broken promise, and says in
 * `suite_error` how to get there. */
enum status crash_run(const struct scenario *scenario, const struct shape *shape, uint64_t slice);
