#include "base/password.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* As UTF-8 if a byte-order mark names the encoding; otherwise the bytes are the password. NULL if
 * they are not text. */
static char *decode(const char *bytes, size_t size)
{
    if (g_str_has_prefix(bytes, "\xff\xfe") || g_str_has_prefix(bytes, "\xfe\xff")) {
        gsize taken;
        return g_convert(bytes, (gssize)size, "UTF-8", "UTF-16", &taken, NULL, NULL);
    }
    if (strlen(bytes) < size && !strpbrk(bytes, "\r\n"))
        return NULL;
    return g_strdup(bytes + (g_str_has_prefix(bytes, "\xef\xbb\xbf") ? 3 : 0));
}

static enum status read_first_line(char **out, const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return error_system(error, errno, "opening the password file %s", path);
    char bytes[4 * PASSWORD_MAX] = "";
    size_t size = fread(bytes, 1, sizeof bytes - 1, file);
    int code = ferror(file) ? errno : 0;
    fclose(file);
    if (code)
        return error_system(error, code, "reading the password file %s", path);

    g_autofree char *text = decode(bytes, size);
    size_t length = text ? strcspn(text, "\r\n") : 0;
    if (length == 0 || length > PASSWORD_MAX)
        return error_set(error, STATUS_DENIED,
                         "the first line of %s must be the password: text of 1 to %d bytes", path,
                         PASSWORD_MAX);
    *out = g_strndup(text, length);
    return STATUS_OK;
}

enum status password_lookup(char **out, const char *file, const char *variable, struct error *error)
{
    *out = NULL;
    if (file)
        return read_first_line(out, file, error);
    const char *value = getenv(variable);
    if (value && *value) {
        *out = g_strdup(value);
        return STATUS_OK;
    }
    g_autofree char *file_variable = g_strconcat(variable, "_FILE", NULL);
    file = getenv(file_variable);
    return file && *file ? read_first_line(out, file, error) : STATUS_OK;
}
