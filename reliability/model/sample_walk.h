/* Looks up the chunk and the file at each point of a sample. A file is a stretch of its version's
 * recipe, so no tar header is parsed: empty files go unseen, and holes do not count. */
#pragma once

#include "reliability/model/exposure.h"

/* A longer file is not followed chunk by chunk. */
#define SAMPLE_WALK_FILE_MAX (8 << 20)

/* Adds them to the exposure of each storage. Damage is no failure, as in walk_version. */
enum status sample_walk(struct layout *layout, const struct sample *sample,
                        struct exposure *const *exposures, struct error *error);
