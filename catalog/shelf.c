#include "catalog/shelf.h"

#include "catalog/envelope.h"

#include <inttypes.h>

#define ROOT_PREFIX SHELF_PREFIX "root-"
#define PART_PREFIX SHELF_PREFIX "part-"

enum {
    DISKS_FOR_ONE_COPY = 3
};

struct shelf_name shelf_root_name(uint64_t generation)
{
    struct shelf_name name;
    g_snprintf(name.text, sizeof name.text, ROOT_PREFIX "%016" PRIx64, generation);
    return name;
}

struct shelf_name shelf_part_name(const struct part_ref *part)
{
    struct shelf_name name;
    g_snprintf(name.text, sizeof name.text, PART_PREFIX "%016" PRIx64 "-%016" PRIx64,
               part->generation, part->crc);
    return name;
}

struct shelf_name shelf_copy_name(struct shelf_name name, unsigned copy)
{
    g_strlcat(name.text, copy == 0 ? ".a" : ".b", sizeof name.text);
    return name;
}

static bool is_copy_of(const char *text, struct shelf_name name)
{
    return strcmp(text, shelf_copy_name(name, 0).text) == 0 ||
           strcmp(text, shelf_copy_name(name, 1).text) == 0;
}

uint64_t shelf_root_generation(const char *name)
{
    if (!g_str_has_prefix(name, ROOT_PREFIX))
        return 0;
    uint64_t generation = g_ascii_strtoull(name + strlen(ROOT_PREFIX), NULL, 16);
    return generation < INT64_MAX && is_copy_of(name, shelf_root_name(generation)) ? generation : 0;
}

uint64_t shelf_part_generation(const char *name)
{
    if (!g_str_has_prefix(name, PART_PREFIX))
        return 0;
    char *at;
    struct part_ref part = {.generation = g_ascii_strtoull(name + strlen(PART_PREFIX), &at, 16)};
    if (*at == '-')
        part.crc = g_ascii_strtoull(at + 1, NULL, 16);
    return is_copy_of(name, shelf_part_name(&part)) ? part.generation : 0;
}

static void free_shelf(void *pointer)
{
    struct shelf *shelf = pointer;
    g_hash_table_unref(shelf->sizes);
    g_free(shelf->location);
    g_free(shelf);
}

static void add_shelf(GPtrArray *shelves, struct disk *disk, disk_number number,
                      const char *location, unsigned copies)
{
    struct shelf *shelf = g_new0(struct shelf, 1);
    shelf->disk = disk;
    shelf->number = number;
    shelf->location = g_strdup(location);
    shelf->copies = copies;
    shelf->sizes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_ptr_array_add(shelves, shelf);
}

GPtrArray *shelf_all(struct pool *pool, struct disk *local)
{
    GPtrArray *shelves = g_ptr_array_new_with_free_func(free_shelf);
    if (local)
        add_shelf(shelves, local, 0, "the repository directory", 1);
    g_autoptr(GArray) states = pool_disks(pool);
    for (int remote = 0; remote < 2; remote++)
        for (guint i = 0; i < states->len; i++) {
            const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
            if (state->disk && state->disk->remote == remote)
                add_shelf(shelves, state->disk, state->member.number, state->member.location,
                          remote || states->len >= DISKS_FOR_ONE_COPY ? 1 : SHELF_COPIES_MAX);
        }
    return shelves;
}

void shelf_list(struct shelf *shelf)
{
    g_autoptr(GArray) objects = NULL;
    struct error error;
    if (disk_list(&objects, shelf->disk, SHELF_PREFIX, &error) != STATUS_OK) {
        shelf->failure = error;
        return;
    }
    g_hash_table_remove_all(shelf->sizes);
    shelf->oldest = shelf->newest = 0;
    for (guint i = 0; i < objects->len; i++) {
        const struct disk_object *object = &g_array_index(objects, struct disk_object, i);
        g_hash_table_insert(shelf->sizes, g_strdup(object->name), GSIZE_TO_POINTER(object->size));
        uint64_t generation = shelf_root_generation(object->name);
        shelf->newest = MAX(shelf->newest, generation);
        if (generation > 0 && (shelf->oldest == 0 || generation < shelf->oldest))
            shelf->oldest = generation;
    }
}

static void list_one(void *context, size_t i)
{
    shelf_list(((GPtrArray *)context)->pdata[i]);
}

GPtrArray *shelf_survey(struct pool *pool, struct disk *local)
{
    GPtrArray *shelves = shelf_all(pool, local);
    workers_each(pool_io(pool), shelves->len, list_one, shelves);
    return shelves;
}

uint64_t shelf_newest_below(const GPtrArray *shelves, uint64_t limit)
{
    uint64_t newest = 0;
    for (guint i = 0; i < shelves->len; i++) {
        GHashTableIter names;
        g_hash_table_iter_init(&names, ((struct shelf *)shelves->pdata[i])->sizes);
        for (void *name; g_hash_table_iter_next(&names, &name, NULL);) {
            uint64_t generation = shelf_root_generation(name);
            if (generation < limit)
                newest = MAX(newest, generation);
        }
    }
    return newest;
}

enum status shelf_read(const GPtrArray *shelves, struct shelf_name name,
                       enum status (*accept)(void *context, GByteArray *bytes, struct error *error),
                       void *context, struct error *error)
{
    struct error cause = {STATUS_NOT_FOUND, "it is on none of the disks that are present"};
    for (guint i = 0; i < shelves->len * SHELF_COPIES_MAX; i++) {
        const struct shelf *shelf = shelves->pdata[i / SHELF_COPIES_MAX];
        g_autoptr(GByteArray) bytes = NULL;
        enum status status =
            disk_load(&bytes, shelf->disk, shelf_copy_name(name, i % SHELF_COPIES_MAX).text,
                      ENVELOPE_SIZE_MAX, error);
        if (status == STATUS_OK && (status = accept(context, bytes, error)) != STATUS_CORRUPT)
            return status;
        /* A store that does not answer has not said that its copy is bad. */
        if (shelf->disk->remote && status != STATUS_NOT_FOUND && status != STATUS_CORRUPT)
            return status;
        if (status != STATUS_NOT_FOUND)
            cause = *error;
    }
    return error_set(error, STATUS_CORRUPT, "no copy of %s can be read: %s", name.text,
                     cause.message);
}

struct wanted_part {
    const struct part_ref *part;
    GByteArray **out;
};

static enum status accept_part(void *context, GByteArray *bytes, struct error *error)
{
    struct wanted_part *wanted = context;
    if (!envelope_is_part(bytes, wanted->part))
        return error_set(error, STATUS_CORRUPT, "it fails its checksum");
    *wanted->out = g_byte_array_ref(bytes);
    return STATUS_OK;
}

enum status shelf_read_part(GByteArray **out, const GPtrArray *shelves, const struct part_ref *part,
                            struct error *error)
{
    return shelf_read(shelves, shelf_part_name(part), accept_part, &(struct wanted_part){part, out},
                      error);
}

GArray *shelf_parts_of(const struct catalog *catalog)
{
    GArray *parts = g_array_new(false, false, sizeof(struct part_ref));
    for (guint i = 0; i < catalog->pages->len; i++)
        g_array_append_val(parts, g_array_index(catalog->pages, struct page_ref, i).part);
    for (guint i = 0; i < catalog->streams->len; i++) {
        const struct stream *stream = &g_array_index(catalog->streams, struct stream, i);
        if (stream->manifest.generation > 0)
            g_array_append_val(parts, stream->manifest);
    }
    return parts;
}
