/* Finding and reading containers while commits, in this process or another, move them. */
#include "base/sorted.h"
#include "catalog/repo/state.h"
#include "catalog/repo/suspects.h"
#include "catalog/store/directory.h"
#include "catalog/store/page.h"

#include <inttypes.h>

enum status state_look_up(struct repo *repo, const struct catalog *catalog, container_id id,
                          struct container_record *out, struct error *error)
{
    const struct page_ref *page = sorted_find(catalog->pages, page_of(id));
    g_autoptr(GArray) found = g_array_new(false, false, sizeof *out);
    if (page)
        TRY(directory_read(found, repo->directory, page, id, id, error));
    if (found->len == 0)
        return error_set(error, STATUS_NOT_FOUND, "container %" PRIu64 " is not in the pool", id);
    *out = g_array_index(found, struct container_record, 0);
    return STATUS_OK;
}

enum status repo_container(struct repo *repo, container_id id, struct container_record *out,
                           struct error *error)
{
    for (;;) {
        AUTO(catalog) *catalog = repo_catalog(repo);
        enum status status = state_look_up(repo, catalog, id, out, error);
        if (status != STATUS_CORRUPT || !state_has_moved_on(repo, catalog))
            return status;
    }
}

static enum status collect(GArray *all, struct repo *repo, const struct catalog *catalog,
                           container_id first, struct error *error)
{
    for (guint i = sorted_floor(catalog->pages, page_of(first)); i < catalog->pages->len; i++)
        TRY(directory_read(all, repo->directory, &g_array_index(catalog->pages, struct page_ref, i),
                           first, CONTAINER_ID_MAX, error));
    return STATUS_OK;
}

enum status repo_containers(GArray **out, struct repo *repo, container_id first,
                            struct error *error)
{
    for (;;) {
        AUTO(catalog) *catalog = repo_catalog(repo);
        g_autoptr(GArray) all = g_array_new(false, false, sizeof(struct container_record));
        enum status status = collect(all, repo, catalog, first, error);
        if (status == STATUS_OK)
            *out = g_steal_pointer(&all);
        if (status != STATUS_CORRUPT || !state_has_moved_on(repo, catalog))
            return status;
    }
}

/* The record as it is after a refresh. False if it is gone. */
static bool look_again(struct repo *repo, container_id id, struct container_record *out)
{
    struct error ignored;
    repo_refresh(repo, &ignored);
    return repo_container(repo, id, out, &ignored) == STATUS_OK;
}

/* A fragment on a disk that has just gone is absent, not damaged. */
static bool shows_damage(struct repo *repo, const struct container_record *record,
                         const struct stripe_health *health)
{
    for (unsigned i = 0; i < record_fragments(record); i++)
        if (health->bad >> i & 1 && pool_disk(repo->pool, record->disks[i]))
            return true;
    return false;
}

enum status repo_read_container(struct container **out, struct repo *repo, container_id id,
                                bool table_only, struct stripe_health *health, struct error *error)
{
    struct stripe_health unwanted;
    health = health ? health : &unwanted;
    *health = (struct stripe_health){0};
    struct container_record record, now;
    enum status status = repo_container(repo, id, &record, error);
    if (status == STATUS_NOT_FOUND && !look_again(repo, id, &record))
        return error->status = STATUS_LOST;
    if (status != STATUS_OK && status != STATUS_NOT_FOUND)
        return status;
    for (;; record = now) {
        status =
            (table_only ? stripe_read_table : stripe_read)(out, repo->pool, &record, health, error);
        bool troubled = status == STATUS_LOST || (status == STATUS_OK && health->bad);
        if (!troubled || !look_again(repo, id, &now))
            return status;
        if (memcmp(&now, &record, sizeof now) == 0) {
            if (shows_damage(repo, &record, health))
                suspects_add(repo, id);
            return status;
        }
        if (status == STATUS_OK)
            container_free(g_steal_pointer(out));
    }
}
