#include "index/filter.h"

#include "base/random.h"

enum {
    PROBES = 7,
    PROBE_BITS = 9,
};

/* The keys of one page share their top bits, so line and probes come from the key mixed. */
static unsigned locate(uint64_t key, uint64_t *probes)
{
    *probes = random_next(&key);
    return (unsigned)(random_next(&key) % FILTER_LINES);
}

void filter_add(struct filter *filter, uint64_t key)
{
    uint64_t probes;
    uint8_t *line = filter->lines[locate(key, &probes)];
    for (int i = 0; i < PROBES; i++, probes >>= PROBE_BITS)
        line[probes / 8 % FILTER_LINE_SIZE] |= (uint8_t)(1U << probes % 8);
}

bool filter_may_hold(const struct filter *filter, uint64_t key)
{
    uint64_t probes;
    const uint8_t *line = filter->lines[locate(key, &probes)];
    for (int i = 0; i < PROBES; i++, probes >>= PROBE_BITS)
        if (!(line[probes / 8 % FILTER_LINE_SIZE] >> probes % 8 & 1))
            return false;
    return true;
}
