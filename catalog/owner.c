#include "catalog/owner.h"

#include <sys/stat.h>

/* The inode tells a copy of the directory from the original, and survives a rename. */
static uint64_t identity(const struct config *config, const char *directory)
{
    struct stat status;
    return config->id + (stat(directory, &status) == 0 ? status.st_ino : 0);
}

void owner_sign(struct catalog *draft, const struct config *config, const char *directory)
{
    draft->owner = identity(config, directory);
    g_snprintf(draft->owner_name, sizeof draft->owner_name, "%s:%s", g_get_host_name(), directory);
}

enum status owner_check(const struct catalog *catalog, const struct config *config,
                        const char *directory, struct error *error)
{
    bool remote = false;
    for (guint i = 0; i < catalog->disks->len; i++)
        remote |=
            disk_location_is_remote(g_array_index(catalog->disks, struct pool_member, i).location);
    if (!remote || catalog->owner == identity(config, directory))
        return STATUS_OK;
    return error_set(
        error, STATUS_BUSY,
        "this pool is written by another machine or repository directory (%s), so from "
        "here it can only be read; if that one is retired, run `harrow repair "
        "--take-over`",
        catalog->owner_name);
}
