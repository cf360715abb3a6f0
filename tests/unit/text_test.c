#include "base/text.h"
#include "base/units.h"
#include "tests/support/suite.h"

struct example {
    const char *text;
    uint64_t value;
};

typedef enum status parser(uint64_t *out, const char *text, struct error *error);

static void assert_parses(parser *parse, const struct example *good, const char *const *bad)
{
    uint64_t value;
    for (; good->text; good++) {
        ASSERT_OK(parse(&value, good->text, &suite_error));
        ck_assert_msg(value == good->value, "%s", good->text);
    }
    for (; *bad; bad++)
        ASSERT_FAILS(parse(&value, *bad, &suite_error), STATUS_USAGE, "write it like");
}

START_TEST(sizes_are_powers_of_1024)
{
    static const struct example good[] = {
        {"4096", 4096}, {"32M", 32 * MIB}, {"2g", 2 * GIB}, {"1.5 KiB", 1536}, {0}};
    static const char *const bad[] = {"", "M", "-1", "1X", "1MM", "8E", "1e3", "0x10", NULL};
    assert_parses(text_parse_size, good, bad);
    ck_assert_str_eq(text_size(1023).text, "1023 B");
    ck_assert_str_eq(text_size(MIB - 1).text, "1.0 MiB");
    ck_assert_str_eq(text_size(UINT64_MAX).text, "16.0 EiB");
}
END_TEST

START_TEST(durations_need_a_unit)
{
    static const struct example good[] = {
        {"26h", 93600}, {"90m", 5400}, {"1d12h", 129600}, {"1mo", 31 * 86400}, {0}};
    static const char *const bad[] = {"", "26", "h", "-1h", "1x", "1h30", "99999999y", NULL};
    assert_parses(text_parse_duration, good, bad);
    ck_assert_str_eq(text_duration(0.42).text, "0.42 s");
    ck_assert_str_eq(text_duration(93600).text, "26h");
    ck_assert_str_eq(text_duration(76 * 3600).text, "3d 4h");
}
END_TEST

static enum status parse_time(uint64_t *out, const char *text, struct error *error)
{
    return text_parse_time((int64_t *)out, text, error);
}

START_TEST(times_are_local_unless_they_name_an_offset)
{
    g_setenv("TZ", "UTC-1", true);
    static const struct example good[] = {{"1970-01-02T00:00:00Z", 86400},
                                          {"1970-01-02T02:00+02:00", 86400},
                                          {"1970-01-02", 82800},
                                          {0}};
    static const char *const bad[] = {"", "yesterday", "2026-02-30", "2026-01-01T25:00", NULL};
    assert_parses(parse_time, good, bad);
    ck_assert_str_eq(text_time(86400).text, "1970-01-02T00:00:00Z");
}
END_TEST

START_TEST(escaped_bytes_are_one_harmless_line_that_can_be_reversed)
{
    g_autofree char *shown = text_escape("é\n\033[2J\\\377");
    ck_assert_str_eq(shown, "é\\n\\033[2J\\\\\\377");
    for (uint64_t seed = 0; seed < 500; seed++) {
        g_autofree uint8_t *random = suite_random_bytes(40, seed);
        g_autofree char *name = g_strndup((char *)random, 40);
        g_autofree char *escaped = text_escape(name);
        g_autofree char *back = g_strcompress(escaped);
        ck_assert(g_utf8_validate(escaped, -1, NULL) && !strpbrk(escaped, "\n\r\033\177"));
        ck_assert_str_eq(back, name);
    }
}
END_TEST

SUITE("text", sizes_are_powers_of_1024, durations_need_a_unit,
      times_are_local_unless_they_name_an_offset,
      escaped_bytes_are_one_harmless_line_that_can_be_reversed)
