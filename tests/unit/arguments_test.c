#include "base/crypto/password.h"
#include "base/io/file.h"
#include "ops/operation.h"
#include "tests/support/suite.h"

#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

START_TEST(any_bytes_pass_through_json_unchanged)
{
    static const uint8_t alphabet[] = {'a',  '\n', 0x80, 0xa0, 0xbe, 0xbf,
                                       0xc3, 0xed, 0xee, 0xf4, 0xff};
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    for (int round = 0; round < 5000; round++) {
        char bytes[7] = "";
        for (size_t i = 0; i + 1 < sizeof bytes; i++)
            bytes[i] = (char)alphabet[g_rand_int_range(random, 0, sizeof alphabet)];
        g_autoptr(json_t) text = value_text(bytes);
        g_autofree char *back = value_bytes(text);
        ck_assert_str_eq(back, bytes);
    }
    g_autoptr(json_t) plain = value_text("caf\xc3\xa9\\");
    ck_assert_str_eq(json_string_value(plain), "caf\xc3\xa9\\");
}
END_TEST

static const struct argument table[] = {
    {"cache", ARG_SIZE, .fallback = "1M", .words = WORDS("off")},
    {"keep_last", ARG_NUMBER, .most = 9},
    {"dry_run", .type = ARG_SWITCH},
    {.include = ARGUMENTS({"paths", ARG_TEXT, .repeats = true})},
    {0},
};

static struct call call;

static enum status parse(const char *text)
{
    arguments_free((struct arguments *)call.values);
    g_autoptr(json_t) given = json_loads(text, 0, NULL);
    struct arguments *values;
    enum status status = arguments_parse(&values, table, given, false, &suite_error);
    call.values = values;
    return status;
}

START_TEST(a_value_may_be_text_or_of_its_own_type)
{
    ASSERT_OK(parse("{\"cache\": \"2K\", \"keep_last\": 5, \"dry_run\": true, \"paths\": \"a\"}"));
    ck_assert_uint_eq(arguments_count(&call, "cache"), 2048);
    ck_assert_uint_eq(arguments_count(&call, "keep_last"), 5);
    ck_assert(arguments_flag(&call, "dry_run"));
    ck_assert_str_eq(arguments_list(&call, "paths")[0], "a");
    ASSERT_OK(parse("{\"cache\": \"off\", \"dry_run\": \"false\"}"));
    ck_assert(arguments_is(&call, "cache", "off") && !arguments_flag(&call, "dry_run"));
}
END_TEST

START_TEST(what_is_absent_or_null_has_its_default)
{
    ASSERT_OK(parse("{\"cache\": null}"));
    ck_assert(!arguments_has(&call, "cache") && !arguments_list(&call, "paths")[0]);
    ck_assert_uint_eq(arguments_count(&call, "cache"), 1 << 20);
    ck_assert_uint_eq(arguments_count_or(&call, "keep_last", 7), 7);
}
END_TEST

START_TEST(a_value_of_the_wrong_shape_is_refused_by_name)
{
    ASSERT_FAILS(parse("{\"keep_last\": [1]}"), STATUS_USAGE, "--keep-last");
    ASSERT_FAILS(parse("{\"keep_last\": 10}"), STATUS_USAGE, "from 0 to 9");
    ASSERT_FAILS(parse("{\"paths\": [1]}"), STATUS_USAGE, "text");
    ASSERT_FAILS(parse("{\"dry_run\": \"maybe\"}"), STATUS_USAGE, "--dry-run");
}
END_TEST

START_TEST(reading_an_undeclared_argument_ends_the_program)
{
    ASSERT_OK(parse("{}"));
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        close(STDERR_FILENO);
        arguments_count(&call, "keep_lats");
        _exit(0);
    }
    int outcome;
    ck_assert(waitpid(child, &outcome, 0) == child && outcome != 0);
}
END_TEST

START_TEST(a_limited_caller_does_not_learn_of_other_streams)
{
    AUTO(catalog) *catalog = catalog_new();
    catalog_ensure_stream(catalog, "payroll");
    struct call limited = {.streams = "web-*"};
    struct stream *stream;
    ASSERT_FAILS(arguments_find_stream(&stream, &limited, catalog, "payroll", &suite_error),
                 STATUS_DENIED, "web-*");
    ASSERT_FAILS(arguments_find_stream(&stream, &limited, catalog, "web-1", &suite_error),
                 STATUS_NOT_FOUND, "web-1");
    ck_assert_ptr_null(strstr(suite_error.message, "payroll"));
}
END_TEST

static enum status password_in(char **out, const char *bytes, size_t size)
{
    ASSERT_OK(file_replace(suite_path("password"), bytes, size, &suite_error));
    return password_lookup(out, suite_path("password"), "UNUSED", NULL, &suite_error);
}

#define BYTES(literal) literal, sizeof literal - 1

START_TEST(a_password_file_reads_the_same_however_it_was_saved)
{
    static const struct {
        const char *bytes;
        size_t size;
    } files[] = {{BYTES("p \xc3\xa4")},
                 {BYTES("p \xc3\xa4\nsecond line\n")},
                 {BYTES("\xef\xbb\xbfp \xc3\xa4\r\n")},
                 {BYTES("\xff\xfep\0 \0\xe4\0\r\0\n\0")},
                 {BYTES("\xfe\xff\0p\0 \0\xe4")}};
    for (size_t i = 0; i < G_N_ELEMENTS(files); i++) {
        g_autofree char *password = NULL;
        ASSERT_OK(password_in(&password, files[i].bytes, files[i].size));
        ck_assert_str_eq(password, "p \xc3\xa4");
    }
    char *none;
    ASSERT_FAILS(password_in(&none, BYTES("\nsecond line")), STATUS_DENIED, "first line");
    ASSERT_FAILS(password_in(&none, BYTES("p\0w\0\n\0")), STATUS_DENIED, "first line");
}
END_TEST

SUITE("arguments", what_is_absent_or_null_has_its_default,
      reading_an_undeclared_argument_ends_the_program, any_bytes_pass_through_json_unchanged,
      a_value_may_be_text_or_of_its_own_type, a_value_of_the_wrong_shape_is_refused_by_name,
      a_limited_caller_does_not_learn_of_other_streams,
      a_password_file_reads_the_same_however_it_was_saved)
