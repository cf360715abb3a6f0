/* The mean of independent samples, with its 95% interval. */
#pragma once

/* Starts as all zero. */
struct estimate {
    double count, sum, squares;
};

void estimate_add(struct estimate *estimate, double sample);
double estimate_mean(const struct estimate *estimate);

/* Half the interval's width, by the normal approximation. */
double estimate_margin(const struct estimate *estimate);
