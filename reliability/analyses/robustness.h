/* The share of versions, files and bytes left whole, by the number of disks that fail (Bhagwat et
 * al.), on average over which disks they are. */
#pragma once

#include "reliability/model/survey.h"
#include "reliability/simulate/simulation.h"

#include <jansson.h>

/* Appends a point for each number to the array `out`, until nothing is left. */
enum status robustness_report(json_t *out, const struct survey *survey,
                              const struct simulation_options *options, struct error *error);
