#include "base/units.h"
#include "pool/container/builder.h"
#include "pool/container/frame.h"
#include "pool/container/packer.h"
#include "tests/support/bare_pool.h"

static enum status allocate(void *context, container_id *id, struct error *error)
{
    (void)context, (void)error;
    static container_id last;
    *id = ++last;
    return STATUS_OK;
}

static struct packer *new_packer(struct bare_pool *bare, struct placement *placement, int level)
{
    struct packer_options options = {
        .compression = level, .data = 2, .parity = 1, .least_parity = 1, .allocate = allocate};
    return packer_new(bare->pool, placement, &options);
}

static enum status add_chunks(struct packer *packer, const uint8_t *bytes, size_t count,
                              uint32_t length)
{
    for (size_t i = 0; i < count; i++) {
        struct chunk_entry chunk = bare_pool_chunk(bytes + i * length, length);
        TRY(packer_add(packer, &chunk, bytes + i * length, &suite_error));
    }
    return STATUS_OK;
}

static const struct container_record *record_at(const struct packer *packer, guint index)
{
    return &g_array_index(packer_records(packer), struct container_record, index);
}

/* Takes over `bytes`, and returns the size of the first of the two containers that they make. */
static uint32_t assert_round_trip(uint8_t *bytes, size_t count, uint32_t length, int level)
{
    AUTO(bare_pool) *bare = bare_pool_new(3);
    AUTO(placement) *placement = placement_new(bare->pool, 1);
    AUTO(packer) *packer = new_packer(bare, placement, level);
    ASSERT_OK(add_chunks(packer, bytes, count, length));
    ASSERT_OK(packer_flush(packer, &suite_error));
    ck_assert_uint_eq(packer_records(packer)->len, 2);
    uint64_t ordinal = 0;
    for (guint i = 0; i < 2; i++) {
        AUTO(container) *container = NULL;
        struct stripe_health health;
        ASSERT_OK(stripe_read(&container, bare->pool, record_at(packer, i), &health, &suite_error));
        AUTO(frame_cursor) *cursor = frame_cursor_new(container);
        for (uint32_t left = container->chunk_count; left > 0; left--, ordinal++) {
            struct chunk_address address = packer_address(packer, ordinal);
            const uint8_t *found;
            ASSERT_OK(frame_cursor_chunk(cursor, address.number, &found, &suite_error));
            ck_assert(address.container == container->id &&
                      memcmp(found, bytes + ordinal * length, length) == 0);
        }
    }
    ck_assert_uint_eq(ordinal, count);
    g_free(bytes);
    return record_at(packer, 0)->size;
}

START_TEST(every_chunk_is_found_at_its_address)
{
    ck_assert_uint_gt(assert_round_trip(suite_random_bytes(5 * MIB, 1), 640, 8192, 3),
                      CONTAINER_SIZE_MAX - 2 * 8192);
    assert_round_trip(suite_text_bytes(16 * MIB, 2), 256, CHUNK_SIZE_MAX, 1);
    assert_round_trip(suite_text_bytes(MIB, 3), CONTAINER_CHUNKS_MAX + 1, 3, 0);
}
END_TEST

START_TEST(a_container_gets_the_most_parity_that_its_chunks_need)
{
    AUTO(bare_pool) *bare = bare_pool_new(4);
    AUTO(placement) *placement = placement_new(bare->pool, 1);
    AUTO(packer) *packer = new_packer(bare, placement, 0);
    static const unsigned needs[2][3] = {{1, 2, 1}, {1, 1, 1}};
    for (guint i = 0; i < 2; i++) {
        for (size_t chunk = 0; chunk < 3; chunk++) {
            packer_set_parity(packer, needs[i][chunk]);
            ASSERT_OK(add_chunks(packer, (const uint8_t *)"x", 1, 1));
        }
        ASSERT_OK(packer_flush(packer, &suite_error));
        ck_assert_uint_eq(record_at(packer, i)->parity, needs[i][1]);
    }
}
END_TEST

