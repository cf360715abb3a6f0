/* Deliberate copies: chunks stored once more, in containers of the kind CONTAINER_COPIES. Those
 * have K=1, so each fragment is a whole copy. An entry's `link` is the address that recipes give
 * for the chunk; compaction does not forward a chunk that has a copy. */
#pragma once

#include "catalog/repo/repo.h"

struct copy {
    struct chunk_address original, address;
    uint32_t length;
};

/* Does not change once loaded, so threads may share it. */
struct copies;

/* Reads the tables of all such containers, passing over those that are lost. */
enum status copies_load(struct copies **out, struct repo *repo, struct error *error);

/* By original; returns how many. */
size_t copies_all(const struct copies *copies, const struct copy **first);

/* The copies of one container's chunks lie side by side, by chunk number; returns how many. */
size_t copies_of(const struct copies *copies, container_id original, const struct copy **first);

/* NULL if the chunk has no copy. */
const struct copy *copies_find(const struct copies *copies, struct chunk_address original);

/* Another copy of the same chunk, or NULL. */
const struct copy *copies_next(const struct copies *copies, const struct copy *copy);

/* A container's outline is the lengths of its chunks. It is kept among the copies, since without it
 * a copied chunk could not be placed in a run whose other chunks are lost. */
enum {
    OUTLINE_ENTRY_SIZE = 2
};

/* Gives the outline of `table` as a chunk for CONTAINER_COPIES. The caller frees the bytes. */
uint8_t *copies_encode_outline(struct chunk_entry *out, const struct container *table);

/* 0 if the outline does not reach that far. */
uint32_t copies_outline_length(const uint8_t *outline, uint32_t size, uint32_t number);

/* Accepts NULL. */
void copies_free(struct copies *copies);
DEFINE_AUTO(copies, copies_free)
