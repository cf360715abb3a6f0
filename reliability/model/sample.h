/* Which places of a large repository a survey looks at, and what error that leaves.
 *
 * All versions lie end to end on one line, and points are drawn on it. A file's length there is
 * that of its content plus a multiple of its header's, so that both many small files and a few
 * large ones get their points. Versions fall into strata by the least spare of their containers,
 * and small strata are stretched, so that a weak stream in a large pool is not overlooked. Whatever
 * a point hits counts for the inverse of its chance to be hit.
 *
 * The points come in independent replicates. Their scatter gives the error, whatever the points of
 * one replicate have in common. */
#pragma once

#include "reliability/model/layout.h"

enum {
    SAMPLE_REPLICATES = 16,
    SAMPLE_STRATA = 8,
};

struct sample_point {
    uint32_t version; /* its place in the layout */
    unsigned replicate;
    double position; /* from the version's start */
    double spacing;  /* the length of line that it stands for */
};

struct sample {
    GArray *points;    /* by version, then by position */
    unsigned versions; /* that have points */
    double header_weight;
    /* The share of all data that may lie in each stratum, unlike any that the points hit. */
    double unseen[SAMPLE_STRATA];
};

/* The layout's `sample_size` must not be 0. */
struct sample *sample_new(struct layout *layout, uint64_t seed);

/* The length of these bytes on the line. */
double sample_length(const struct sample *sample, uint64_t header_bytes, uint64_t content_bytes);

/* The share of all data that so many failed disks could take, 19 times out of 20, although no
 * point hit it. */
double sample_unseen(const struct sample *sample, unsigned failures);

/* Half the width of the 95% interval for the sum of `part`, which is wanted in proportion to that
 * of `whole`. Both have a value for each replicate. */
double sample_margin(const double *part, const double *whole);

/* From 0 to just under 1. */
double sample_uniform(uint64_t *random);

/* Accepts NULL. */
void sample_free(struct sample *sample);
