#include "base/codec.h"
#include "tests/support/bare_pool.h"

static void set_label(struct bare_pool *bare, unsigned number, unsigned copy, GBytes *bytes)
{
    faulty_set(bare->faulty, bare_pool_location(number), label_names[copy], bytes);
}

static GBytes *get_label(struct bare_pool *bare, unsigned number)
{
    return faulty_get(bare->faulty, bare_pool_location(number), label_names[0]);
}

static void assert_missing(struct bare_pool *bare, disk_number number, const char *why)
{
    ASSERT_OK(pool_probe(bare->pool, &suite_error));
    ck_assert_ptr_null(pool_disk(bare->pool, number));
    g_autofree char *missing = pool_describe_missing(bare->pool);
    ck_assert_msg(strstr(missing, why), "%s", missing);
}

START_TEST(either_copy_of_the_label_is_enough)
{
    g_autoptr(GBytes) garbage = g_bytes_new_static("garbage", 7);
    for (unsigned copy = 0; copy < LABEL_COPIES; copy++) {
        AUTO(bare_pool) *bare = bare_pool_new(1);
        set_label(bare, 1, copy, garbage);
        ASSERT_OK(pool_probe(bare->pool, &suite_error));
        ck_assert_ptr_nonnull(pool_disk(bare->pool, 1));
        set_label(bare, 1, !copy, NULL);
        assert_missing(bare, 1, "damaged");
        set_label(bare, 1, copy, NULL);
        assert_missing(bare, 1, "is the disk mounted?");
    }
}
END_TEST

START_TEST(a_disk_of_another_pool_counts_as_missing)
{
    AUTO(bare_pool) *bare = bare_pool_new(2);
    ASSERT_OK(label_write(pool_disk(bare->pool, 2), &(struct label){{{2}}, 2}, &suite_error));
    assert_missing(bare, 2, "another pool");
    ck_assert_uint_eq(pool_writable_count(bare->pool), 1);
}
END_TEST

START_TEST(disks_are_known_by_label_and_not_by_place)
{
    AUTO(bare_pool) *bare = bare_pool_new(2);
    struct disk *first_place = pool_disk(bare->pool, 1);
    g_autoptr(GBytes) first = get_label(bare, 1);
    g_autoptr(GBytes) second = get_label(bare, 2);
    set_label(bare, 1, 0, second);
    set_label(bare, 2, 0, first);
    ASSERT_OK(pool_probe(bare->pool, &suite_error));
    ck_assert_ptr_eq(pool_disk(bare->pool, 2), first_place);
    ck_assert_uint_eq(pool_writable_count(bare->pool), 2);
}
END_TEST

START_TEST(only_a_blank_location_can_become_a_disk)
{
    AUTO(bare_pool) *bare = bare_pool_new(1);
    const char *spare = bare_pool_location(2);
    ASSERT_OK(pool_check_blank(bare->pool, spare, &suite_error));
    ASSERT_FAILS(pool_check_blank(bare->pool, bare_pool_location(1), &suite_error), STATUS_EXISTS,
                 "already a disk");
    g_autoptr(GBytes) photo = g_bytes_new_static("photo", 5);
    faulty_set(bare->faulty, spare, "label.b.0-0badf00d.tmp", photo);
    ASSERT_OK(pool_check_blank(bare->pool, spare, &suite_error));
    faulty_set(bare->faulty, spare, "holiday.jpg", photo);
    ASSERT_FAILS(pool_check_blank(bare->pool, spare, &suite_error), STATUS_REFUSED, "holiday.jpg");
}
END_TEST

START_TEST(a_label_of_a_newer_format_is_refused_whatever_follows_its_version)
{
    AUTO(bare_pool) *bare = bare_pool_new(2);
    GByteArray *label = g_byte_array_new();
    codec_put_bytes(label, "HARROWLB", 8);
    codec_put_fixed(label, FORMAT_VERSION + 1, 4);
    codec_put_string(label, "fields of the future");
    codec_put_crc(label);
    g_autoptr(GBytes) bytes = g_byte_array_free_to_bytes(label);
    set_label(bare, 2, 0, bytes);
    ASSERT_FAILS(pool_probe(bare->pool, &suite_error), STATUS_REFUSED, "install a newer Harrow");
}
END_TEST

SUITE("label", either_copy_of_the_label_is_enough, a_disk_of_another_pool_counts_as_missing,
      disks_are_known_by_label_and_not_by_place, only_a_blank_location_can_become_a_disk,
      a_label_of_a_newer_format_is_refused_whatever_follows_its_version)
