/* The contents of one disk in memory, as they are seen and as they would survive a power cut. */
#pragma once

#include "tests/support/faulty.h"

struct volume {
    GHashTable *seen, *durable; /* name to GBytes */
    GArray *changes;            /* in order, those that are seen but not durable */
    uint64_t capacity, used;
    bool absent;
};

struct volume *volume_new(void);
struct volume *volume_copy(const struct volume *volume);
void volume_free(void *pointer);

/* NULL `bytes` remove the object. */
void volume_change(struct volume *volume, const char *name, GBytes *bytes);

/* Makes the changes to the entries of one directory durable. */
void volume_sync(struct volume *volume, const char *directory);

/* Returns how many changes were not durable. */
unsigned volume_cut_power(struct volume *volume, enum power_cut cut, uint64_t *random);

/* Appends struct disk_object, by name. */
void volume_list(const struct volume *volume, const char *prefix, GArray *objects);

/* Lasts as long as the process. */
const char *volume_directory_of(const char *name);
