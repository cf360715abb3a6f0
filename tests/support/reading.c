#include "tests/support/reading.h"

enum status reading_open(struct reader **out, struct rig *rig, const char *stream,
                         struct reader_options options)
{
    AUTO(catalog) *catalog = repo_catalog(rig->repo);
    struct stream *found;
    TRY(catalog_find_stream(&found, catalog, stream, &suite_error));
    return reader_open(out, rig->repo, found, catalog_newest(found), &options, &rig->observer,
                       &suite_error);
}

void reading_expect(struct reader *reader, const void *bytes, size_t size)
{
    g_autofree uint8_t *buffer = g_malloc(size + 1);
    size_t count;
    ASSERT_OK(reader_read(reader, buffer, size, &count, &suite_error));
    ck_assert_uint_eq(count, size);
    ck_assert(size == 0 || memcmp(buffer, bytes, size) == 0);
}

struct reader_stats reading_expect_all(struct rig *rig, const char *stream,
                                       struct reader_options options, const void *bytes,
                                       size_t size)
{
    AUTO(reader) *reader = NULL;
    ASSERT_OK(reading_open(&reader, rig, stream, options));
    ck_assert_uint_eq(reader_size(reader), size);
    reading_expect(reader, bytes, size);
    const uint8_t *more;
    size_t count;
    ASSERT_OK(reader_next(reader, 1, &more, &count, &suite_error));
    ck_assert_uint_eq(count, 0);
    return reader_stats(reader);
}
