/* What check, repair and disk have in common as results. */
#pragma once

#include "maintenance/mend.h"
#include "ops/operation.h"

/* Puts the findings in the call's result, and sets its `attention`. STATUS_LOST if they hold a
 * loss. */
enum status health_report(struct call *call, const struct findings *findings, struct error *error);

void health_describe_mending(json_t *object, const struct mend_result *result);
