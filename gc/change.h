/* A transaction on committed containers, in the order that survives a kill at any point: new
 * fragments, sync, commit, and only then the removal of the fragments that no record names. */
#pragma once

#include "catalog/txn.h"

struct change;

/* Waits for the running transaction to end. */
struct change *change_begin(struct repo *repo);

struct txn *change_txn(const struct change *change);
struct placement *change_placement(const struct change *change);

/* Writes the fragments `which` of `record`, and stages it in place of `old` (NULL if it is new).
 * They go to their disks in `record`, or to others where that is 0, missing or draining. After a
 * failure nothing is staged and the change can go on. */
enum status change_write(struct change *change, const struct container_record *old,
                         struct container_record *record, const uint8_t *image, fragment_set which,
                         struct error *error);

/* Stages `record` in place of `old`, with no fragment written. NULL drops the container. */
void change_stage(struct change *change, const struct container_record *old,
                  const struct container_record *record);

bool change_is_empty(const struct change *change);

/* True once it has written enough for one commit. This bounds the free space that a change needs,
 * and how long backups wait for it. */
bool change_is_full(const struct change *change);

/* May use the reserve of a full disk. Call once. */
enum status change_commit(struct change *change, const struct observer *observer,
                          struct error *error);

/* Without a commit, removes what was written. Accepts NULL. */
void change_free(struct change *change);
DEFINE_AUTO(change, change_free)
