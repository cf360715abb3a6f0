/* The writer lock: a kernel lock on REPO/lock, which vanishes with its process. */
#pragma once

#include "catalog/repo.h"

#define LOCK_NAME "lock"

/* Waits for the lock, telling the observer who holds it. Closing `*fd` releases it. `options` may
 * be NULL. */
enum status lock_acquire(int *fd, const char *directory, const struct repo_options *options,
                         const struct observer *observer, struct error *error);
