#include "pool/pool.h"

#include "pool/disk/disk_watch.h"

#include <pthread.h>

enum {
    IO_THREADS = 32
};

/* Somewhere a disk may be. */
struct place {
    char *location;
    struct disk *disk;
    disk_number number; /* from its label; 0 if it has none of this pool */
    disk_number hung;   /* the label that it had when it stopped answering */
    struct error problem;
};

struct pool {
    struct pool_id id;
    bool has_id, has_key, has_members;
    struct key key;
    struct pool_options options;
    struct workers *cpu, *io;
    pthread_mutex_t probing; /* taken first; keeps `places` from changing */
    pthread_mutex_t mutex;   /* guards the three arrays and the places' fields */
    GPtrArray *places;
    GArray *members;    /* struct pool_member */
    GPtrArray *handles; /* every disk ever opened, since other threads may still use one */
};

static void free_place(void *pointer)
{
    struct place *place = pointer;
    g_free(place->location);
    g_free(place);
}

static void free_handle(void *disk)
{
    disk_free(disk);
}

struct pool *pool_new(const struct pool_id *id, const struct pool_options *options)
{
    struct pool *pool = g_new0(struct pool, 1);
    pool->has_id = id != NULL;
    if (id)
        pool->id = *id;
    if (options)
        pool->options = *options;
    if (!pool->options.open_disk)
        pool->options.open_disk = disk_open;
    pool->cpu = pool->options.single_threaded ? workers_new(0) : workers_new_computing();
    pool->io = workers_new(pool->options.single_threaded ? 0 : IO_THREADS);
    pthread_mutex_init(&pool->probing, NULL);
    pthread_mutex_init(&pool->mutex, NULL);
    pool->places = g_ptr_array_new_with_free_func(free_place);
    pool->members = g_array_new(false, false, sizeof(struct pool_member));
    pool->handles = g_ptr_array_new_with_free_func(free_handle);
    return pool;
}

static struct place *place_at(const struct pool *pool, const char *location)
{
    for (guint i = 0; i < pool->places->len; i++) {
        struct place *place = pool->places->pdata[i];
        if (strcmp(place->location, location) == 0)
            return place;
    }
    return NULL;
}

/* A disk that hangs is missing from then on, until a probe finds it well. */
static void notice_silence(struct place *place)
{
    if (place->number != 0 && disk_is_silent(place->disk, &place->problem)) {
        place->hung = place->number;
        place->number = 0;
    }
}

/* Of two places with one label, as after copying a disk, the listed one wins. */
static struct place *place_of(const struct pool *pool, const struct pool_member *member)
{
    struct place *found = NULL;
    for (guint i = 0; i < pool->places->len; i++) {
        struct place *place = pool->places->pdata[i];
        if (place->number == member->number)
            notice_silence(place);
        if (place->number == member->number &&
            (!found || strcmp(place->location, member->location) == 0))
            found = place;
    }
    return found;
}

void pool_add_location(struct pool *pool, const char *location)
{
    pthread_mutex_lock(&pool->probing);
    pthread_mutex_lock(&pool->mutex);
    if (!place_at(pool, location)) {
        struct place *place = g_new0(struct place, 1);
        place->location = g_strdup(location);
        g_ptr_array_add(pool->places, place);
    }
    pthread_mutex_unlock(&pool->mutex);
    pthread_mutex_unlock(&pool->probing);
}

GPtrArray *pool_locations(struct pool *pool)
{
    GPtrArray *locations = g_ptr_array_new_with_free_func(g_free);
    pthread_mutex_lock(&pool->mutex);
    for (guint i = 0; i < pool->places->len; i++)
        g_ptr_array_add(locations, g_strdup(((struct place *)pool->places->pdata[i])->location));
    pthread_mutex_unlock(&pool->mutex);
    return locations;
}

void pool_drop_location(struct pool *pool, const struct pool_member *member)
{
    pthread_mutex_lock(&pool->probing);
    pthread_mutex_lock(&pool->mutex);
    struct place *place = place_of(pool, member);
    if (!place)
        place = place_at(pool, member->location);
    if (place && (place->number == 0 || place->number == member->number))
        g_ptr_array_remove(pool->places, place);
    pthread_mutex_unlock(&pool->mutex);
    pthread_mutex_unlock(&pool->probing);
}

