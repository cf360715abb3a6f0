#include "reliability/simulate/estimate.h"

#include <math.h>

void estimate_add(struct estimate *estimate, double sample)
{
    estimate->count++;
    estimate->sum += sample;
    estimate->squares += sample * sample;
}

double estimate_mean(const struct estimate *estimate)
{
    return estimate->count > 0 ? estimate->sum / estimate->count : 0;
}

double estimate_margin(const struct estimate *estimate)
{
    if (estimate->count < 2)
        return 0;
    double scatter = fmax(0, estimate->squares - estimate->sum * estimate_mean(estimate));
    return 1.96 * sqrt(scatter / (estimate->count - 1) / estimate->count);
}
