/* Writes a tier's file. */
#pragma once

#include "index/merge.h"

/* Durably stores all that `merge` gives, laid out for about `expected` hints, as the tier
 * `info->number`, and fills in the rest of `info`. A failure may leave part of the file. */
enum status tier_write(struct tier_info *info, const char *directory, struct merge *merge,
                       uint64_t expected, struct error *error);
