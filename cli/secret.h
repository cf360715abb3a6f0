/* Where the command gets a password from. */
#pragma once

#include "base/observer.h"

/* The first line of `file` if that is not NULL; else $VARIABLE, else the first line of the file
 * $VARIABLE_FILE, else what the user types at the terminal after `prompt`. Never empty. The caller
 * frees it. */
enum status secret_get(char **out, const char *file, const char *variable, const char *prompt,
                       struct error *error);

/* As secret_get, for a password that is being set, where a slip would lock the user out: it is
 * typed twice, and a file of several lines gets a warning. */
enum status secret_get_new(char **out, const char *file, const char *variable,
                           const struct observer *observer, struct error *error);
