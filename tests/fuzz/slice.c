/* Runs a fuzz target as a Check suite, with any compiler: its seeds, and seeded changes to them. */

#include "base/random.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/suite.h"

enum {
    ROUNDS = 3000
};

static void mutate(GByteArray *input, uint64_t *random)
{
    guint at = (guint)(random_next(random) % input->len);
    uint64_t choice = random_next(random);
    if (choice % 8 == 0)
        g_byte_array_set_size(input, at);
    else if (choice % 8 == 1)
        g_byte_array_remove_index(input, at);
    else if (choice % 8 == 2)
        memset(input->data + at, 0xff, MIN(input->len - at, 1 + (choice >> 8) % 9));
    else
        input->data[at] = (uint8_t)(choice >> 8);
}

START_TEST(no_change_to_a_valid_input_breaks_the_parser)
{
    g_autoptr(GPtrArray) seeds = fuzz_seeds();
    ck_assert_uint_gt(seeds->len, 0);
    uint64_t random = 1;
    for (guint round = 0; round < ROUNDS; round++) {
        const GByteArray *seed = seeds->pdata[round % seeds->len];
        g_autoptr(GByteArray) input =
            g_byte_array_append(g_byte_array_new(), seed->data, seed->len);
        for (guint left = round / seeds->len % 4; left > 0 && input->len > 0; left--)
            mutate(input, &random);
        /* An exact copy, so that a sanitizer sees a read past the end. */
        g_autofree uint8_t *bytes = g_memdup2(input->data, input->len);
        fuzz_one(bytes ? bytes : seed->data, input->len);
    }
}
END_TEST

SUITE("fuzz slice", no_change_to_a_valid_input_breaks_the_parser)
