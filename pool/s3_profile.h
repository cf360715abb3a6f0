/* Reads one profile from a file in the format of ~/.aws/credentials and ~/.aws/config. */
#pragma once

#include "base/error.h"

/* Adds the settings under `[profile]` or `[profile profile]` to `settings`, a table of strings
 * that owns keys and values. Keys are put in lower case. A file that is absent adds nothing.
 * Errors never quote the file's contents. */
enum status s3_profile_read(GHashTable *settings, const char *path, const char *profile,
                            struct error *error);
