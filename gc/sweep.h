/* Deletes the files that no record names: what interrupted work left, and what a disk kept while
 * it was away. */
#pragma once

#include "gc/run.h"

enum status sweep_leftovers(const struct run_state *run, struct error *error);
