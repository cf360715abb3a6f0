/* How much the UDFs and USEs of a simulation lose, per TB that users stored (Fu et al., 5.3), as if
 * the disks were full of data laid out like the repository's. */
#pragma once

#include "reliability/model/survey.h"
#include "reliability/simulate/simulation.h"

#include <jansson.h>

/* Adds "udf_losses" and "use_losses" to the object `out`. `simulation` ran on the survey's array.
 */
enum status magnitude_report(json_t *out, const struct survey *survey,
                             const struct simulation *simulation,
                             const struct simulation_options *options, struct error *error);
