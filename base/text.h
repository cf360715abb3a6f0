/* Values as people write and read them. Nothing here depends on the locale. */
#pragma once

#include "base/error.h"

/* Returned by value, so that it can be used within a printf call: `text_size(n).text`. */
struct short_text {
    char text[40];
};

struct short_text text_size(uint64_t bytes);     /* "1.3 GiB" */
struct short_text text_duration(double seconds); /* "0.42 s", "26h", "3d 4h" */
struct short_text text_time(int64_t seconds);    /* "2026-01-31T02:00:00Z" */

/* Each fails with STATUS_USAGE and an example of what it takes. */
enum status text_parse_number(uint64_t *out, const char *text, uint64_t min, uint64_t max,
                              struct error *error);
/* "4096", "32M", "1.5GiB": powers of 1024. */
enum status text_parse_size(uint64_t *out, const char *text, struct error *error);
/* "26h", "1d12h": s, m or min (minutes), h, d, w, mo (31 days), y (366 days). */
enum status text_parse_duration(uint64_t *seconds, const char *text, struct error *error);
/* A new sentence if the duration that was given for `name` has an m that may be meant as months;
 * else NULL. */
char *text_doubt_about_minutes(const char *name, const char *text);
/* ISO 8601, a date alone too; local time unless it names an offset. */
enum status text_parse_time(int64_t *seconds, const char *text, struct error *error);
/* Likewise, but a date alone gives the last second of that day. */
enum status text_parse_time_until(int64_t *seconds, const char *text, struct error *error);

/* Makes any bytes one line of valid UTF-8 that a terminal or log shows as text: controls,
 * direction overrides and invalid bytes become \n, \t or \ooo, and a backslash is doubled.
 * g_strcompress reverses it. The caller frees the result. */
char *text_escape(const char *bytes);
