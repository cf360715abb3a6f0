#include "reliability/model/loss.h"

void loss_add(struct loss *sum, const struct loss *more, double factor)
{
    for (enum metric metric = 0; metric < METRICS; metric++)
        sum->of[metric] += factor * more->of[metric];
}

void losses_add(struct losses *sum, const struct losses *more, double factor)
{
    for (unsigned i = 0; i < SAMPLE_REPLICATES; i++)
        loss_add(&sum->replicates[i], &more->replicates[i], factor);
    loss_add(&sum->doubtful, &more->doubtful, factor);
}

struct loss losses_sum(const struct losses *losses)
{
    struct loss sum = {0};
    for (unsigned i = 0; i < SAMPLE_REPLICATES; i++)
        loss_add(&sum, &losses->replicates[i], 1);
    return sum;
}

double losses_margin(const struct losses *part, enum metric part_metric, const struct losses *whole,
                     enum metric whole_metric)
{
    double parts[SAMPLE_REPLICATES], wholes[SAMPLE_REPLICATES];
    for (unsigned i = 0; i < SAMPLE_REPLICATES; i++) {
        parts[i] = part->replicates[i].of[part_metric];
        wholes[i] = whole->replicates[i].of[whole_metric];
    }
    return sample_margin(parts, wholes);
}
