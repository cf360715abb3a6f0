/* What a salvage would bring back and what it would drop, worked out before anything is written. */
#pragma once

#include "catalog/repo/repo.h"

struct salvage_plan {
    uint64_t containers;        /* that it adds to the directory, or corrects */
    uint64_t versions;          /* whose recipes it found */
    uint64_t broken_containers; /* found, but with too few fragments */
    uint64_t broken_recipes;    /* the recipes among those */
    uint64_t scraps;            /* containers without one intact fragment */
    unsigned forks;             /* other histories, which it merges */
    unsigned newest_data;       /* K of the last one written */
    /* Of content, by the fragments that were seen: */
    uint64_t bytes_by_parity[FRAGMENTS_MAX];
    unsigned newest_parity; /* the most in the last backup that added any */
    bool backup_ended;      /* a recipe came after that */
    unsigned parity_seen;   /* the M that they prove; from salvage_plan_infer_code */
};

struct found_version {
    char stream[STREAM_NAME_MAX + 1];
    struct version version;
};

/* What a recipe's container says of its version. The number is 0 unless it ends its recipe. */
enum status salvage_plan_read_version(struct found_version *out, struct pool *pool,
                                      const struct container_record *record, struct error *error);

/* Counts a container that is to be listed; call it in the order of their ids. Fails if it is a
 * RECORD_SALVAGED recipe that is unreadable for a cause that may pass. */
enum status salvage_plan_add(struct salvage_plan *plan, struct pool *pool,
                             const struct container_record *record, struct error *error);

/* For a catalog that was lost whole: sets K and M. */
void salvage_plan_infer_code(struct salvage_plan *plan, struct pool *pool,
                             struct repo_settings *settings);

/* For a catalog that was lost: STATUS_REFUSED if missing disks may hold what it would drop. */
enum status salvage_plan_check_disks(const struct salvage_plan *plan, struct repo *repo,
                                     struct error *error);

/* A new array of sentences, one for each thing that is dropped or guessed. `draft` is the catalog
 * to be. */
GPtrArray *salvage_plan_drops(const struct salvage_plan *plan, struct repo *repo,
                              const struct catalog *draft, bool catalog_lost);
