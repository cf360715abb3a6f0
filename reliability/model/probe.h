/* Finds out which fragments of a layout's containers are still there. */
#pragma once

#include "reliability/model/layout.h"

/* Sets `absent` and `bad` of each container, and the layout's `probed`. It looks at the size of the
 * fragments of about `most` containers, or with 0 of all, and reads those that are under suspicion.
 * Those with the least parity, and those on which most depends, are the likeliest to be chosen. If
 * one has damage that was not known, it looks at all. */
enum status probe_containers(struct layout *layout, uint64_t most, uint64_t seed,
                             struct error *error);
