#include "catalog/model/ancestry.h"

#include "base/crypto/cipher.h"
#include "base/sorted.h"

#include <inttypes.h>

uint64_t ancestry_new_branch(void)
{
    uint64_t branch = 0;
    while (branch == 0)
        cipher_random(&branch, sizeof branch);
    return branch;
}

struct short_text ancestry_branch_name(uint64_t branch)
{
    struct short_text name;
    g_snprintf(name.text, sizeof name.text, "%016" PRIx64, branch);
    return name;
}

GArray *ancestry_new(void)
{
    return g_array_new(false, true, sizeof(struct commit_id));
}

bool ancestry_includes(const GArray *ancestry, struct commit_id commit)
{
    const struct commit_id *last = sorted_find(ancestry, commit.branch);
    return last && last->generation >= commit.generation;
}

bool ancestry_meets(const GArray *ancestry, const GArray *other)
{
    for (guint i = 0; i < other->len; i++)
        if (sorted_find(ancestry, g_array_index(other, struct commit_id, i).branch))
            return true;
    return false;
}

void ancestry_add(GArray *ancestry, struct commit_id commit)
{
    if (commit.generation > 0 && !ancestry_includes(ancestry, commit))
        sorted_put(ancestry, &commit);
}

void ancestry_add_all(GArray *ancestry, const GArray *other)
{
    for (guint i = 0; i < other->len; i++)
        ancestry_add(ancestry, g_array_index(other, struct commit_id, i));
}

static int latest_first(const void *a, const void *b)
{
    return sorted_compare(&((const struct commit_id *)b)->generation,
                          &((const struct commit_id *)a)->generation);
}

void ancestry_trim(GArray *ancestry, size_t most)
{
    if (ancestry->len <= most)
        return;
    g_array_sort(ancestry, latest_first);
    g_array_set_size(ancestry, (guint)most);
    g_array_sort(ancestry, sorted_compare);
}
