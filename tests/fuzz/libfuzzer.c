/* libFuzzer's entry points. The last argument is the corpus directory, or an input to replay. */

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerInitialize(const int *count, char ***arguments)
{
    const char *corpus = (*arguments)[*count - 1];
    g_autoptr(GPtrArray) seeds = fuzz_seeds();
    for (guint i = 0; i < seeds->len && g_file_test(corpus, G_FILE_TEST_IS_DIR); i++) {
        const GByteArray *seed = seeds->pdata[i];
        g_autofree char *path = g_strdup_printf("%s/seed-%u", corpus, i);
        if (!g_file_set_contents(path, (const char *)seed->data, seed->len, NULL))
            g_error("cannot write %s", path);
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    fuzz_one(bytes, size);
    return 0;
}
