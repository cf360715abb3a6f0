#include "pool/s3_profile.h"

#include "base/file.h"
#include "base/units.h"

#include <string.h>

/* Editors on Windows add a byte-order mark, and may save UTF-16. NULL if it is no text. */
static char *decode(const GByteArray *bytes)
{
    const char *text = (const char *)bytes->data;
    gssize size = bytes->len;
    if (size >= 2 && (memcmp(text, "\xff\xfe", 2) == 0 || memcmp(text, "\xfe\xff", 2) == 0))
        return g_convert(text, size, "UTF-8", "UTF-16", NULL, NULL, NULL);
    if (size > 0 && memchr(text, 0, bytes->len))
        return NULL;
    size_t mark = size >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    return size == 0 ? g_strdup("") : g_strndup(text + mark, bytes->len - mark);
}

static bool names_profile(char *heading, const char *profile)
{
    heading[strcspn(heading, "]")] = '\0';
    g_strstrip(heading);
    if (g_str_has_prefix(heading, "profile "))
        heading = g_strchug(heading + strlen("profile "));
    return strcmp(heading, profile) == 0;
}

/* Drops a comment that follows the value, and quotes around it. */
static char *clean_value(char *value)
{
    for (char *at = value; *at; at++)
        if (g_ascii_isspace(*at) && (at[1] == '#' || at[1] == ';'))
            at[1] = '\0';
    size_t length = strlen(g_strstrip(value));
    if (length >= 2 && strchr("\"'", value[0]) && value[length - 1] == value[0])
        return g_strndup(value + 1, length - 2);
    return g_strdup(value);
}

static bool add_setting(GHashTable *settings, char *line)
{
    char *separator = strpbrk(line, "=:");
    if (!separator)
        return false;
    *separator = '\0';
    g_hash_table_insert(settings, g_ascii_strdown(g_strchomp(line), -1),
                        clean_value(separator + 1));
    return true;
}

enum status s3_profile_read(GHashTable *settings, const char *path, const char *profile,
                            struct error *error)
{
    g_autoptr(GByteArray) bytes = NULL;
    enum status status = file_load(&bytes, path, MIB, error);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK : (error->status = STATUS_DENIED);
    g_autofree char *text = decode(bytes);
    if (!text)
        return error_set(error, STATUS_DENIED, "%s is not text; save it as UTF-8", path);
    g_auto(GStrv) lines = g_strsplit_set(text, strchr(text, '\n') ? "\n" : "\r", -1);
    bool wanted = false;
    for (unsigned i = 0; lines[i]; i++) {
        char *line = g_strstrip(lines[i]);
        if (*line == '[')
            wanted = names_profile(line + 1, profile);
        else if (wanted && !strchr("#;", *line) && !add_setting(settings, line))
            return error_set(error, STATUS_DENIED, "line %u of %s is not of the form NAME = VALUE",
                             i + 1, path);
    }
    return STATUS_OK;
}
