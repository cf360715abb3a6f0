/* Finds and reads the newest root. The caller holds `storing`. */
#pragma once

#include "catalog/state.h"

/* Installs it if it is newer than anything that the repository has seen. It never falls back on an
 * older one: that would hide versions, and let gc take their data. `options` is for the password,
 * and NULL once the repository is open. */
enum status load_newest(struct repo *repo, const struct repo_options *options, struct error *error);

/* After load_newest has failed with STATUS_CORRUPT; see salvage_open. */
enum status load_remains(struct repo *repo, const struct repo_options *options,
                         struct error *error);
