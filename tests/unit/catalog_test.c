/* The catalog's records as values: their bytes, their limits and the rules computed from them. */
#include "catalog/manifest/manifest.h"
#include "catalog/model/demand.h"
#include "catalog/setup/config.h"
#include "catalog/setup/create.h"
#include "catalog/store/page.h"
#include "catalog/store/root.h"
#include "tests/support/suite.h"

#include <math.h>

static struct catalog *sample_catalog(void)
{
    struct catalog *catalog = catalog_new();
    catalog->settings = (struct repo_settings){6, 1, 3, DISK_FAILURE_DEFAULT};
    catalog->next_disk = 3;
    g_array_append_vals(catalog->disks, &((struct pool_member){2, true, "/mnt/b"}), 1);
    catalog_ensure_stream(catalog, "web")->settings.severity = INFINITY;
    struct stream *stream = catalog_ensure_stream(catalog, "db");
    stream->next_version = 10;
    stream->settings.max_age = MAX_AGE_OFF;
    stream->settings.delta = DELTA_OFF;
    g_array_append_vals(catalog->tokens, &(struct token){.quota = 5}, 1);
    for (uint64_t number = 3; number < 10; number += 3) {
        struct version version = {.number = number,
                                  .time = -86400,
                                  .bytes = 1000 / number,
                                  .token = UINT64_MAX - number,
                                  .sources = 2,
                                  .empty_sources = 1,
                                  .collapsed = number == 9,
                                  .before_collapse = number == 6,
                                  .comment = number == 6 ? g_intern_string("upgrade") : NULL};
        g_array_append_val(stream->versions, version);
    }
    return catalog;
}

START_TEST(a_root_comes_back_as_it_was_and_no_prefix_of_it_does)
{
    AUTO(catalog) *catalog = sample_catalog();
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    root_encode(catalog, bytes);
    AUTO(catalog) *back = NULL;
    for (guint size = 0; size < bytes->len; size++)
        ASSERT_FAILS(root_decode(&back, FORMAT_VERSION, bytes->data, size, &suite_error),
                     STATUS_CORRUPT, "malformed");
    ASSERT_OK(root_decode(&back, FORMAT_VERSION, bytes->data, bytes->len, &suite_error));
    ck_assert_mem_eq(&back->settings, &catalog->settings, sizeof back->settings);
    ck_assert_mem_eq(back->disks->data, catalog->disks->data, sizeof(struct pool_member));
    ck_assert_mem_eq(catalog_stream(back, "db")->versions->data,
                     catalog_stream(catalog, "db")->versions->data, 3 * sizeof(struct version));
    ck_assert(isinf(catalog_stream(back, "web")->settings.severity));
    ck_assert_mem_eq(&catalog_stream(back, "db")->settings,
                     &catalog_stream(catalog, "db")->settings, sizeof(struct stream_settings));
    ck_assert_uint_eq(g_array_index(back->tokens, struct token, 0).quota, 5);
}
END_TEST

START_TEST(a_root_whose_version_number_could_be_given_again_is_malformed)
{
    AUTO(catalog) *catalog = sample_catalog();
    catalog_stream(catalog, "db")->next_version = 9;
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    root_encode(catalog, bytes);
    AUTO(catalog) *back = NULL;
    ASSERT_FAILS(root_decode(&back, FORMAT_VERSION, bytes->data, bytes->len, &suite_error),
                 STATUS_CORRUPT, "");
}
END_TEST

START_TEST(a_version_that_is_not_there_is_told_from_one_that_was_forgotten)
{
    AUTO(catalog) *catalog = sample_catalog();
    struct stream *stream;
    struct version *version;
    ASSERT_FAILS(catalog_find_stream(&stream, catalog, "wbe", &suite_error), STATUS_NOT_FOUND,
                 "db, web");
    ASSERT_OK(catalog_find_stream(&stream, catalog, "db", &suite_error));
    ASSERT_FAILS(catalog_find_version(&version, stream, 4, &suite_error), STATUS_NOT_FOUND,
                 "forgotten");
    ASSERT_FAILS(catalog_find_version(&version, stream, 10, &suite_error), STATUS_NOT_FOUND,
                 "not exist");
    ASSERT_OK(catalog_find_version(&version, stream, 0, &suite_error));
    ck_assert_uint_eq(version->number, 9);
    size_t index;
    ck_assert_uint_eq(catalog_versions_between(stream, 4, UINT64_MAX, &index), 2);
    ck_assert_uint_eq(index, 1);
}
END_TEST

START_TEST(names_that_could_be_paths_or_flags_are_refused)
{
    static const char *const bad[] = {"",   "../x", "a/b", "-r",    ".a",      "a b",
                                      "a@", "a@0",  "a@x", "a@1@2", "\xc3\xa9"};
    char name[STREAM_NAME_MAX + 1];
    uint64_t number;
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
        ASSERT_FAILS(catalog_parse_spec(name, &number, bad[i], &suite_error), STATUS_USAGE, "");
    ASSERT_OK(catalog_parse_spec(name, &number, "db-1.main_2@42", &suite_error));
    ck_assert_str_eq(name, "db-1.main_2");
    ck_assert_uint_eq(number, 42);
}
END_TEST

START_TEST(a_page_holds_only_its_own_containers)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct container_record));
    struct container_record record = {4097, 0xdeadbeef, 900, 80, 2, 1500, 1, 0, 2, 1, {3, 1, 1023}};
    g_array_append_val(records, record);
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    page_encode(records, bytes);
    g_autoptr(GArray) back = NULL;
    ASSERT_FAILS(page_decode(&back, 0, bytes->data, bytes->len, &suite_error), STATUS_CORRUPT, "");
    ASSERT_OK(page_decode(&back, 1, bytes->data, bytes->len, &suite_error));
    ck_assert_uint_eq(back->len, 1);
    ck_assert_mem_eq(back->data, &record, sizeof record);
}
END_TEST

