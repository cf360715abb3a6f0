#include "catalog/store/replica.h"

#include "catalog/store/envelope.h"

#include <inttypes.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#define ROOT_PREFIX REPLICA_PREFIX "root-"
#define PART_PREFIX REPLICA_PREFIX "part-"

enum {
    DISKS_FOR_ONE_COPY = 3
};

struct replica_name replica_root_name(struct commit_id id)
{
    struct replica_name name;
    g_snprintf(name.text, sizeof name.text, ROOT_PREFIX "%016" PRIx64 "%s%s", id.generation,
               id.branch ? "-" : "", id.branch ? ancestry_branch_name(id.branch).text : "");
    return name;
}

struct replica_name replica_root_name_of(const struct catalog *catalog)
{
    return replica_root_name((struct commit_id){catalog_is_format_1(catalog) ? 0 : catalog->branch,
                                                catalog->generation});
}

struct replica_name replica_part_name(const struct part_ref *part)
{
    struct replica_name name;
    g_snprintf(name.text, sizeof name.text, PART_PREFIX "%016" PRIx64 "-%016" PRIx64,
               part->generation, part->crc);
    return name;
}

struct replica_name replica_copy_name(struct replica_name name, unsigned copy)
{
    g_strlcat(name.text, copy == 0 ? ".a" : ".b", sizeof name.text);
    return name;
}

static bool is_copy_of(const char *text, struct replica_name name)
{
    return strcmp(text, replica_copy_name(name, 0).text) == 0 ||
           strcmp(text, replica_copy_name(name, 1).text) == 0;
}

/* Zeros if it is no root's name. */
static struct commit_id parse_root_name(const char *name)
{
    struct commit_id id = {0};
    if (!g_str_has_prefix(name, ROOT_PREFIX))
        return id;
    char *at;
    id.generation = g_ascii_strtoull(name + strlen(ROOT_PREFIX), &at, 16);
    if (*at == '-')
        id.branch = g_ascii_strtoull(at + 1, NULL, 16);
    bool good = id.generation < INT64_MAX && is_copy_of(name, replica_root_name(id));
    return good ? id : (struct commit_id){0};
}

uint64_t replica_root_generation(const char *name)
{
    return parse_root_name(name).generation;
}

uint64_t replica_part_generation(const char *name)
{
    if (!g_str_has_prefix(name, PART_PREFIX))
        return 0;
    char *at;
    struct part_ref part = {.generation = g_ascii_strtoull(name + strlen(PART_PREFIX), &at, 16)};
    if (*at == '-')
        part.crc = g_ascii_strtoull(at + 1, NULL, 16);
    return is_copy_of(name, replica_part_name(&part)) ? part.generation : 0;
}

static void free_replica(void *pointer)
{
    struct replica *replica = pointer;
    g_hash_table_unref(replica->sizes);
    g_array_unref(replica->roots);
    g_free(replica->location);
    g_free(replica);
}

static void add_replica(GPtrArray *replicas, struct disk *disk, disk_number number,
                        const char *location, unsigned copies)
{
    struct replica *replica = g_new0(struct replica, 1);
    replica->disk = disk;
    replica->number = number;
    replica->location = g_strdup(location);
    replica->copies = copies;
    replica->sizes = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    replica->roots = g_array_new(false, false, sizeof(struct replica_root));
    g_ptr_array_add(replicas, replica);
}

GPtrArray *replica_all(struct pool *pool, struct disk *local)
{
    GPtrArray *replicas = g_ptr_array_new_with_free_func(free_replica);
    if (local)
        add_replica(replicas, local, 0, "the repository directory", 1);
    g_autoptr(GArray) states = pool_disks(pool);
    for (int remote = 0; remote < 2; remote++)
        for (guint i = 0; i < states->len; i++) {
            const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
            if (state->disk && state->disk->remote == remote)
                add_replica(replicas, state->disk, state->member.number, state->member.location,
                            remote || states->len >= DISKS_FOR_ONE_COPY ? 1 : REPLICA_COPIES_MAX);
        }
    return replicas;
}

static void note_root(struct replica *replica, const char *name)
{
    struct replica_root root = {.id = parse_root_name(name)};
    if (root.id.generation == 0)
        return;
    g_strlcpy(root.name.text, name, sizeof root.name.text);
    root.is_format_1 = root.id.branch == 0;
    if (root.is_format_1) {
        g_autoptr(GByteArray) bytes = NULL;
        struct root_preamble preamble;
        struct error error;
        enum status status = disk_load(&bytes, replica->disk, name, ENVELOPE_SIZE_MAX, &error);
        if (status == STATUS_OK)
            status = envelope_read_preamble(&preamble, bytes, &error);
        if (status == STATUS_OK && preamble.id.generation == root.id.generation)
            root.id = preamble.id;
        if (status != STATUS_OK && !error_is_damage(status))
            replica->failure = error;
        if (status != STATUS_OK && status != STATUS_CORRUPT)
            return;
    }
    g_array_append_val(replica->roots, root);
}

void replica_list(struct replica *replica)
{
    g_autoptr(GArray) objects = NULL;
    struct error error;
    if (disk_list(&objects, replica->disk, REPLICA_PREFIX, &error) != STATUS_OK) {
        replica->failure = error;
        return;
    }
    g_hash_table_remove_all(replica->sizes);
    g_array_set_size(replica->roots, 0);
    for (guint i = 0; i < objects->len; i++) {
        const struct disk_object *object = &g_array_index(objects, struct disk_object, i);
        g_hash_table_insert(replica->sizes, g_strdup(object->name), GSIZE_TO_POINTER(object->size));
        note_root(replica, object->name);
    }
}

