/* All manifests together: who uses each container, and so how well it must be protected. */
#pragma once

#include "catalog/manifest/manifest.h"
#include "catalog/model/demand.h"

struct container_users_entry {
    container_id container;
    struct demand demand;     /* the strictest of the streams that use it */
    uint64_t sharing;         /* retained versions that use it; at least 1 */
    uint64_t dependent_bytes; /* the sizes of those versions, added up */
};

struct container_users_user {
    const struct stream *stream;
    const struct version *version;
};

struct container_users;

/* Describes the current catalog. Fails unless every manifest can be read or rebuilt. It proves a
 * container unused only for the transaction in which it was taken. */
enum status container_users_new(struct container_users **out, struct repo *repo,
                                struct error *error);

/* Leaves out the streams whose manifests are lost, so it proves nothing unused. */
struct container_users *container_users_take_readable(struct repo *repo);

/* The catalog that it describes. */
const struct catalog *container_users_catalog(const struct container_users *container_users);

/* The manifest of the stream at `index` in that catalog. */
const struct manifest *container_users_manifest(const struct container_users *container_users,
                                                size_t index);

/* struct container_users_entry, by container. */
const GArray *container_users_entries(const struct container_users *container_users);

/* NULL if no retained version uses it. */
const struct container_users_entry *
container_users_find(const struct container_users *container_users, container_id container);

/* A new sorted array of the ids that are in use but not in the directory, as after a salvage that
 * found no fragment of them. Deliberate copies may be all that is left of those. */
GArray *container_users_missing(const struct container_users *container_users, struct repo *repo);

/* Appends a struct container_users_user for each retained version that uses it. */
void container_users_users(const struct container_users *container_users, container_id container,
                           GArray *users);

/* Accepts NULL. */
void container_users_free(struct container_users *container_users);
DEFINE_AUTO(container_users, container_users_free)
