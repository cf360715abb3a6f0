/* Amounts of lost data, and what a sample can say about them. */
#pragma once

#include "reliability/model/sample.h"

/* All count what users stored, before deduplication. */
enum metric {
    METRIC_CHUNKS,
    METRIC_CHUNK_BYTES,
    METRIC_FILES,
    METRIC_FILE_BYTES,
    METRICS,
};

struct loss {
    double of[METRICS];
};

/* The loss is the sum over the replicates. An exact survey uses only the first. */
struct losses {
    struct loss replicates[SAMPLE_REPLICATES];
    struct loss doubtful; /* the part of the sum that is only an upper bound */
};

/* How many chunks or files one stands for, in each replicate. */
struct weights {
    double of[SAMPLE_REPLICATES];
};

void loss_add(struct loss *sum, const struct loss *more, double factor);
void losses_add(struct losses *sum, const struct losses *more, double factor);
struct loss losses_sum(const struct losses *losses);

/* As sample_margin, for one metric of each. 0 for an exact survey. */
double losses_margin(const struct losses *part, enum metric part_metric, const struct losses *whole,
                     enum metric whole_metric);
