/* A set of labelled disks, found by their labels wherever they are mounted. Thread-safe. */
#pragma once

#include "base/workers.h"
#include "pool/disk/label.h"

struct pool_options {
    disk_opener *open_disk; /* NULL for disk_open */
    void *context;
    bool single_threaded; /* for a repeatable order of I/O calls */
};

/* A disk as the catalog lists it. */
struct pool_member {
    disk_number number;
    bool draining; /* read, but given nothing new */
    char location[1024];
};

struct pool_disk_state {
    struct pool_member member; /* `location` is where it was found, if it is present */
    struct disk *disk;         /* NULL if missing; valid until pool_free */
    char problem[512];         /* why it is missing */
};

struct pool;

/* `id` is NULL to adopt that of the first label found. */
struct pool *pool_new(const struct pool_id *id, const struct pool_options *options);

/* Adds a place to look for a disk; pool_probe does the looking. */
void pool_add_location(struct pool *pool, const char *location);

/* A new array of those places, as strings. */
GPtrArray *pool_locations(struct pool *pool);

/* Stops looking where this former member is, or was. */
void pool_drop_location(struct pool *pool, const struct pool_member *member);

/* Lets go of the file systems of dropped locations, so that they can be unmounted. */
void pool_close_dropped(struct pool *pool);

/* Reads the label at every location, and so notices disks that went or came back. Fails only if a
 * label is of a newer format, or HARROW_DISK_TIMEOUT is no duration. */
enum status pool_probe(struct pool *pool, struct error *error);

/* From now on only these disks belong to the pool. Until the first call, all labelled ones do. */
void pool_set_members(struct pool *pool, const struct pool_member *members, size_t count);

/* A new array of struct pool_disk_state, by number. */
GArray *pool_disks(struct pool *pool);

/* Likewise, but in no order, of the present disks that have this pool's label and are no members.
 */
GArray *pool_unlisted_disks(struct pool *pool);

/* NULL if that disk is missing or no member. Valid until pool_free. */
struct disk *pool_disk(struct pool *pool, disk_number number);

/* True, with the reason, if that disk is missing because it hangs. What it holds is unknown. */
bool pool_disk_hangs(struct pool *pool, disk_number number, struct error *why);

/* False for a disk that is draining, or no member. */
bool pool_takes_data(struct pool *pool, disk_number number);

/* Present members that are not draining. */
unsigned pool_writable_count(struct pool *pool);

/* Names each missing disk, or each location without a label before the members are known, and why.
 * NULL if there is none. The caller frees it. */
char *pool_describe_missing(struct pool *pool);

/* Checks that `location` can become a disk: it is created if absent, and must be empty.
 * STATUS_EXISTS if it holds a label, STATUS_REFUSED if it holds anything else. */
enum status pool_check_blank(struct pool *pool, const char *location, struct error *error);

/* Durably labels `location` as disk `number` and probes. It joins with the next commit that lists
 * it. Also repairs the label of a present disk. */
enum status pool_label_disk(struct pool *pool, const char *location, disk_number number,
                            struct error *error);

/* Of the first disk that could not be opened or asked for its label: STATUS_DENIED or STATUS_IO
 * where that is why, and otherwise STATUS_NOT_FOUND. */
enum status pool_missing_status(struct pool *pool);

/* Opens any location the way this pool opens its disks. */
enum status pool_open_location(struct disk **out, struct pool *pool, const char *location,
                               struct error *error);

/* Takes the writer lock of every present disk that has one, or fails with STATUS_BUSY. */
enum status pool_lock(struct pool *pool, struct error *error);

const struct pool_id *pool_id(const struct pool *pool);

/* Set once, before containers are read or written. pool_key is NULL in a plain pool. */
void pool_set_key(struct pool *pool, const struct key *master);
const struct key *pool_key(const struct pool *pool);

/* Threads for computing (see workers_new_computing), and threads for waiting on disks. */
struct workers *pool_cpu(const struct pool *pool);
struct workers *pool_io(const struct pool *pool);

/* Accepts NULL. */
void pool_free(struct pool *pool);
DEFINE_AUTO(pool, pool_free)
