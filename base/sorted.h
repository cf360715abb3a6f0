/* Arrays whose elements begin with a uint64_t key, kept in the order of that key. */
#pragma once

#include "base/error.h"

/* For g_array_sort. */
int sorted_compare(const void *a, const void *b);

/* The index of the first element whose key is not below `key`; the length if there is none. */
guint sorted_floor(const GArray *array, uint64_t key);

/* The first element with that key, or NULL. */
void *sorted_find(const GArray *array, uint64_t key);

/* Replaces the element that has the same key, or inserts it. */
void sorted_put(GArray *array, const void *element);

/* Does nothing if the key is absent. */
void sorted_remove(GArray *array, uint64_t key);
