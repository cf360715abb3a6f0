#include "ops/operation.h"

#include <string.h>

#define ENTRY(name) extern const struct operation name;
#include "ops/op_list.h"
#undef ENTRY

static const struct operation *const operations[] = {
#define ENTRY(name) &name,
#include "ops/op_list.h"
#undef ENTRY
    NULL,
};

const struct operation *operation_find(const char *name)
{
    for (const struct operation *const *at = operations; *at; at++)
        if (strcmp((*at)->name, name) == 0)
            return *at;
    return NULL;
}

bool operation_always(json_t *arguments)
{
    (void)arguments;
    return true;
}
