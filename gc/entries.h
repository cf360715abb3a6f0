/* Keeps the manifests in step with what garbage collection does. */
#pragma once

#include "gc/run.h"

/* True if the entry's range holds one of `versions` (uint64_t). */
bool entries_cover_any(const struct manifest_entry *entry, const GArray *versions);

/* Stages the manifest of the stream at `index` in the census with `added` (struct manifest_entry;
 * may be NULL), and without the entries of versions that are forgotten and not being read. */
void entries_update(const struct run_state *run, const struct run_view *view, size_t index,
                    const GArray *added);

/* A forward charges its target to every user of its source. This narrows the manifests to the
 * versions that do use it, from their recipes. */
enum status entries_refine(const struct run_state *run, struct error *error);
