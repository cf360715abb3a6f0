/* The places that each hold a whole copy of the catalog: every disk, and REPO itself. */
#pragma once

#include "catalog/catalog.h"

#define SHELF_PREFIX "catalog/"

enum {
    SHELF_COPIES_MAX = 2
};

struct shelf {
    struct disk *disk;
    disk_number number; /* 0 for REPO */
    char *location;
    unsigned copies; /* of each object: two where there are few other disks to fall back on */
    /* From shelf_list: */
    GHashTable *sizes;       /* of each object, by name */
    uint64_t oldest, newest; /* generations of its roots; 0 if it has none */
    struct error failure;    /* STATUS_OK unless it is out of use */
};

/* An object's name, but for the suffix that tells its copies apart. */
struct shelf_name {
    char text[DISK_NAME_SIZE];
};

struct shelf_name shelf_root_name(uint64_t generation);
struct shelf_name shelf_part_name(const struct part_ref *part);
struct shelf_name shelf_copy_name(struct shelf_name name, unsigned copy);

/* The generation in the name of a root's or a part's copy, or else 0. */
uint64_t shelf_root_generation(const char *name);
uint64_t shelf_part_generation(const char *name);

/* A new array of struct shelf pointers, cheapest to read first: `local` (REPO; may be NULL), then
 * the present disks. */
GPtrArray *shelf_all(struct pool *pool, struct disk *local);

/* Notes what it holds, or its failure. */
void shelf_list(struct shelf *shelf);

/* shelf_all, each one listed. */
GPtrArray *shelf_survey(struct pool *pool, struct disk *local);

/* The highest generation of any listed root below `limit`, or 0. */
uint64_t shelf_newest_below(const GPtrArray *shelves, uint64_t limit);

/* Offers each copy of an object to `accept` until it takes one. STATUS_CORRUPT if every copy is
 * absent or fails with STATUS_CORRUPT; any other failure of `accept` ends the search. */
enum status shelf_read(const GPtrArray *shelves, struct shelf_name name,
                       enum status (*accept)(void *context, GByteArray *bytes, struct error *error),
                       void *context, struct error *error);

/* The stored bytes of a part, from a copy that is undamaged. */
enum status shelf_read_part(GByteArray **out, const GPtrArray *shelves, const struct part_ref *part,
                            struct error *error);

/* A new array of the struct part_ref of everything that a catalog's root names. */
GArray *shelf_parts_of(const struct catalog *catalog);
