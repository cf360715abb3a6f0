/* The orders in which a failed disk's containers may be rebuilt. */
#pragma once

#include "reliability/model/sites.h"

enum order {
    ORDER_FORWARD,
    ORDER_BACKWARD,
    ORDER_HARROW,     /* as `harrow repair` goes */
    ORDER_DEPENDENCE, /* the most depended-on first, whatever their parity */
    ORDERS,
};

struct orders {
    const struct layout *layout;
    uint32_t *sequences[ORDERS]; /* the containers' places, in the order of repair */
    uint32_t *ranks[ORDERS];     /* by place: its position in the sequence */
};

/* `array` has a berth for each container of the layout. */
struct orders *orders_new(const struct layout *layout, const struct array *array);

/* Drops the sites that are never lost unless one that stays is lost too. Of containers that share
 * their disks and spare, the one that is rebuilt last is lost whenever any is. */
void orders_thin(const struct orders *orders, GArray *sites);

/* Accepts NULL. */
void orders_free(struct orders *orders);
