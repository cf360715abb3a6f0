#include "reliability/model/order.h"

#include "chunks/usage/urgency.h"

/* Deliberate copies lead in every order. A disk's failure takes one fragment from each container
 * that its rebuild covers, so their spares before it rank them as their spares after it do. */
static struct urgency urgency_in(const struct layout *layout, const struct array *array,
                                 enum order order, uint32_t place)
{
    const struct container_users *container_users = layout->container_users;
    const struct container_record *record = &layout_container(layout, place)->record;
    if (order == ORDER_HARROW || record->kind == CONTAINER_COPIES)
        return urgency_of(container_users, record, array_set_of(array, place)->spare);
    if (order != ORDER_DEPENDENCE)
        return (struct urgency){.weight = order == ORDER_FORWARD ? -(double)place : place};
    const struct container_users_entry *entry = container_users_find(container_users, record->id);
    return (struct urgency){.weight = entry ? (double)entry->dependent_bytes : 0};
}

static int compare_places(gconstpointer left, gconstpointer right, gpointer context)
{
    const struct urgency *urgencies = context;
    return urgency_compare(urgencies[*(const uint32_t *)left], urgencies[*(const uint32_t *)right]);
}

static uint32_t *sequence_new(const struct layout *layout, const struct array *array,
                              enum order order)
{
    GArray *places = g_array_new(FALSE, FALSE, sizeof(uint32_t));
    g_autofree struct urgency *urgencies = g_new(struct urgency, layout->containers->len);
    for (uint32_t place = 0; place < layout->containers->len; place++) {
        g_array_append_val(places, place);
        urgencies[place] = urgency_in(layout, array, order, place);
    }
    /* The sort is stable, so ties stay in the order of their ids. */
    g_array_sort_with_data(places, compare_places, urgencies);
    return (uint32_t *)g_array_free(places, FALSE);
}

struct orders *orders_new(const struct layout *layout, const struct array *array)
{
    struct orders *orders = g_new(struct orders, 1);
    orders->layout = layout;
    for (enum order order = 0; order < ORDERS; order++) {
        orders->sequences[order] = sequence_new(layout, array, order);
        orders->ranks[order] = g_new(uint32_t, layout->containers->len);
        for (uint32_t rank = 0; rank < layout->containers->len; rank++)
            orders->ranks[order][orders->sequences[order][rank]] = rank;
    }
    return orders;
}

static bool has_one_container(struct site site)
{
    return site.container != LAYOUT_NOWHERE && site.copy == LAYOUT_NOWHERE &&
           site.delta_copy == LAYOUT_NOWHERE;
}

void orders_thin(const struct orders *orders, GArray *sites)
{
    if (sites->len <= ORDERS)
        return;
    const struct array *pool = orders->layout->pool;
    g_autofree uint32_t *last_ranks = g_new0(uint32_t, (size_t)pool->sets->len * ORDERS);
    struct site *all = (struct site *)sites->data;
    for (guint i = 0; i < sites->len; i++) {
        uint32_t *last = &last_ranks[(size_t)array_berth(pool, all[i].container)->set * ORDERS];
        for (enum order order = 0; order < ORDERS && has_one_container(all[i]); order++)
            last[order] = MAX(last[order], orders->ranks[order][all[i].container]);
    }
    guint kept = 0;
    for (guint i = 0; i < sites->len; i++) {
        uint32_t *last = &last_ranks[(size_t)array_berth(pool, all[i].container)->set * ORDERS];
        bool stays = !has_one_container(all[i]);
        for (enum order order = 0; order < ORDERS; order++)
            stays |= last[order] == orders->ranks[order][all[i].container];
        if (stays)
            all[kept++] = all[i];
    }
    g_array_set_size(sites, kept);
}

void orders_free(struct orders *orders)
{
    if (!orders)
        return;
    for (enum order order = 0; order < ORDERS; order++) {
        g_free(orders->sequences[order]);
        g_free(orders->ranks[order]);
    }
    g_free(orders);
}
