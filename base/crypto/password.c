#include "base/crypto/password.h"

#include "base/io/textfile.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static enum status read_first_line(char **out, const char *path, const struct observer *observer,
                                   struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_system(error, errno, "opening the password file %s", path);
    char bytes[4 * PASSWORD_MAX];
    size_t size = fread(bytes, 1, sizeof bytes, file);
    int code = ferror(file) ? errno : 0;
    fclose(file);
    if (code)
        return error_system(error, code, "reading the password file %s", path);

    g_autofree char *text = textfile_decode(bytes, size);
    size_t length = text ? strcspn(text, "\r\n") : 0;
    if (length == 0 || length > PASSWORD_MAX)
        return error_set(error, STATUS_DENIED,
                         "the first line of %s must be the password: text of 1 to %d bytes", path,
                         PASSWORD_MAX);
    if (text[length + strspn(text + length, " \t\r\n")] != '\0')
        observer_warn(
            observer,
            "%s has several lines; the password is the first, even if that is meant as a comment",
            path);
    *out = g_strndup(text, length);
    return STATUS_OK;
}

enum status password_lookup(char **out, const char *file, const char *variable,
                            const struct observer *observer, struct error *error)
{
    *out = NULL;
    if (file)
        return read_first_line(out, file, observer, error);
    const char *value = getenv(variable);
    if (value && *value) {
        *out = g_strdup(value);
        return STATUS_OK;
    }
    g_autofree char *file_variable = g_strconcat(variable, "_FILE", NULL);
    file = getenv(file_variable);
    return file && *file ? read_first_line(out, file, observer, error) : STATUS_OK;
}
