/* What a file or a version depends on: a set of sites, each of which must survive. */
#pragma once

#include "chunks/read/walk.h"
#include "reliability/model/layout.h"

/* Where a chunk can be had. It is lost when all are. */
struct site {
    uint32_t container;
    uint32_t copy; /* LAYOUT_NOWHERE if it has no deliberate copy */
    uint32_t
        delta_copy; /* for a base: the copy of the delta, which is whole and so needs no base */
};

struct site sites_of_chunk(struct layout *layout, struct chunk_address chunk);

struct site sites_of_need(struct layout *layout, enum need_kind kind, struct chunk_address address,
                          struct chunk_address needed_by);

/* An empty set: an array of struct site, in order. */
GArray *sites_new(void);

void sites_add(GArray *sites, struct site site);
void sites_add_all(GArray *sites, const GArray *more);

/* A copy that takes no more memory than it needs. */
GArray *sites_copy(const GArray *sites);

/* Sets `named` at the place of each container that the sites name. */
void sites_mark(const GArray *sites, bool *named);

/* `lost` tells of each container, as array_lost does. */
bool sites_any_lost(const GArray *sites, const bool *lost);

/* The fewest disks whose failure loses the site; 0 if it is lost already. */
int sites_failures_to_lose(const struct array *array, struct site site);

/* Adds all that a version depends on: its recipe, headers and content. Reads only the recipe.
 * `references`, unless NULL, counts for each container the chunks that are taken from it. */
enum status sites_of_version(GArray *sites, uint64_t *references, struct layout *layout,
                             struct container_users_user user, struct error *error);

/* Fills the empty `sites` for a version, or with NULL for all of the stream's, and reads nothing.
 * They are a list in the order of the containers, not a set to add to. A manifest does not tell
 * which chunks are used, so all of a container's count, for `references` and for their copies. */
void sites_of_manifest(GArray *sites, uint64_t *references, struct layout *layout,
                       const struct stream *stream, const struct version *version);

/* Adds a run, and the struct need of its chunks. */
void sites_of_run(GArray *sites, struct layout *layout, struct run run, const GArray *needs);

/* Adds what the recipe itself depends on. */
void sites_of_recipe(GArray *sites, struct layout *layout, const struct recipe *recipe);
