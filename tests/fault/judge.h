/* Compares a repository with its ledger. Each says what is wrong in `suite_error`. */
#pragma once

#include "tests/fault/world.h"

/* As TRY, with the failed step named in the message. */
#define STEP(call)                                                                                 \
    do {                                                                                           \
        if ((call) != STATUS_OK)                                                                   \
            return error_wrap(&suite_error, "%s", #call);                                          \
    } while (0)

/* `list` shows every kept version and no version that is gone, and each restores exactly. */
enum status judge_versions(struct world *world);

/* As judge_versions, and then takes what `list` shows as final: for use after a later commit. */
enum status judge_and_settle(struct world *world);

/* `check --read-data` finds no loss, and with `spotless` nothing to mend. */
enum status judge_check(struct world *world, bool spotless);

/* The disks hold their labels, one catalog, the fragments of containers in use, and no more. */
enum status judge_no_leftovers(struct world *world);
