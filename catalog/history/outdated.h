/* Notices that the only catalog left is an old one. Writing on it would give container numbers out
 * a second time, and gc would then delete what salvage could have saved. */
#pragma once

#include "catalog/history/verdict.h"

/* True if a disk that has lost its roots holds a container that neither the verdict's catalog nor
 * a fork came to. It lists fragments only where a disk has no root. */
bool outdated_detect(const struct verdict *verdict, const GPtrArray *replicas);