void pool_close_dropped(struct pool *pool)
{
    pthread_mutex_lock(&pool->probing);
    pthread_mutex_lock(&pool->mutex);
    g_autoptr(GPtrArray) dropped = g_ptr_array_new();
    g_ptr_array_extend(dropped, pool->handles, NULL, NULL);
    for (guint i = 0; i < pool->places->len; i++)
        g_ptr_array_remove(dropped, ((struct place *)pool->places->pdata[i])->disk);
    pthread_mutex_unlock(&pool->mutex);
    pthread_mutex_unlock(&pool->probing);
    for (guint i = 0; i < dropped->len; i++) {
        struct disk *disk = dropped->pdata[i];
        if (disk->ops->close)
            disk->ops->close(disk);
    }
}

enum status pool_open_location(struct disk **out, struct pool *pool, const char *location,
                               struct error *error)
{
    return pool->options.open_disk(out, location, false, pool->options.context, error);
}

struct probe {
    struct pool *pool;
    const struct place *place;
    struct disk *disk;
    struct label label;
    enum status status;
    struct error problem;
};

static void probe_place(void *context, size_t i)
{
    struct probe *probe = (struct probe *)context + i;
    struct disk *known = probe->place->disk;
    if (known && (!known->ops->is_current || known->ops->is_current(known)))
        probe->disk = known;
    else
        probe->status =
            pool_open_location(&probe->disk, probe->pool, probe->place->location, &probe->problem);
    if (probe->status == STATUS_OK)
        probe->status = label_read(&probe->label, probe->disk, &probe->problem);
}

static void accept_probe(struct pool *pool, struct place *place, struct probe *probe)
{
    if (probe->disk && probe->disk != place->disk) {
        place->disk = probe->disk;
        g_ptr_array_add(pool->handles, probe->disk);
    }
    if (probe->status == STATUS_OK && !pool->has_id) {
        pool->id = probe->label.pool;
        pool->has_id = true;
    }
    if (probe->status == STATUS_OK && memcmp(&probe->label.pool, &pool->id, sizeof pool->id) != 0)
        probe->status = error_set(&probe->problem, STATUS_EXISTS, "it belongs to another pool");
    struct error ignored;
    if (disk_is_silent(probe->disk, &ignored) && probe->status != STATUS_OK) {
        place->hung = place->number != 0 ? place->number : place->hung;
    } else {
        place->hung = 0;
    }
    place->number = probe->status == STATUS_OK ? probe->label.number : 0;
    place->problem = probe->problem;
}

enum status pool_probe(struct pool *pool, struct error *error)
{
    /* Reports a bad time-out setting here; otherwise every disk would just look missing. */
    unsigned timeout;
    TRY(disk_watch_timeout(&timeout, error));
    pthread_mutex_lock(&pool->probing);
    guint count = pool->places->len;
    g_autofree struct probe *probes = g_new0(struct probe, count);
    for (guint i = 0; i < count; i++) {
        probes[i].pool = pool;
        probes[i].place = pool->places->pdata[i];
    }
    workers_each(pool->io, count, probe_place, probes);

    enum status status = STATUS_OK;
    pthread_mutex_lock(&pool->mutex);
    for (guint i = 0; i < count; i++) {
        accept_probe(pool, pool->places->pdata[i], &probes[i]);
        if (probes[i].status == STATUS_REFUSED && probes[i].disk)
            status = error_set(error, STATUS_REFUSED, "cannot use the disk %s: %s",
                               probes[i].place->location, probes[i].problem.message);
    }
    pthread_mutex_unlock(&pool->mutex);
    pthread_mutex_unlock(&pool->probing);
    return status;
}

void pool_set_members(struct pool *pool, const struct pool_member *members, size_t count)
{
    pthread_mutex_lock(&pool->mutex);
    pool->has_members = true;
    g_array_append_vals(g_array_set_size(pool->members, 0), members, (guint)count);
    pthread_mutex_unlock(&pool->mutex);
}

static struct pool_disk_state state_of(const struct pool *pool, const struct pool_member *member)
{
    struct pool_disk_state state = {.member = *member};
    const struct place *place = place_of(pool, member);
    if (place) {
        state.disk = place->disk;
        g_strlcpy(state.member.location, place->location, sizeof state.member.location);
        return state;
    }
    place = place_at(pool, member->location);
    const char *problem = "another disk of the pool is in its place";
    if (!place)
        problem = "it is not among the disks that were named; give --disk or --from-disk for each";
    else if (place->number == 0)
        problem = place->problem.message;
    g_strlcpy(state.problem, problem, sizeof state.problem);
    return state;
}

