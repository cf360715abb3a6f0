/* What an administrator needs first: how safe each stream is, and what to do about it. */
#pragma once

#include "reliability/model/layout.h"
#include "reliability/simulate/simulation.h"

#include <jansson.h>

/* Appends an object for each stream that has versions to the array `out`. Reads only recipes, or in
 * a layout that is sampled nothing at all. */
enum status streams_report(json_t *out, struct layout *layout,
                           const struct simulation_options *options, struct error *error);
