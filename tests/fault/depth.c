#include "tests/fault/depth.h"

#include "base/random.h"

#include <glib.h>

bool depth_is_full(void)
{
    return g_strcmp0(g_getenv("HARROW_TEST_DEPTH"), "full") == 0;
}

uint64_t depth_seed(void)
{
    const char *seed = g_getenv("HARROW_TEST_SEED");
    return seed ? g_ascii_strtoull(seed, NULL, 10) : 1;
}

struct depth_sample depth_sample(uint64_t total, uint64_t slice)
{
    return (struct depth_sample){total, depth_is_full() ? total : slice, depth_seed() + total, 0};
}

bool depth_takes(struct depth_sample *sample)
{
    bool takes = random_next(&sample->random) % sample->left-- < sample->wanted - sample->taken;
    sample->taken += takes;
    return takes;
}