START_TEST(a_page_with_an_unknown_flag_is_refused)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct container_record));
    struct container_record record = {1, 0, 900, 80, .flags = RECORD_FLAGS_ALL + 1, .data = 1};
    g_array_append_val(records, record);
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    page_encode(records, bytes);
    g_autoptr(GArray) back = NULL;
    ASSERT_FAILS(page_decode(&back, 0, bytes->data, bytes->len, &suite_error), STATUS_CORRUPT, "");
}
END_TEST

START_TEST(disks_inside_the_repository_move_with_it)
{
    struct pool_id pool = {0};
    AUTO(config) *config = config_new(&pool);
    g_ptr_array_add(config->locations, g_strdup("/a/repo/pool"));
    g_ptr_array_add(config->locations, g_strdup("/a/repository"));
    g_ptr_array_add(config->locations, g_strdup("s3://bucket/x"));
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    config_encode(config, "/a/repo", bytes);
    AUTO(config) *moved = NULL;
    ASSERT_OK(config_decode(&moved, "/b", bytes->data, bytes->len, &suite_error));
    ck_assert_str_eq(moved->locations->pdata[0], "/b/pool");
    ck_assert_str_eq(moved->locations->pdata[1], "/a/repository");
    ck_assert_str_eq(moved->locations->pdata[2], "s3://bucket/x");
}
END_TEST

START_TEST(manifest_ranges_join_where_they_touch_and_nowhere_else)
{
    AUTO(manifest) *manifest = manifest_new();
    struct manifest_entry given[] = {{9, 5, 5}, {7, 4, 6}, {9, 1, 2}, {7, 1, 3}, {7, 2, 2}};
    struct manifest_entry joined[] = {{7, 1, 6}, {9, 1, 2}, {9, 5, 5}};
    manifest_add(manifest, given, G_N_ELEMENTS(given));
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    manifest_encode(manifest, bytes);
    AUTO(manifest) *back = NULL;
    ASSERT_OK(manifest_decode(&back, bytes->data, bytes->len, &suite_error));
    ck_assert_uint_eq(back->entries->len, G_N_ELEMENTS(joined));
    ck_assert_mem_eq(back->entries->data, joined, sizeof joined);
    const struct manifest_entry *first;
    ck_assert_uint_eq(manifest_find(back, 9, &first), 2);
    ck_assert_uint_eq(manifest_find(back, 8, &first), 0);
}
END_TEST

START_TEST(the_loss_formula_gives_the_published_values)
{
    ck_assert_double_eq_tol(1 - demand_loss(6, 0, DISK_FAILURE_DEFAULT), 0.86088, 1e-5);
    ck_assert_double_eq_tol(1 - demand_loss(6, 1, DISK_FAILURE_DEFAULT), 0.98824, 1e-5);
    ck_assert_double_eq_tol(1 - demand_loss(6, 2, DISK_FAILURE_DEFAULT), 0.99924, 1e-5);
    ck_assert_double_eq_tol(demand_loss(4, 2, 0.001), 1.99550e-8, 1e-13);
}
END_TEST

START_TEST(sharing_raises_the_level_until_the_top_caps_it)
{
    struct repo_settings settings = {6, 1, 3, DISK_FAILURE_DEFAULT};
    struct stream_settings stream = catalog_default_stream_settings();
    struct demand demand = demand_of(&settings, &stream);
    ck_assert_uint_eq(demand_level(&settings, demand, 1, 4), 1);
    ck_assert_uint_eq(demand_level(&settings, demand, 2, 4), 2);
    ck_assert_uint_eq(demand_level(&settings, demand, 15, 4), 2);
    ck_assert_uint_eq(demand_level(&settings, demand, 16, 4), 3);
    ck_assert_uint_eq(demand_level(&settings, demand, 16, 2), 2);
    stream.severity = INFINITY;
    stream.reliability = 0.999;
    ck_assert_uint_eq(demand_level(&settings, demand_of(&settings, &stream), 1000, 4), 2);
}
END_TEST

START_TEST(the_default_code_suits_the_number_of_disks)
{
    const struct {
        uint64_t disks, data, parity;
    } expected[] = {{1, 1, 0}, {2, 1, 1},  {3, 2, 1},  {4, 2, 1},
                    {8, 6, 1}, {10, 8, 1}, {11, 8, 2}, {40, 8, 2}};
    struct create_options options = create_defaults();
    for (size_t i = 0; i < G_N_ELEMENTS(expected); i++) {
        options.disk_count = expected[i].disks;
        ck_assert_uint_eq(create_settings(&options).data, expected[i].data);
        ck_assert_uint_eq(create_settings(&options).parity, expected[i].parity);
    }
    options.disk_count = 8;
    options.parity = 3;
    ck_assert_uint_eq(create_settings(&options).data, 5);
}
END_TEST

SUITE("catalog", a_root_comes_back_as_it_was_and_no_prefix_of_it_does,
      a_root_whose_version_number_could_be_given_again_is_malformed,
      a_version_that_is_not_there_is_told_from_one_that_was_forgotten,
      names_that_could_be_paths_or_flags_are_refused, a_page_holds_only_its_own_containers,
      a_page_with_an_unknown_flag_is_refused, disks_inside_the_repository_move_with_it,
      manifest_ranges_join_where_they_touch_and_nowhere_else,
      the_loss_formula_gives_the_published_values, sharing_raises_the_level_until_the_top_caps_it,
      the_default_code_suits_the_number_of_disks)
