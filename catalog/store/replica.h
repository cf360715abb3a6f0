/* The places that each hold a whole copy of the catalog: every disk, and REPO itself. */
#pragma once

#include "catalog/model/catalog.h"

#define REPLICA_PREFIX "catalog/"

enum {
    REPLICA_COPIES_MAX = 2
};

/* An object's name, but for the suffix that tells its copies apart. */
struct replica_name {
    char text[DISK_NAME_SIZE];
};

/* One copy of a root. Format 1 put no branch in the name, so such a file is read to find its id;
 * the branch is 0 if it is damaged. */
struct replica_root {
    struct commit_id id;
    struct replica_name name; /* with its suffix */
    bool is_format_1;
};

struct replica {
    struct disk *disk;
    disk_number number; /* 0 for REPO */
    char *location;
    unsigned copies; /* of each object: two where there are few other disks to fall back on */
    /* From replica_list: */
    GHashTable *sizes;    /* of each object, by name */
    GArray *roots;        /* struct replica_root */
    struct error failure; /* STATUS_OK unless it is out of use */
};

/* A branch of 0 gives the name that format 1 used. */
struct replica_name replica_root_name(struct commit_id id);
/* The name under which that catalog was committed. */
struct replica_name replica_root_name_of(const struct catalog *catalog);
struct replica_name replica_part_name(const struct part_ref *part);
struct replica_name replica_copy_name(struct replica_name name, unsigned copy);

/* The generation in the name of a root's or a part's copy, or else 0. */
uint64_t replica_root_generation(const char *name);
uint64_t replica_part_generation(const char *name);

/* A new array of struct replica pointers, cheapest to read first: `local` (REPO; may be NULL), then
 * the present disks. */
GPtrArray *replica_all(struct pool *pool, struct disk *local);

/* Notes what it holds, or its failure. */
void replica_list(struct replica *replica);

/* replica_all, each one listed. */
GPtrArray *replica_survey(struct pool *pool, struct disk *local);

/* As replica_survey, of the disks that have the pool's label but are no members. */
GPtrArray *replica_survey_unlisted(struct pool *pool);

bool replica_holds(const struct replica *replica, struct commit_id root);

/* Whether other machines or mounts may reach it, where our kernel's locks do not. */
bool replica_is_shared(const struct replica *replica);

/* The highest generation of any listed root, or 0. */
uint64_t replica_highest(const GPtrArray *replicas);

typedef enum status replica_acceptor(void *context, GByteArray *bytes, struct error *error);

/* Offers each listed copy of a root to `accept` until it takes one. STATUS_CORRUPT only if every
 * copy is absent or is refused with STATUS_CORRUPT: if one could not be read, the failure is that
 * one's. Any other failure of `accept` ends the search. */
enum status replica_read_root(const GPtrArray *replicas, struct commit_id root,
                              replica_acceptor *accept, void *context, struct error *error);

/* The stored bytes of a part, from a copy that is undamaged. It fails as replica_read_root does. */
enum status replica_read_part(GByteArray **out, const GPtrArray *replicas,
                              const struct part_ref *part, struct error *error);

/* A new array of the struct part_ref of everything that a catalog's root names. */
GArray *replica_parts_of(const struct catalog *catalog);
