/* Passwords that are given without a prompt. */
#pragma once

#include "base/observer.h"

enum {
    PASSWORD_MAX = 1024 /* bytes */
};

/* The first line of `file` if that is not NULL; else $VARIABLE; else the first line of the file
 * $VARIABLE_FILE; else NULL. Never empty. A file may be a pipe, and may have been saved on Windows.
 * `observer`, which may be NULL, is warned if it has further lines. The caller frees the result. */
enum status password_lookup(char **out, const char *file, const char *variable,
                            const struct observer *observer, struct error *error);
