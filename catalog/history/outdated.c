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

static bool is_of_a_recipe(struct disk *disk, const struct disk_object *fragment)
{
    uint8_t trailer[FRAGMENT_TRAILER_SIZE];
    uint64_t size;
    struct container_record record;
    unsigned index;
    struct error ignored;
    return fragment->size >= sizeof trailer &&
           disk->ops->get(disk, fragment->name, fragment->size - sizeof trailer, trailer,
                          sizeof trailer, &size, &ignored) == STATUS_OK &&
           size == fragment->size && fragment_parse_trailer(trailer, &record, &index) &&
           record.kind == CONTAINER_RECIPE;
}

/* While the disk was away, the catalog may have given its numbers out a second time. A number then
 * tells nothing, but a recipe still stands for a version. */
static bool holds_unknown_data(struct repo *repo, struct disk *disk)
{
    g_autoptr(GArray) objects = NULL;
    struct error ignored;
    if (disk_list(&objects, disk, FRAGMENT_PREFIX, &ignored) != STATUS_OK)
        return false;
    container_id first = first_unknown(repo);
    for (guint i = 0; i < objects->len; i++) {
        const struct disk_object *object = &g_array_index(objects, struct disk_object, i);
        struct container_record image = {0};
        unsigned index;
        if (fragment_parse_name(object->name, &image, &index) &&
            (image.id >= first ||
             (!is_accounted_for(repo, &image) && is_of_a_recipe(disk, object))))
            return true;
    }
    return false;
}

bool outdated_detect(struct repo *repo, const GPtrArray *replicas)
{
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        if (replica->number != 0 && replica->failure.status == STATUS_OK &&
            replica->roots->len == 0 && holds_unknown_data(repo, replica->disk))
            return true;
    }
    return false;
}

enum status outdated_refuse(struct error *error)
{
    return error_set(error, STATUS_REFUSED,
                     OUTDATED_PROBLEM ", so nothing is changed; " OUTDATED_CURE);
}