static void list_one(void *context, size_t i)
{
    replica_list(((GPtrArray *)context)->pdata[i]);
}

GPtrArray *replica_survey(struct pool *pool, struct disk *local)
{
    GPtrArray *replicas = replica_all(pool, local);
    workers_each(pool_io(pool), replicas->len, list_one, replicas);
    return replicas;
}

GPtrArray *replica_survey_unlisted(struct pool *pool)
{
    GPtrArray *replicas = g_ptr_array_new_with_free_func(free_replica);
    g_autoptr(GArray) states = pool_unlisted_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        add_replica(replicas, state->disk, state->member.number, state->member.location, 1);
        replica_list(replicas->pdata[i]);
    }
    return replicas;
}

bool replica_holds(const struct replica *replica, struct commit_id root)
{
    for (guint i = 0; i < replica->roots->len; i++)
        if (ancestry_same_commit(g_array_index(replica->roots, struct replica_root, i).id, root))
            return true;
    return false;
}

bool replica_is_shared(const struct replica *replica)
{
    /* The last three are Lustre, GFS2 and GPFS. */
    static const uint32_t kinds[] = {
        NFS_SUPER_MAGIC,  SMB_SUPER_MAGIC, CIFS_SUPER_MAGIC, SMB2_SUPER_MAGIC, FUSE_SUPER_MAGIC,
        CEPH_SUPER_MAGIC, V9FS_MAGIC,      AFS_SUPER_MAGIC,  AFS_FS_MAGIC,     OCFS2_SUPER_MAGIC,
        0x0bd00bd0,       0x01161970,      0x47504653};
    struct statfs system;
    if (replica->disk->remote || statfs(replica->location, &system) != 0)
        return replica->disk->remote;
    for (size_t i = 0; i < G_N_ELEMENTS(kinds); i++)
        if ((uint32_t)system.f_type == kinds[i])
            return true;
    return false;
}

uint64_t replica_highest(const GPtrArray *replicas)
{
    uint64_t highest = 0;
    for (guint s = 0; s < replicas->len; s++) {
        const GArray *roots = ((struct replica *)replicas->pdata[s])->roots;
        for (guint i = 0; i < roots->len; i++)
            highest = MAX(highest, g_array_index(roots, struct replica_root, i).id.generation);
    }
    return highest;
}

/* A search through the copies of one object. */
struct search {
    replica_acceptor *accept;
    void *context;
    struct error cause; /* of the failure that tells most; STATUS_OK once a copy is taken */
    bool ended;
};

static struct search search_for(replica_acceptor *accept, void *context)
{
    return (struct search){
        accept,
        context,
        {.status = STATUS_NOT_FOUND, .message = "it is on none of the disks that are present"},
        false};
}

static void try_copy(struct search *search, const struct replica *replica, const char *name)
{
    g_autoptr(GByteArray) bytes = NULL;
    struct error error = {0};
    enum status status = disk_load(&bytes, replica->disk, name, ENVELOPE_SIZE_MAX, &error);
    if (status == STATUS_OK) {
        status = search->accept(search->context, bytes, &error);
        search->ended = status != STATUS_CORRUPT;
    }
    /* A store that does not answer would only be waited for again. */
    search->ended |= replica->disk->remote && !error_is_damage(status);
    if (search->ended || (status != STATUS_NOT_FOUND && error_is_damage(search->cause.status))) {
        search->cause = error;
        search->cause.status = status;
    }
}

static enum status conclude(const struct search *search, struct replica_name name,
                            struct error *error)
{
    if (search->cause.status == STATUS_OK)
        return STATUS_OK;
    if (!error_is_damage(search->cause.status))
        return error_copy(error, &search->cause);
    return error_set(error, STATUS_CORRUPT, "no copy of %s can be read: %s", name.text,
                     search->cause.message);
}

enum status replica_read_root(const GPtrArray *replicas, struct commit_id root,
                              replica_acceptor *accept, void *context, struct error *error)
{
    struct search search = search_for(accept, context);
    for (guint s = 0; s < replicas->len; s++) {
        const struct replica *replica = replicas->pdata[s];
        for (guint i = 0; i < replica->roots->len && !search.ended; i++) {
            const struct replica_root *copy =
                &g_array_index(replica->roots, struct replica_root, i);
            if (ancestry_same_commit(copy->id, root))
                try_copy(&search, replica, copy->name.text);
        }
    }
    return conclude(&search, replica_root_name(root), error);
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

enum status replica_read_part(GByteArray **out, const GPtrArray *replicas,
                              const struct part_ref *part, struct error *error)
{
    struct wanted_part wanted = {part, out};
    struct search search = search_for(accept_part, &wanted);
    for (guint i = 0; i < replicas->len * REPLICA_COPIES_MAX && !search.ended; i++)
        try_copy(&search, replicas->pdata[i / REPLICA_COPIES_MAX],
                 replica_copy_name(replica_part_name(part), i % REPLICA_COPIES_MAX).text);
    return conclude(&search, replica_part_name(part), error);
}

GArray *replica_parts_of(const struct catalog *catalog)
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
