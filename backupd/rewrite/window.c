#include "backupd/rewrite/window.h"

void window_init(struct window *window)
{
    *window = (struct window){.demands =
                                  g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL)};
}

void window_add_demand(struct window *window, container_id container, uint32_t bytes)
{
    struct window_demand *demand = g_hash_table_lookup(window->demands, &container);
    if (!demand) {
        demand = g_new(struct window_demand, 1);
        *demand = (struct window_demand){.container = container};
        g_hash_table_add(window->demands, demand);
    }
    demand->bytes += bytes;
}

void window_remove_demand(struct window *window, container_id container, uint32_t bytes)
{
    struct window_demand *demand = g_hash_table_lookup(window->demands, &container);
    if (demand && demand->bytes > bytes)
        demand->bytes -= bytes;
    else
        g_hash_table_remove(window->demands, &container);
}

uint64_t window_demand(const struct window *window, container_id container)
{
    const struct window_demand *demand = g_hash_table_lookup(window->demands, &container);
    return demand ? demand->bytes : 0;
}

static int largest_first(const void *left, const void *right)
{
    const struct window_demand *a = left, *b = right;
    if (a->bytes != b->bytes)
        return a->bytes > b->bytes ? -1 : 1;
    return a->container > b->container ? -1 : a->container < b->container;
}

GArray *window_ranking(const struct window *window)
{
    GArray *ranking = g_array_new(false, false, sizeof(struct window_demand));
    GHashTableIter each;
    g_hash_table_iter_init(&each, window->demands);
    for (void *demand; g_hash_table_iter_next(&each, &demand, NULL);)
        g_array_append_vals(ranking, demand, 1);
    g_array_sort(ranking, largest_first);
    return ranking;
}

void window_release(struct window *window)
{
    g_hash_table_unref(window->demands);
}
