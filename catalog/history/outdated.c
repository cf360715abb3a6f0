#include "catalog/history/outdated.h"

#include "catalog/store/replica.h"
#include "pool/stripe/fragment.h"

/* A commit sets a number aside before it is used, so none from here on was used by these. */
static container_id first_unknown(const struct verdict *verdict)
{
    container_id first = verdict->catalog->next_container;
    for (guint i = 0; i < verdict->forks->len; i++) {
        const struct fork *fork = verdict->forks->pdata[i];
        if (fork->catalog)
            first = MAX(first, fork->catalog->next_container);
    }
    return first;
}

static bool holds_container_from(struct disk *disk, container_id first)
{
    g_autoptr(GArray) objects = NULL;
    struct error ignored;
    if (disk_list(&objects, disk, FRAGMENT_PREFIX, &ignored) != STATUS_OK)
        return false;
    for (guint i = 0; i < objects->len; i++) {
        struct container_record named;
        unsigned index;
        if (fragment_parse_name(g_array_index(objects, struct disk_object, i).name, &named,
                                &index) &&
            named.id >= first)
            return true;
    }
    return false;
}

bool outdated_detect(const struct verdict *verdict, const GPtrArray *replicas)
{
    for (guint i = 0; i < replicas->len; i++) {
        const struct replica *replica = replicas->pdata[i];
        if (replica->number != 0 && replica->failure.status == STATUS_OK &&
            replica->roots->len == 0 && holds_container_from(replica->disk, first_unknown(verdict)))
            return true;
    }
    return false;
}
