/* Compaction: rewrites containers without their garbage, in bounded batches. Chunks keep their
 * addresses, so no recipe changes. */
#pragma once

#include "gc/run.h"

enum status compact_containers(const struct run_state *run, struct error *error);
