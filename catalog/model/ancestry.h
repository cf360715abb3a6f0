/* Which commits a catalog descends from.
 *
 * Each process that writes a repository commits on a branch of its own, named by a random number,
 * and each commit of a branch descends from the one before. So the last generation of each branch
 * is all that an ancestry need hold. */
#pragma once

#include "base/text.h"

struct commit_id {
    uint64_t branch; /* never 0 */
    uint64_t generation;
};

static inline bool ancestry_same_commit(struct commit_id a, struct commit_id b)
{
    return a.branch == b.branch && a.generation == b.generation;
}

uint64_t ancestry_new_branch(void);

/* As users see and type it. */
struct short_text ancestry_branch_name(uint64_t branch);

/* An array of struct commit_id, by branch. */
GArray *ancestry_new(void);

bool ancestry_includes(const GArray *ancestry, struct commit_id commit);

/* Whether any commit is in both. */
bool ancestry_meets(const GArray *ancestry, const GArray *other);

/* Adds a commit, and with it the earlier ones of its branch. */
void ancestry_add(GArray *ancestry, struct commit_id commit);
void ancestry_add_all(GArray *ancestry, const GArray *other);

/* Keeps only the `most` branches that ended last. A catalog from a branch that was dropped is
 * afterwards taken for a fork, which costs a `repair` and no data. */
void ancestry_trim(GArray *ancestry, size_t most);
