#include "base/sorted.h"

#include <string.h>

static size_t element_size(const GArray *array)
{
    return g_array_get_element_size((GArray *)array);
}

static uint64_t *element_at(const GArray *array, size_t size, guint index)
{
    return (uint64_t *)(array->data + index * size);
}

int sorted_compare(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

guint sorted_floor(const GArray *array, uint64_t key)
{
    size_t size = element_size(array);
    guint low = 0, high = array->len;
    while (low < high) {
        guint middle = low + (high - low) / 2;
        if (*element_at(array, size, middle) < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void *sorted_find(const GArray *array, uint64_t key)
{
    guint index = sorted_floor(array, key);
    if (index == array->len)
        return NULL;
    uint64_t *element = element_at(array, element_size(array), index);
    return *element == key ? element : NULL;
}

void sorted_put(GArray *array, const void *element)
{
    uint64_t key = *(const uint64_t *)element;
    void *found = sorted_find(array, key);
    if (found)
        memcpy(found, element, element_size(array));
    else
        g_array_insert_vals(array, sorted_floor(array, key), element, 1);
}

void sorted_remove(GArray *array, uint64_t key)
{
    if (sorted_find(array, key))
        g_array_remove_index(array, sorted_floor(array, key));
}
