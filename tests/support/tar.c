#include "tests/support/tar.h"

#include "tests/support/suite.h"

#include <archive.h>
#include <archive_entry.h>

static la_ssize_t append(struct archive *archive, void *tar, const void *bytes, size_t size)
{
    (void)archive;
    g_byte_array_append(tar, bytes, (guint)size);
    return (la_ssize_t)size;
}

GByteArray *tar_of(const struct iovec *contents, size_t count)
{
    GByteArray *tar = g_byte_array_new();
    struct archive *archive = archive_write_new();
    archive_write_set_format_ustar(archive);
    ck_assert_int_eq(archive_write_open(archive, tar, NULL, append, NULL), ARCHIVE_OK);
    for (size_t i = 0; i < count; i++) {
        g_autofree char *name = g_strdup_printf("%zu", i);
        struct archive_entry *entry = archive_entry_new();
        archive_entry_set_pathname(entry, name);
        archive_entry_set_mode(entry, AE_IFREG | 0644);
        archive_entry_set_size(entry, (la_int64_t)contents[i].iov_len);
        ck_assert_int_eq(archive_write_header(archive, entry), ARCHIVE_OK);
        archive_write_data(archive, contents[i].iov_base, contents[i].iov_len);
        archive_entry_free(entry);
    }
    ck_assert_int_eq(archive_write_free(archive), ARCHIVE_OK);
    return tar;
}
