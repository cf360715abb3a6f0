#include "base/crypto/digest_many.h"
#include "base/random.h"
#include "tests/support/suite.h"

/* Each message has an allocation of its own, so that ASan sees a read past its end. Without
 * `lanes`, the choice is left to digest_many. */
static void assert_like_libcrypto(const struct sha256_lanes *lanes, const size_t *sizes,
                                  size_t count)
{
    g_autofree struct digest_message *messages = g_new(struct digest_message, count);
    g_autofree struct fingerprint *found = g_new0(struct fingerprint, count);
    for (size_t i = 0; i < count; i++)
        messages[i] = (struct digest_message){suite_random_bytes(sizes[i], i), sizes[i], &found[i]};
    if (lanes)
        digest_many_in(lanes, messages, count);
    else
        digest_many(messages, count);
    for (size_t i = 0; i < count; i++) {
        struct fingerprint expected;
        digest_of(messages[i].bytes, sizes[i], &expected);
        ck_assert_msg(digest_equal(&found[i], &expected), "%zu bytes, message %zu of %zu", sizes[i],
                      i, count);
        g_free((void *)messages[i].bytes);
    }
}

static void assert_any_number_of_chunks(const struct sha256_lanes *lanes)
{
    uint64_t seed = 1;
    size_t sizes[40] = {0};
    for (size_t count = 0; count <= G_N_ELEMENTS(sizes); count++) {
        for (size_t i = 0; i < count; i++)
            sizes[i] = random_next(&seed) % (i % 3 == 0 ? 70000 : 300);
        assert_like_libcrypto(lanes, sizes, count);
    }
}

static void assert_sound(const struct sha256_lanes *lanes)
{
    for (size_t first = 0; first < 131; first++)
        for (size_t second = 0; second < 131; second++)
            assert_like_libcrypto(lanes, (size_t[]){first, second}, 2);
    assert_any_number_of_chunks(lanes);
}

START_TEST(the_sha_instructions_hash_as_libcrypto_does)
{
    SKIP_UNLESS(sha256_sha_ni(), "this CPU has no SHA instructions");
    assert_sound(sha256_sha_ni());
}
END_TEST

START_TEST(avx512_hashes_as_libcrypto_does)
{
    SKIP_UNLESS(sha256_avx512(), "this CPU has no AVX-512");
    assert_sound(sha256_avx512());
}
END_TEST

START_TEST(avx2_hashes_as_libcrypto_does)
{
    SKIP_UNLESS(sha256_avx2(), "this CPU has no AVX2");
    assert_sound(sha256_avx2());
}
END_TEST

START_TEST(whatever_is_chosen_hashes_as_libcrypto_does)
{
    assert_any_number_of_chunks(NULL);
}
END_TEST

SUITE("digest", the_sha_instructions_hash_as_libcrypto_does, avx512_hashes_as_libcrypto_does,
      avx2_hashes_as_libcrypto_does, whatever_is_chosen_hashes_as_libcrypto_does)
