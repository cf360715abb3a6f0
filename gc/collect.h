/* Deletes the containers that the manifests show to be unused (CMA). Reads no chunk data. */
#pragma once

#include "gc/run.h"

enum status collect_unused(const struct run_state *run, struct error *error);
