/* One walk through all versions, or through a sample of them, and what the analyses need from it.
 */
#pragma once

#include "reliability/analyses/redundancy.h"
#include "reliability/model/exposure.h"

struct survey {
    const struct layout *layout;
    const struct array *array; /* what a mission simulates */
    struct orders *orders;     /* on that array */
    struct sample *sample;     /* NULL if everything was walked */
    struct exposure *exposures[STORAGES];
    struct redundancy *redundancy;
    /* A set of sites for each version, or for a sample of them that the replicates take in turns.
     */
    GPtrArray *version_sites;
    GArray *places; /* uint32_t: the containers that all those name, and perhaps others */
};

/* Samples if the layout has a `sample_size`. `array` has a berth for each of its containers. */
enum status survey_new(struct survey **out, struct layout *layout, const struct array *array,
                       uint64_t seed, struct error *error);

/* Accepts NULL. */
void survey_free(struct survey *survey);
DEFINE_AUTO(survey, survey_free)