START_TEST(a_failed_write_is_reported_and_discarding_leaves_nothing)
{
    AUTO(bare_pool) *bare = bare_pool_new(3);
    AUTO(placement) *placement = placement_new(bare->pool, 1);
    AUTO(packer) *packer = new_packer(bare, placement, 0);
    ASSERT_OK(add_chunks(packer, (const uint8_t *)"ab", 2, 1));
    ASSERT_OK(packer_flush(packer, &suite_error));
    ck_assert_uint_eq(bare_pool_fragments(bare), 3);
    faulty_set_capacity(bare->faulty, bare_pool_location(2), 0);
    ASSERT_OK(add_chunks(packer, (const uint8_t *)"c", 1, 1));
    ASSERT_FAILS(packer_flush(packer, &suite_error), STATUS_NO_SPACE, "disk2");
    packer_discard(packer);
    ck_assert_uint_eq(bare_pool_fragments(bare), 0);
}
END_TEST

START_TEST(a_chunk_that_changed_after_it_was_hashed_is_never_written)
{
    for (int level = 0; level < 2; level++) {
        AUTO(bare_pool) *bare = bare_pool_new(3);
        AUTO(placement) *placement = placement_new(bare->pool, 1);
        AUTO(packer) *packer = new_packer(bare, placement, level);
        g_autofree uint8_t *bytes = suite_text_bytes(8192, 4);
        struct chunk_entry chunk = bare_pool_chunk(bytes, 8192);
        bytes[100] ^= 1;
        ASSERT_OK(packer_add(packer, &chunk, bytes, &suite_error));
        ASSERT_FAILS(packer_flush(packer, &suite_error), STATUS_IO, "memory");
        ck_assert_uint_eq(bare_pool_fragments(bare), 0);
    }
}
END_TEST

/* Between the check and the fragments' checksums only the stamp can notice. */
static void assert_every_flip_is_caught(const struct key *key)
{
    AUTO(bare_pool) *bare = bare_pool_new(3);
    AUTO(placement) *placement = placement_new(bare->pool, 1);
    AUTO(builder) *builder = builder_new(CONTAINER_CONTENT, key);
    const uint8_t *bytes = (const uint8_t *)"two frames, each of one chunk";
    for (size_t i = 0; i < 2; i++) {
        struct chunk_entry chunk = bare_pool_chunk(bytes + 10 * i, 10);
        ck_assert(builder_add_frame(builder, &chunk, 1, bytes + 10 * i, 10));
    }
    struct container_record record = {.data = 2, .parity = 1};
    uint8_t *image = (uint8_t *)builder_finish(builder, 1, &record);
    for (uint32_t at = 0; at < record.size; at++) {
        image[at] ^= (uint8_t)(1U << at % 8);
        ASSERT_FAILS(
            builder_check(builder, &record, at % 2 ? pool_cpu(bare->pool) : NULL, &suite_error),
            STATUS_IO, "memory");
        ASSERT_FAILS(stripe_write(bare->pool, placement, &record, image, 1, &suite_error),
                     STATUS_IO, "memory");
        image[at] ^= (uint8_t)(1U << at % 8);
    }
    ck_assert_uint_eq(bare_pool_fragments(bare), 0);
    ASSERT_OK(builder_check(builder, &record, pool_cpu(bare->pool), &suite_error));
    ASSERT_OK(stripe_write(bare->pool, placement, &record, image, 1, &suite_error));
}

START_TEST(a_bit_that_flips_anywhere_in_a_finished_image_is_never_written)
{
    assert_every_flip_is_caught(NULL);
    assert_every_flip_is_caught(&(struct key){{42}});
}
END_TEST

SUITE("packer", a_chunk_that_changed_after_it_was_hashed_is_never_written,
      a_bit_that_flips_anywhere_in_a_finished_image_is_never_written,
      every_chunk_is_found_at_its_address, a_container_gets_the_most_parity_that_its_chunks_need,
      a_failed_write_is_reported_and_discarding_leaves_nothing)
