/* Where the command gets a password from. */
#pragma once

#include "base/error.h"

/* The first line of `file` if that is not NULL; else $VARIABLE, else the first line of the file
 * $VARIABLE_FILE, else what the user types at the terminal after `prompt`, twice if `confirm`.
 * Never empty. The caller frees it. */
enum status secret_get(char **out, const char *file, const char *variable, const char *prompt,
                       bool confirm, struct error *error);
