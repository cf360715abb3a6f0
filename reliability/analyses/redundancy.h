/* How often chunks are referenced, and where duplicates come from (Fu et al., section 4). */
#pragma once

#include "reliability/model/walk.h"

#include <jansson.h>

enum {
    REDUNDANCY_CHUNKS_USUAL = 1 << 20,
};

struct redundancy;

/* Beyond `max_chunks` different chunks it follows only a sample, chosen by fingerprint. */
struct redundancy *redundancy_new(size_t max_chunks);

/* To be given the walk of every version, oldest first. */
void redundancy_add_chunk(struct redundancy *redundancy, const struct chunk_facts *chunk);
/* `name` may be NULL. */
void redundancy_add_file(struct redundancy *redundancy, const char *name);

json_t *redundancy_report(const struct redundancy *redundancy);

/* For a layout of which only an excerpt was walked, and gives only the sources. The other figures
 * come from the catalog, as if each version used every chunk of its containers once. `references`
 * is the estimate for all content. */
json_t *redundancy_report_rough(const struct redundancy *excerpt, const struct layout *layout,
                                double references);

/* Accepts NULL. */
void redundancy_free(struct redundancy *redundancy);
DEFINE_AUTO(redundancy, redundancy_free)
