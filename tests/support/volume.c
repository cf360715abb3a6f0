#include "tests/support/volume.h"

#include <pthread.h>

#include "base/random.h"
#include "base/units.h"

struct change {
    const char *name; /* interned, as are the tables' keys */
    GBytes *bytes;
};

static void clear_change(void *change)
{
    g_bytes_unref(((struct change *)change)->bytes);
}

static GHashTable *new_table(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, NULL, (GDestroyNotify)g_bytes_unref);
}

struct volume *volume_new(void)
{
    struct volume *volume = g_new(struct volume, 1);
    *volume = (struct volume){.seen = new_table(),
                              .durable = new_table(),
                              .changes = g_array_new(false, false, sizeof(struct change)),
                              .capacity = 1024 * GIB};
    g_array_set_clear_func(volume->changes, clear_change);
    return volume;
}

static void apply(GHashTable *table, const char *name, GBytes *bytes)
{
    if (bytes)
        g_hash_table_replace(table, (char *)name, g_bytes_ref(bytes));
    else
        g_hash_table_remove(table, name);
}

static uint64_t size_of(GBytes *bytes)
{
    return bytes ? g_bytes_get_size(bytes) : 0;
}

static void show(struct volume *volume, const char *name, GBytes *bytes)
{
    volume->used += size_of(bytes) - size_of(g_hash_table_lookup(volume->seen, name));
    apply(volume->seen, name, bytes);
}

/* As g_intern_string, which leaks its table once there are thousands of names. */
static const char *keep_name(const char *name)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static GStringChunk *names;
    pthread_mutex_lock(&mutex);
    names = names ? names : g_string_chunk_new(4096);
    const char *kept = g_string_chunk_insert_const(names, name);
    pthread_mutex_unlock(&mutex);
    return kept;
}

void volume_change(struct volume *volume, const char *name, GBytes *bytes)
{
    struct change change = {keep_name(name), bytes ? g_bytes_ref(bytes) : NULL};
    show(volume, change.name, bytes);
    g_array_append_val(volume->changes, change);
}

static void show_durable(void *name, void *bytes, void *volume)
{
    show(volume, name, bytes);
}

static void add_durable(void *name, void *bytes, void *volume)
{
    apply(((struct volume *)volume)->durable, name, bytes);
    show(volume, name, bytes);
}

struct volume *volume_copy(const struct volume *volume)
{
    struct volume *copy = volume_new();
    copy->capacity = volume->capacity;
    copy->absent = volume->absent;
    g_hash_table_foreach(volume->durable, add_durable, copy);
    for (guint i = 0; i < volume->changes->len; i++) {
        const struct change *change = &g_array_index(volume->changes, struct change, i);
        volume_change(copy, change->name, change->bytes);
    }
    return copy;
}

void volume_free(void *pointer)
{
    struct volume *volume = pointer;
    g_hash_table_unref(volume->seen);
    g_hash_table_unref(volume->durable);
    g_array_unref(volume->changes);
    g_free(volume);
}

const char *volume_directory_of(const char *name)
{
    g_autofree char *directory = g_path_get_dirname(name);
    return g_intern_string(directory);
}

void volume_sync(struct volume *volume, const char *directory)
{
    for (guint i = 0; i < volume->changes->len;) {
        const struct change *change = &g_array_index(volume->changes, struct change, i);
        if (strcmp(volume_directory_of(change->name), directory) != 0) {
            i++;
            continue;
        }
        apply(volume->durable, change->name, change->bytes);
        g_array_remove_index(volume->changes, i);
    }
}

unsigned volume_cut_power(struct volume *volume, enum power_cut cut, uint64_t *random)
{
    unsigned count = volume->changes->len;
    for (guint i = 0; i < count; i++) {
        const struct change *change = &g_array_index(volume->changes, struct change, i);
        bool spared[] = {[CUT_LOSES_SOME] = random_next(random) % 2,
                         [CUT_LOSES_PUTS] = !change->bytes,
                         [CUT_LOSES_OLDER] = i + 1 == count};
        if (spared[cut])
            apply(volume->durable, change->name, change->bytes);
    }
    g_array_set_size(volume->changes, 0);
    g_hash_table_remove_all(volume->seen);
    volume->used = 0;
    g_hash_table_foreach(volume->durable, show_durable, volume);
    return count;
}

static int compare_objects(const void *a, const void *b)
{
    return strcmp(((const struct disk_object *)a)->name, ((const struct disk_object *)b)->name);
}

void volume_list(const struct volume *volume, const char *prefix, GArray *objects)
{
    GHashTableIter entries;
    g_hash_table_iter_init(&entries, volume->seen);
    for (void *name, *bytes; g_hash_table_iter_next(&entries, &name, &bytes);) {
        if (!g_str_has_prefix(name, prefix))
            continue;
        struct disk_object object = {.size = size_of(bytes)};
        g_strlcpy(object.name, name, sizeof object.name);
        g_array_append_val(objects, object);
    }
    g_array_sort(objects, compare_objects);
}