static int compare_states(const void *a, const void *b)
{
    return ((const struct pool_disk_state *)a)->member.number -
           ((const struct pool_disk_state *)b)->member.number;
}

static bool lists(const struct pool *pool, disk_number number)
{
    for (guint i = 0; i < pool->members->len; i++)
        if (g_array_index(pool->members, struct pool_member, i).number == number)
            return true;
    return false;
}

/* Appends a struct pool_disk_state for each labelled disk that is no member. */
static void add_unlisted(GArray *states, const struct pool *pool)
{
    for (guint i = 0; i < pool->places->len; i++) {
        const struct place *place = pool->places->pdata[i];
        struct pool_member member = {.number = place->number};
        if (place->number == 0 || lists(pool, place->number) || place_of(pool, &member) != place)
            continue;
        struct pool_disk_state state = state_of(pool, &member);
        g_array_append_val(states, state);
    }
}

GArray *pool_unlisted_disks(struct pool *pool)
{
    GArray *states = g_array_new(false, false, sizeof(struct pool_disk_state));
    pthread_mutex_lock(&pool->mutex);
    add_unlisted(states, pool);
    pthread_mutex_unlock(&pool->mutex);
    return states;
}

GArray *pool_disks(struct pool *pool)
{
    GArray *states = g_array_new(false, false, sizeof(struct pool_disk_state));
    pthread_mutex_lock(&pool->mutex);
    for (guint i = 0; i < pool->members->len; i++) {
        struct pool_disk_state state =
            state_of(pool, &g_array_index(pool->members, struct pool_member, i));
        g_array_append_val(states, state);
    }
    if (!pool->has_members)
        add_unlisted(states, pool);
    pthread_mutex_unlock(&pool->mutex);
    g_array_sort(states, compare_states);
    return states;
}

struct disk *pool_disk(struct pool *pool, disk_number number)
{
    pthread_mutex_lock(&pool->mutex);
    const struct place *place = NULL;
    if (!pool->has_members && number != 0)
        place = place_of(pool, &(struct pool_member){.number = number});
    for (guint i = 0; i < pool->members->len; i++) {
        const struct pool_member *member = &g_array_index(pool->members, struct pool_member, i);
        if (member->number == number)
            place = place_of(pool, member);
    }
    struct disk *disk = place ? place->disk : NULL;
    pthread_mutex_unlock(&pool->mutex);
    return disk;
}

bool pool_disk_hangs(struct pool *pool, disk_number number, struct error *why)
{
    /* A fragment that salvage did not find is on no disk. */
    if (number == 0)
        return false;
    pthread_mutex_lock(&pool->mutex);
    const struct place *listed = NULL;
    for (guint i = 0; i < pool->members->len; i++) {
        const struct pool_member *member = &g_array_index(pool->members, struct pool_member, i);
        if (member->number == number)
            listed = place_at(pool, member->location);
    }
    bool hangs = false;
    for (guint i = 0; !hangs && i < pool->places->len; i++) {
        struct place *place = pool->places->pdata[i];
        notice_silence(place);
        if (place->number == 0 && place->hung == number)
            hangs = error_copy(why, &place->problem) != STATUS_OK;
        else if (place->number == 0 && place == listed)
            hangs = disk_is_silent(place->disk, why);
    }
    pthread_mutex_unlock(&pool->mutex);
    return hangs;
}

bool pool_takes_data(struct pool *pool, disk_number number)
{
    pthread_mutex_lock(&pool->mutex);
    bool takes = !pool->has_members;
    for (guint i = 0; i < pool->members->len; i++) {
        const struct pool_member *member = &g_array_index(pool->members, struct pool_member, i);
        takes |= member->number == number && !member->draining;
    }
    pthread_mutex_unlock(&pool->mutex);
    return takes;
}

unsigned pool_writable_count(struct pool *pool)
{
    g_autoptr(GArray) states = pool_disks(pool);
    unsigned count = 0;
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        count += state->disk && !state->member.draining;
    }
    return count;
}

static void describe(GString *text, const char *location, const char *problem)
{
    g_string_append_printf(text, "%s%s (%s)", text->len > 0 ? ", " : "", location, problem);
}

