/* The way back when every copy of the root, or of a directory page, is lost. */
#pragma once

#include "catalog/repo/txn.h"

/* As repo_open for writing, but if the newest root cannot be read the catalog is the newest older
 * one that can, or else an empty one with the labelled disks and default settings. `*salvaged` says
 * so, also when the later roots have left no trace but their containers. Nothing is written until
 * the caller commits. The key is in the root, so an encrypted pool with no readable root stays
 * STATUS_LOST. */
enum status salvage_open(struct repo **out, bool *salvaged, const char *path,
                         const struct repo_options *options, const struct observer *observer,
                         struct error *error);

/* Makes members of the pool's present disks that the draft does not list, since they may have
 * joined after its time. The pool reads them from now on. Leaves a gap in the disks' numbers
 * for those that are away. */
void salvage_enlist_disks(struct txn *txn, struct repo *repo);

/* Takes the pages that cannot be read out of the draft, so that txn_put_container can fill them
 * again. Returns how many. Container numbers go on above the highest that is put. */
size_t salvage_drop_lost_pages(struct txn *txn, struct repo *repo);
