/* All manifests together: who uses each container, and so how well it must be protected. */
#pragma once

#include "catalog/demand.h"
#include "catalog/manifest.h"

struct census_entry {
    container_id container;
    struct demand demand;     /* the strictest of the streams that use it */
    uint64_t sharing;         /* retained versions that use it; at least 1 */
    uint64_t dependent_bytes; /* the sizes of those versions, added up */
};

struct census_user {
    const struct stream *stream;
    const struct version *version;
};

struct census;

/* Describes the current catalog. Fails unless every manifest can be read or rebuilt. It proves a
 * container unused only for the transaction in which it was taken. */
enum status census_take(struct census **out, struct repo *repo, struct error *error);

/* Leaves out the streams whose manifests are lost, so it proves nothing unused. */
struct census *census_take_readable(struct repo *repo);

/* The catalog that it describes. */
const struct catalog *census_catalog(const struct census *census);

/* The manifest of the stream at `index` in that catalog. */
const struct manifest *census_manifest(const struct census *census, size_t index);

/* struct census_entry, by container. */
const GArray *census_entries(const struct census *census);

/* NULL if no retained version uses it. */
const struct census_entry *census_find(const struct census *census, container_id container);

/* Appends a struct census_user for each retained version that uses it. */
void census_users(const struct census *census, container_id container, GArray *users);

/* Accepts NULL. */
void census_free(struct census *census);
DEFINE_AUTO(census, census_free)
