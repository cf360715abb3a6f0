/* Disks in memory that fail on request and lose what was not synced. Thread-safe. */
#pragma once

#include "pool/pool.h"

/* All the disks of one machine, found by their locations. */
struct faulty;

enum faulty_verb {
    FAULTY_OPEN,
    FAULTY_GET,
    FAULTY_LIST,
    FAULTY_SPACE,
    FAULTY_PUT,
    FAULTY_REMOVE,
    FAULTY_SYNC,
};

struct faulty_call {
    enum faulty_verb verb;
    const char *location;
    const char *name; /* of the object or prefix; else empty */
};

enum fault {
    FAULT_NONE,
    FAULT_IO,
    FAULT_NO_SPACE,
    FAULT_IO_AFTER, /* the call takes effect, but reports an I/O error */
    FAULT_SKIP,     /* a put, remove or sync reports success and does nothing */
};

/* Decides the fate of each call before it runs. It may use the functions below. */
typedef enum fault faulty_hook(void *context, const struct faulty_call *call);

enum power_cut {
    CUT_LOSES_ALL,
    CUT_LOSES_SOME,
    CUT_LOSES_PUTS,  /* and keeps the removals: the order that hurts most */
    CUT_LOSES_OLDER, /* keeps only each disk's last change */
};

struct faulty *faulty_new(void);

/* The machine as a process killed now would leave it. Cheap, since objects are shared. */
struct faulty *faulty_copy(struct faulty *faulty);

/* Opens this machine's disks, with one thread, so that the calls come in a repeatable order. A
 * location is a disk once it has been created, or if it is a real directory, which stays empty. */
struct pool_options faulty_pool_options(struct faulty *faulty);

/* `hook` may be NULL. */
void faulty_set_hook(struct faulty *faulty, faulty_hook *hook, void *context);

/* Drops changes that were not synced. As with real directories, a sync covers only the directories
 * that were changed through the same handle. Returns how many changes were at stake. */
unsigned faulty_cut_power(struct faulty *faulty, enum power_cut cut, uint64_t seed);

/* An absent disk cannot be opened, and fails every call through an old handle. */
void faulty_set_present(struct faulty *faulty, const char *location, bool present);

/* Puts beyond this many bytes fail with STATUS_NO_SPACE. */
void faulty_set_capacity(struct faulty *faulty, const char *location, uint64_t bytes);

/* These three go behind the hook's back. Setting is durable, and NULL removes. */
GArray *faulty_list(struct faulty *faulty, const char *location, const char *prefix);
GBytes *faulty_get(struct faulty *faulty, const char *location, const char *name);
void faulty_set(struct faulty *faulty, const char *location, const char *name, GBytes *bytes);

/* "put containers/... on /disk". The caller frees it. */
char *faulty_describe(const struct faulty_call *call);

/* Close its disks first. Accepts NULL. */
void faulty_free(struct faulty *faulty);
DEFINE_AUTO(faulty, faulty_free)
