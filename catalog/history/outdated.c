#include "catalog/history/outdated.h"

#include "catalog/history/fork.h"
#include "catalog/repo/state.h"
#include "catalog/store/replica.h"
#include "pool/stripe/fragment.h"

/* A commit sets a number aside before it is used, so none from here on was used by these. */
static container_id first_unknown(struct repo *repo)
{
    container_id first = repo->catalog->next_container;
    g_autoptr(GPtrArray) forks = fork_list(repo);
    for (guint i = 0; i < forks->len; i++) {
        const struct fork *fork = forks->pdata[i];
        if (fork->catalog)
            first = MAX(first, fork->catalog->next_container);
    }
    return first;
}

static bool is_being_written(struct repo *repo, container_id id)
{
    pthread_mutex_lock(&repo->mutex);
    bool held = g_hash_table_contains(repo->in_use, GSIZE_TO_POINTER(id)) ||
                g_hash_table_contains(repo->claims, GSIZE_TO_POINTER(id));
    pthread_mutex_unlock(&repo->mutex);
    return held;
}

/* A page that cannot be read is repair's to fill again, so it counts as naming the image. */
static bool is_accounted_for(struct repo *repo, const struct container_record *image)
{
    struct container_record listed;
    struct error ignored;
    enum status status = state_look_up(repo, repo->catalog, image->id, &listed, &ignored);
    if (status == STATUS_OK ? listed.stamp == image->stamp : status != STATUS_NOT_FOUND)
        return true;
    return fork_needs(repo, image) || is_being_written(repo, image->id);
}

struct search {
    struct repo *repo;
    container_id first_unknown;
    unsigned unaccounted_disks; /* those without a root, and those that are away */
};

/* A history that left no root wrote only to disks that have none. A recipe that needs more disks
 * than those is a leftover of our own, from a gc that this disk missed. */
static enum status may_be_a_version(bool *out, const struct search *search, struct disk *disk,
                                    const struct disk_object *fragment, struct error *error)
{
    uint8_t trailer[FRAGMENT_TRAILER_SIZE];
    uint64_t size;
    if (fragment->size < sizeof trailer)
        return STATUS_OK;
    if (disk->ops->get(disk, fragment->name, fragment->size - sizeof trailer, trailer,
                       sizeof trailer, &size, error) != STATUS_OK)
        return error->status == STATUS_NOT_FOUND ? STATUS_OK : error_failure(error->status);
    struct container_record record;
    unsigned index;
    *out = size == fragment->size && fragment_parse_trailer(trailer, &record, &index) &&
           record.kind == CONTAINER_RECIPE && record.data <= search->unaccounted_disks;
    return STATUS_OK;
}

/* While the disk was away, the catalog may have given its numbers out a second time. A number then
 * tells nothing, but a recipe still stands for a version. */
static enum status find_unknown_data(bool *found, const struct search *search, struct disk *disk,
                                     struct error *error)
{
    g_autoptr(GArray) objects = NULL;
    TRY(disk_list(&objects, disk, FRAGMENT_PREFIX, error));
    for (guint i = 0; i < objects->len && !*found; i++) {
        const struct disk_object *object = &g_array_index(objects, struct disk_object, i);
        struct container_record image = {0};
        unsigned index;
        if (!fragment_parse_name(object->name, &image, &index))
            continue;
        *found = image.id >= search->first_unknown;
        if (!*found && !is_accounted_for(search->repo, &image))
            TRY(may_be_a_version(found, search, disk, object, error));
    }
    return STATUS_OK;
}

static unsigned count_unaccounted_disks(struct repo *repo, const GPtrArray *replicas)
{
    unsigned count = 0;
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        count += replica->number != 0 && replica->roots->len == 0;
    }
    g_autoptr(GArray) states = pool_disks(repo->pool);
    for (guint i = 0; i < states->len; i++)
        count += !g_array_index(states, struct pool_disk_state, i).disk;
    return count;
}

enum status outdated_check(struct repo *repo, const GPtrArray *replicas, struct error *error)
{
    for (guint i = 0; i < replicas->len; i++) {
        struct replica *replica = replicas->pdata[i];
        if (replica->number == 0 || replica->failure.status != STATUS_OK || replica->roots->len > 0)
            continue;
        /* Of two disks with one number only one is ever written, and salvage reads only that. */
        struct disk *member = pool_disk(repo->pool, replica->number);
        if (member && member != replica->disk)
            continue;
        struct search search = {repo, first_unknown(repo), count_unaccounted_disks(repo, replicas)};
        bool found = false;
        struct error cause;
        if (find_unknown_data(&found, &search, replica->disk, &cause) != STATUS_OK)
            replica->failure = cause;
        if (!found)
            continue;
        repo->is_outdated = true;
        return error_set(error, STATUS_REFUSED,
                         "%s has lost its catalog and may hold versions that no other knows, so "
                         "nothing may be changed; bring back a disk that has a later catalog, or "
                         "run `harrow repair --salvage` to find them",
                         replica->location);
    }
    repo->is_outdated = false;
    return STATUS_OK;
}
