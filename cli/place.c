#include "cli/place.h"

#include "catalog/create.h"

enum status place_resolve(char out[PLACE_SIZE], const char *name, bool or_number,
                          struct error *error)
{
    if (!or_number || name[strspn(name, "0123456789")] != '\0')
        return create_normalize_location(out, name, error);
    g_strlcpy(out, name, PLACE_SIZE);
    return STATUS_OK;
}
