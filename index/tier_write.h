/* Writes a tier's files. */
#pragma once

#include "index/merge.h"

/* Durably stores all that `merge` gives, laid out for about `expected` hints, as the tier
 * `info->number`, and fills in the rest of `info`. A failure may leave parts of the files. */
enum status tier_write(struct tier_info *info, const char *directory, struct merge *merge,
                       uint64_t expected, struct error *error);
