/* An output file that appears under its name only once it is whole. */
#pragma once

#include "base/cleanup.h"
#include "base/error.h"

struct target;

/* A device or FIFO is written in place. A symbolic link is followed. A new file gets mode 0600, as
 * a backup holds whatever its members held; one that is replaced keeps its mode. */
enum status target_open(struct target **out, const char *path, struct error *error);

int target_fd(const struct target *target);

/* Makes the bytes durable, and then gives them the name. */
enum status target_finish(struct target *target, struct error *error);

/* Discards an unfinished file. Accepts NULL. */
void target_free(struct target *target);
DEFINE_AUTO(target, target_free)