char *pool_describe_missing(struct pool *pool)
{
    GString *text = g_string_new(NULL);
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        if (!state->disk)
            describe(text, state->member.location, state->problem);
    }
    pthread_mutex_lock(&pool->mutex);
    for (guint i = 0; !pool->has_members && i < pool->places->len; i++) {
        const struct place *place = pool->places->pdata[i];
        if (place->number == 0)
            describe(text, place->location, place->problem.message);
    }
    pthread_mutex_unlock(&pool->mutex);
    return g_string_free(text, text->len == 0);
}

enum status pool_missing_status(struct pool *pool)
{
    enum status status = STATUS_NOT_FOUND;
    pthread_mutex_lock(&pool->mutex);
    for (guint i = 0; status == STATUS_NOT_FOUND && i < pool->places->len; i++) {
        const struct place *place = pool->places->pdata[i];
        if (place->problem.status == STATUS_DENIED || place->problem.status == STATUS_IO)
            status = place->problem.status;
    }
    pthread_mutex_unlock(&pool->mutex);
    return status;
}

static bool is_member(struct pool *pool, disk_number number)
{
    pthread_mutex_lock(&pool->mutex);
    bool found = lists(pool, number);
    pthread_mutex_unlock(&pool->mutex);
    return found;
}

enum status pool_check_blank(struct pool *pool, const char *location, struct error *error)
{
    AUTO(disk) *disk = NULL;
    TRY(pool->options.open_disk(&disk, location, true, pool->options.context, error));
    struct label label;
    enum status status = label_read(&label, disk, error);
    if (status == STATUS_OK) {
        /* An interrupted attempt to add the disk leaves our label on it, but in no catalog. */
        if (memcmp(&label.pool, &pool->id, sizeof label.pool) == 0 &&
            !is_member(pool, label.number))
            return STATUS_OK;
        return error_set(error, STATUS_EXISTS,
                         "%s is already a disk of a Harrow pool; if that pool's repository "
                         "directory is gone, `harrow repair --disk` makes a new one",
                         location);
    }
    if (status != STATUS_NOT_FOUND)
        return error_wrap(error, "cannot use %s as a disk", location);
    g_autoptr(GArray) objects = NULL;
    TRY(disk_list(&objects, disk, "", error));
    for (guint i = 0; i < objects->len; i++) {
        const char *name = g_array_index(objects, struct disk_object, i).name;
        if (!g_str_has_prefix(name, label_names[0]) && !g_str_has_prefix(name, label_names[1]))
            return error_set(error, STATUS_REFUSED,
                             "%s is not empty (it holds %s); name a new or empty directory",
                             location, name);
    }
    return STATUS_OK;
}

enum status pool_label_disk(struct pool *pool, const char *location, disk_number number,
                            struct error *error)
{
    AUTO(disk) *disk = NULL;
    TRY(pool->options.open_disk(&disk, location, true, pool->options.context, error));
    TRY(label_write(disk, &(struct label){pool->id, number}, error));
    pool_add_location(pool, location);
    return pool_probe(pool, error);
}

enum status pool_lock(struct pool *pool, struct error *error)
{
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        struct disk *disk = g_array_index(states, struct pool_disk_state, i).disk;
        enum status status = disk && disk->ops->lock ? disk->ops->lock(disk, error) : STATUS_OK;
        if (status != STATUS_OK && !disk_is_silent(disk, error))
            return status;
    }
    return STATUS_OK;
}

const struct pool_id *pool_id(const struct pool *pool)
{
    return &pool->id;
}

void pool_set_key(struct pool *pool, const struct key *master)
{
    pool->key = *master;
    pool->has_key = true;
}

const struct key *pool_key(const struct pool *pool)
{
    return pool->has_key ? &pool->key : NULL;
}

struct workers *pool_cpu(const struct pool *pool)
{
    return pool->cpu;
}

struct workers *pool_io(const struct pool *pool)
{
    return pool->io;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    workers_free(pool->cpu);
    workers_free(pool->io);
    g_ptr_array_unref(pool->places);
    g_array_unref(pool->members);
    g_ptr_array_unref(pool->handles);
    pthread_mutex_destroy(&pool->probing);
    pthread_mutex_destroy(&pool->mutex);
    cipher_wipe(&pool->key, sizeof pool->key);
    g_free(pool);
}
