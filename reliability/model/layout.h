/* Where the containers that retained versions need lie now. Taking it writes nothing. */
#pragma once

#include "chunks/recipe/recipe.h"
#include "chunks/usage/container_users.h"
#include "reliability/model/array.h"

/* Containers go by their place in the layout. This one stands for any that cannot be had: it is
 * always lost. */
#define LAYOUT_NOWHERE 0

#define LAYOUT_SAMPLE_USUAL 2048

/* With neither `exact` nor `sample_size`, only a large repository is sampled. */
struct layout_options {
    bool exact;
    uint64_t sample_size; /* points; at least one for each replicate */
    bool probe_all;       /* look at every fragment even so */
    uint64_t seed;
};

struct placed {
    struct container_record record;
    fragment_set absent, bad; /* as in struct stripe_health */
};

struct layout {
    struct repo *repo;
    const struct observer *observer;
    struct container_users *container_users;
    const struct catalog *catalog;
    GArray *versions; /* struct container_users_user, in the order in which they were stored */
    struct copies *copies;
    bool has_copies;
    struct chunk_reader *tables; /* for walks; leaves no note of the damage that it meets */
    GArray *disks;               /* struct pool_disk_state, by number */
    GArray *containers;          /* struct placed, by id */
    struct array *pool;   /* the same disks and containers, with only the fragments that are left */
    bool met_damage;      /* something that a present disk should hold was not there */
    uint64_t sample_size; /* 0 if the analyses are to read everything */
    uint64_t probed;      /* containers whose fragments were looked at */
};

/* Looks at fragments as probe.h says. */
enum status layout_new(struct layout **out, struct repo *repo, const struct layout_options *options,
                       const struct observer *observer, struct error *error);

static inline const struct placed *layout_container(const struct layout *layout, size_t place)
{
    return &g_array_index(layout->containers, struct placed, place);
}

static inline const struct pool_disk_state *layout_disk(const struct layout *layout, size_t place)
{
    return &g_array_index(layout->disks, struct pool_disk_state, place);
}

static inline struct container_users_user layout_version(const struct layout *layout, size_t place)
{
    return g_array_index(layout->versions, struct container_users_user, place);
}

/* The share of the usual number of missions to simulate on `array`. A mission's cost grows with its
 * disk sets, so a sampled layout that has many gets fewer, and wider intervals. */
double layout_effort(const struct layout *layout, const struct array *array);

/* The container's place, or LAYOUT_NOWHERE. */
uint32_t layout_find(struct layout *layout, container_id id);

/* A disk's place, from its location or number. STATUS_USAGE, listing the disks, if there is none.
 */
enum status layout_find_disk(unsigned *place, const struct layout *layout, const char *name,
                             struct error *error);

/* As recipe_open, but also for a version that was forgotten after the layout was taken. */
enum status layout_open_recipe(struct recipe **out, const struct layout *layout,
                               const struct stream *stream, const struct version *version,
                               struct error *error);

/* Turns STATUS_LOST into STATUS_OK, since loss is what a report is about, and notes it. */
enum status layout_excuse(struct layout *layout, enum status status);

/* STATUS_BUSY if the damage that was met may only be the work of a writer beside us. */
enum status layout_confirm(struct layout *layout, struct error *error);

/* Accepts NULL. */
void layout_free(struct layout *layout);
DEFINE_AUTO(layout, layout_free)
