#include "pool/s3_profile.h"

#include "base/textfile.h"
#include "base/units.h"

#include <string.h>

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
    g_auto(GStrv) lines = NULL;
    enum status status = textfile_lines(&lines, path, MIB, error);
    if (status != STATUS_OK)
        return status == STATUS_NOT_FOUND ? STATUS_OK : (error->status = STATUS_DENIED);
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
