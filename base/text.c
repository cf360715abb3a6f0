#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
};

static const char size_units[] = "KMGTPE";

struct short_text text_size(uint64_t bytes)
{
    struct short_text out;
    if (bytes < 1024) {
        snprintf(out.text, sizeof out.text, "%" PRIu64 " B", bytes);
        return out;
    }
    double value = (double)bytes / 1024;
    size_t unit = 0;
    for (; value >= 1023.95; unit++)
        value /= 1024;
    unsigned tenths = (unsigned)(value * 10 + 0.5);
    snprintf(out.text, sizeof out.text, "%u.%u %ciB", tenths / 10, tenths % 10, size_units[unit]);
    return out;
}

struct short_text text_duration(double seconds)
{
    struct short_text out;
    if (seconds < MINUTE) {
        g_ascii_formatd(out.text, sizeof out.text, "%.2f", MAX(seconds, 0));
        g_strlcat(out.text, " s", sizeof out.text);
        return out;
    }
    uint64_t whole = (uint64_t)MIN(seconds, 1e15);
    size_t unit = whole < HOUR ? 1 : whole < 2 * DAY ? 2 : 3;
    static const uint64_t lengths[] = {1, MINUTE, HOUR, DAY};
    unsigned rest = (unsigned)(whole % lengths[unit] / lengths[unit - 1]);
    int used = snprintf(out.text, 20, "%" PRIu64 "%c", whole / lengths[unit], "smhd"[unit]);
    if (rest > 0)
        snprintf(out.text + used, 16, " %u%c", rest, "smhd"[unit - 1]);
    return out;
}

struct short_text text_time(int64_t seconds)
{
    struct short_text out = {"?"};
    struct tm parts;
    if (gmtime_r(&(time_t){seconds}, &parts))
        strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &parts);
    return out;
}

enum status text_parse_number(uint64_t *out, const char *text, uint64_t min, uint64_t max,
                              struct error *error)
{
    guint64 value;
    if (!g_ascii_string_to_unsigned(text, 10, min, max, &value, NULL))
        return error_set(error, STATUS_USAGE,
                         "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text, min, max);
    *out = value;
    return STATUS_OK;
}

/* Takes digits with an optional fraction from the front of `*text`. */
static bool scan_decimal(const char **text, double *value)
{
    size_t length = strspn(*text, "0123456789");
    if (length > 0 && (*text)[length] == '.')
        length += 1 + strspn(*text + length + 1, "0123456789");
    g_autofree char *digits = g_strndup(*text, length);
    *value = g_ascii_strtod(digits, NULL);
    *text += length;
    *text += strspn(*text, " ");
    return length > 0;
}

enum status text_parse_size(uint64_t *out, const char *text, struct error *error)
{
    const char *at = text;
    double value;
    bool valid = scan_decimal(&at, &value);
    const char *unit = *at ? strchr(size_units, g_ascii_toupper(*at)) : NULL;
    if (unit) {
        value *= (double)(UINT64_C(1024) << (10 * (unit - size_units)));
        at += at[1] == 'i' ? 2 : 1;
    }
    if (g_ascii_toupper(*at) == 'B')
        at++;
    if (!valid || *at || value >= 0x1p63)
        return error_set(error, STATUS_USAGE, "'%s' is not a size; write it like 32M or 2G", text);
    *out = (uint64_t)value;
    return STATUS_OK;
}

enum status text_parse_duration(uint64_t *seconds, const char *text, struct error *error)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"mo", 31 * DAY}, {"min", MINUTE}, {"s", 1},       {"m", MINUTE},   {"h", HOUR},
                 {"H", HOUR},      {"d", DAY},      {"w", 7 * DAY}, {"y", 366 * DAY}};
    double total = 0;
    const char *at = text;
    do {
        double value;
        size_t unit = scan_decimal(&at, &value) ? 0 : G_N_ELEMENTS(units);
        while (unit < G_N_ELEMENTS(units) && !g_str_has_prefix(at, units[unit].name))
            unit++;
        if (unit == G_N_ELEMENTS(units) || (total += value * units[unit].seconds) > 1e12)
            return error_set(error, STATUS_USAGE,
                             "'%s' is not a duration; write it like 90m, 26h or 2w (units: s, m "
                             "for minutes, h, d, w, mo, y)",
                             text);
        at += strlen(units[unit].name);
        at += strspn(at, " ");
    } while (*at);
    *seconds = (uint64_t)total;
    return STATUS_OK;
}

/* GLib wants the seconds, which ISO 8601 lets people leave out. */
static char *complete_time(const char *text)
{
    const char *clock = strpbrk(text, "Tt ");
    if (!clock)
        return g_strconcat(text, "T00:00:00", NULL);
    GString *full = g_string_new(text);
    if (strspn(clock + 1, "0123456789:") == strlen("hh:mm"))
        g_string_insert(full, clock - text + (gssize)strlen("Thh:mm"), ":00");
    return g_string_free(full, false);
}

enum status text_parse_time(int64_t *seconds, const char *text, struct error *error)
{
    g_autofree char *full = complete_time(text);
    g_autoptr(GTimeZone) local = g_time_zone_new_local();
    g_autoptr(GDateTime) time = g_date_time_new_from_iso8601(full, local);
    if (!time)
        return error_set(error, STATUS_USAGE,
                         "'%s' is not an ISO 8601 time; write it like 2026-01-31T02:00:00Z", text);
    *seconds = g_date_time_to_unix(time);
    return STATUS_OK;
}

enum status text_parse_time_until(int64_t *seconds, const char *text, struct error *error)
{
    TRY(text_parse_time(seconds, text, error));
    g_autofree char *end_of_day = g_strconcat(text, "T23:59:59", NULL);
    return strpbrk(text, "Tt ") ? STATUS_OK : text_parse_time(seconds, end_of_day, error);
}

static bool is_shown_as_text(gunichar character)
{
    bool is_direction_or_line_mark = (character >= 0x2028 && character <= 0x202e) ||
                                     (character >= 0x2066 && character <= 0x2069);
    return character <= 0x10ffff && !g_unichar_iscntrl(character) && !is_direction_or_line_mark;
}

char *text_escape(const char *bytes)
{
    GString *out = g_string_new(NULL);
    while (*bytes) {
        gunichar character = g_utf8_get_char_validated(bytes, -1);
        gssize length = 1;
        if (character == '\\' || character == '\n' || character == '\t') {
            g_string_append(out, character == '\\' ? "\\\\" : character == '\n' ? "\\n" : "\\t");
        } else if (is_shown_as_text(character)) {
            length = g_unichar_to_utf8(character, NULL);
            g_string_append_len(out, bytes, length);
        } else {
            g_string_append_printf(out, "\\%03o", (unsigned char)*bytes);
        }
        bytes += length;
    }
    return g_string_free(out, false);
}

char *text_doubt_about_minutes(const char *name, const char *text)
{
    const char *unit = strchr(text, 'm');
    /* Another unit of minutes or months, hours before it or seconds after it leave no doubt. */
    if (!unit || g_ascii_isalpha(unit[1]) || strpbrk(unit + 1, "ms") ||
        strcspn(text, "hH") < (size_t)(unit - text))
        return NULL;
    int length = (int)(unit + 1 - text);
    return g_strdup_printf("in %s %s, m means minutes and not months; write %.*so%s for months, or "
                           "%.*sin%s for minutes",
                           name, text, length, text, unit + 1, length, text, unit + 1);
}
