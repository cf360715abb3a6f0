#include "maintenance/protect/last_copies.h"

#include "chunks/read/chunk_reader.h"
#include "chunks/usage/container_users.h"
#include "maintenance/check/inspection.h"

#include <inttypes.h>

struct last_copies {
    struct repo *repo;
    const struct copies *copies;
    struct container_users *users; /* NULL if a manifest is lost */
    GHashTable *verdicts;          /* by container id: whether it is damaged */
    GHashTable *kept;              /* container ids */
    GHashTable *intact;            /* by id, for kept ones: how many fragments are */
};

/* Follows a container that is moved or collected meanwhile. */
static bool fails_to_read(struct repo *repo, struct container_record record)
{
    for (struct container_record now;; record = now) {
        g_autofree uint8_t *image = NULL;
        struct stripe_health health;
        struct error ignored;
        if (!(record.flags & RECORD_DAMAGED) &&
            stripe_read_image(&image, repo_pool(repo), &record, false, &health, &ignored) ==
                STATUS_OK)
            return false;
        enum status status = repo_container(repo, record.id, &now, &ignored);
        if (status != STATUS_OK || inspection_same_record(&now, &record))
            return status != STATUS_NOT_FOUND;
    }
}

/* One without a record was collected, unless a version uses it: then a salvage did not find it. */
static bool is_damaged(struct last_copies *last, container_id id)
{
    void *verdict;
    if (g_hash_table_lookup_extended(last->verdicts, GSIZE_TO_POINTER(id), NULL, &verdict))
        return verdict != NULL;
    struct container_record record;
    struct error ignored;
    bool damaged = repo_container(last->repo, id, &record, &ignored) == STATUS_OK
                       ? fails_to_read(last->repo, record)
                       : !last->users || container_users_find(last->users, id);
    g_hash_table_insert(last->verdicts, GSIZE_TO_POINTER(id), GINT_TO_POINTER(damaged));
    return damaged;
}

/* The damaged container that holds the chunk, or a base of it; 0 if there is none. */
static container_id find_damage(struct last_copies *last, struct chunk_reader *reader,
                                struct chunk_address original)
{
    if (is_damaged(last, original.container))
        return original.container;
    struct chunk chunk, base;
    struct error ignored;
    if (original.number == CHUNK_OUTLINE ||
        chunk_reader_entry(reader, original, &chunk, &ignored) != STATUS_OK ||
        !chunk_is_delta(&chunk.entry))
        return 0;
    for (unsigned i = 0; i < chunk.entry.base_count; i++) {
        chunk_reader_entry(reader, container_key_address(chunk.entry.bases[i]), &base, &ignored);
        if (is_damaged(last, base.address.container))
            return base.address.container;
    }
    return 0;
}

/* Adds to `seen` each container whose table was read. */
static enum status keep_for_originals(struct last_copies *last, GHashTable *seen,
                                      const struct observer *observer, struct error *error)
{
    AUTO(chunk_reader) *reader = chunk_reader_new(last->repo, NULL);
    const struct copy *all;
    size_t count = copies_all(last->copies, &all);
    container_id named = 0;
    for (size_t i = 0; i < count; i++) {
        TRY(observer_check(observer, error));
        void *holder = GSIZE_TO_POINTER(all[i].address.container);
        g_hash_table_add(seen, holder);
        container_id damaged = find_damage(last, reader, all[i].original);
        if (damaged == 0 || !g_hash_table_add(last->kept, holder) || damaged == named)
            continue;
        named = damaged;
        observer_warn(observer,
                      "earlier copies are kept beyond the budget, since container %" PRIu64
                      " is damaged; run `harrow repair`",
                      damaged);
    }
    return STATUS_OK;
}

static enum status is_any_damaged(bool *out, struct last_copies *last,
                                  const struct observer *observer, struct error *error)
{
    const GArray *used = last->users ? container_users_entries(last->users) : NULL;
    *out = !used;
    for (guint i = 0; !*out && i < used->len; i++) {
        TRY(observer_check(observer, error));
        *out = is_damaged(last, g_array_index(used, struct container_users_entry, i).container);
    }
    return STATUS_OK;
}

/* A container whose disks are away may hold a copy of any chunk. */
static enum status keep_unseen(struct last_copies *last, GHashTable *seen, const GArray *records,
                               const struct observer *observer, struct error *error)
{
    bool kept = false;
    for (guint i = 0; i < records->len; i++) {
        const struct container_record *record = &g_array_index(records, struct container_record, i);
        if (record->kind != CONTAINER_COPIES ||
            g_hash_table_contains(seen, GSIZE_TO_POINTER(record->id)))
            continue;
        TRY(is_any_damaged(&kept, last, observer, error));
        if (!kept)
            break;
        g_hash_table_add(last->kept, GSIZE_TO_POINTER(record->id));
    }
    if (kept)
        observer_warn(observer, "earlier copies that cannot be read are kept, since other data is "
                                "damaged; bring back any missing disks, and run `harrow repair`");
    return STATUS_OK;
}

enum status last_copies_find(struct last_copies **out, struct repo *repo,
                             const struct copies *copies, const GArray *records,
                             const struct observer *observer, struct error *error)
{
    AUTO(last_copies) *last = g_new(struct last_copies, 1);
    *last = (struct last_copies){.repo = repo,
                                 .copies = copies,
                                 .verdicts = g_hash_table_new(NULL, NULL),
                                 .kept = g_hash_table_new(NULL, NULL),
                                 .intact = g_hash_table_new(NULL, NULL)};
    struct error ignored;
    container_users_new(&last->users, repo, &ignored);
    g_autoptr(GHashTable) seen = g_hash_table_new(NULL, NULL);
    TRY(keep_for_originals(last, seen, observer, error));
    TRY(keep_unseen(last, seen, records, observer, error));
    *out = g_steal_pointer(&last);
    return STATUS_OK;
}

bool last_copies_keep(const struct last_copies *last, container_id id)
{
    return g_hash_table_contains(last->kept, GSIZE_TO_POINTER(id));
}

/* Each fragment of such a container is a whole copy. */
static unsigned intact_fragments(struct last_copies *last, container_id id)
{
    void *known;
    if (g_hash_table_lookup_extended(last->intact, GSIZE_TO_POINTER(id), NULL, &known))
        return GPOINTER_TO_UINT(known);
    struct container_record record;
    g_autofree uint8_t *image = NULL;
    struct stripe_health health;
    struct error ignored;
    unsigned count = 0;
    if (repo_container(last->repo, id, &record, &ignored) == STATUS_OK &&
        stripe_read_image(&image, repo_pool(last->repo), &record, true, &health, &ignored) ==
            STATUS_OK)
        count = (unsigned)(stripe_spare(&record, &health) + 1);
    g_hash_table_insert(last->intact, GSIZE_TO_POINTER(id), GUINT_TO_POINTER(count));
    return count;
}

bool last_copies_cover(struct last_copies *last, struct chunk_address original, unsigned wanted)
{
    for (const struct copy *copy = copies_find(last->copies, original); copy;
         copy = copies_next(last->copies, copy))
        if (last_copies_keep(last, copy->address.container) &&
            intact_fragments(last, copy->address.container) >= wanted)
            return true;
    return false;
}

void last_copies_free(struct last_copies *last)
{
    if (!last)
        return;
    container_users_free(last->users);
    g_hash_table_unref(last->verdicts);
    g_hash_table_unref(last->kept);
    g_hash_table_unref(last->intact);
    g_free(last);
}
