/* Goes through a version file by file, and each file chunk by chunk, without reading content. */
#pragma once

#include "reliability/model/sites.h"

struct chunk_facts {
    uint64_t fingerprint; /* its first bytes; 0 if unknown */
    uint32_t length;
    /* What one bad sector spoils along with it: its frame if compressed, else only itself. */
    uint32_t blast_size;  /* before compression */
    uint32_t blast_first; /* the number of the first chunk in there */
};

struct walk_chunk {
    uint64_t offset; /* in its lane */
    struct site site;
    /* All that a restore needs for it: its own site, the tables that forward to it, its bases, and,
     * to tell where a copy of it belongs, its container's outline. */
    const GArray *needs;
    struct chunk_facts facts; /* the length is always set, if need be to that of several chunks */
    unsigned base_count;
    struct walk_base {
        struct site site;
        struct chunk_facts facts;
    } bases[CHUNK_BASES_MAX];
};

struct walk_file {
    /* NULL for what cannot be told apart: a version that is no plain tar, or the rest of one whose
     * headers are lost. */
    const char *name;
    uint64_t size;
    bool counts;            /* false for content that belongs to no regular file */
    const GArray *metadata; /* the sites of the recipe, and of the headers up to this file's */
};

/* A file's chunks come first, and then the file. */
struct walk_visitor {
    void (*chunk)(void *context, const struct walk_chunk *chunk);
    void (*file)(void *context, const struct walk_file *file);
    void *context;
    uint64_t limit; /* the walk ends after about so many chunks and members; 0 for no limit */
};

/* Damage is no failure: what it hides is given as lying at LAYOUT_NOWHERE. */
enum status walk_version(struct layout *layout, struct container_users_user user,
                         const struct walk_visitor *visitor, struct error *error);

/* For looking at only some of a version's content. */
struct walk;

/* The recipe must outlive it. */
struct walk *walk_new(struct layout *layout, struct recipe *recipe);

/* Gives the chunk that covers `offset`, which lies after the chunk of the last call, in a file that
 * ends at `end`. Its `needs` last until the next call. STATUS_LOST if the recipe is. */
enum status walk_chunk_at(struct walk *walk, uint64_t offset, uint64_t end, struct walk_chunk *out,
                          struct error *error);

/* Accepts NULL. */
void walk_free(struct walk *walk);
DEFINE_AUTO(walk, walk_free)
