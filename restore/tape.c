#include "restore/tape.h"

#include "base/libarchive.h"
#include "catalog/recipe.h"
#include "restore/reader.h"

enum {
    PIECE_SIZE = 256 << 10,
    BLOCK_SIZE = 512,
};

static const uint8_t zeros[16 * BLOCK_SIZE];

struct tape {
    struct reader *reader;
    uint64_t position;
    bool ended;

    /* For a plain tar. */
    struct recipe *recipe;
    struct recipe_cursor *stretches;
    uint64_t content_start, content_end; /* of the current stretch, in the tar */
    uint64_t content_before;             /* bytes of LANE_CONTENT in earlier stretches */

    /* For a compressed one. */
    struct archive *filter;
    struct error failure; /* of the reader, which libarchive cannot pass on */
};

static la_ssize_t feed_filter(struct archive *filter, void *context, const void **out)
{
    (void)filter;
    struct tape *self = context;
    const uint8_t *bytes;
    size_t size;
    struct error error;
    if (reader_next(self->reader, PIECE_SIZE, &bytes, &size, &error) != STATUS_OK) {
        self->failure = error;
        return -1;
    }
    *out = bytes;
    return (la_ssize_t)size;
}

static enum status filter_failure(const struct tape *self, struct error *error)
{
    if (self->failure.status != STATUS_OK)
        return error_copy(error, &self->failure);
    return error_set(error, STATUS_BAD_INPUT,
                     "decompressing the version: %s; `harrow restore` gives its bytes as they came",
                     libarchive_problem(self->filter));
}

static enum status open_filter(struct tape *self, uint64_t input, struct error *error)
{
    static int (*const support[])(struct archive *) = {
        [INPUT_GZIP] = archive_read_support_filter_gzip,
        [INPUT_ZSTD] = archive_read_support_filter_zstd,
        [INPUT_XZ] = archive_read_support_filter_xz,
        [INPUT_BZIP2] = archive_read_support_filter_bzip2,
    };
    if (input >= G_N_ELEMENTS(support))
        return error_set(error, STATUS_REFUSED, "the version's compression is unknown");
    self->filter = archive_read_new();
    struct archive_entry *entry;
    if (support[input](self->filter) != ARCHIVE_OK ||
        archive_read_support_format_raw(self->filter) != ARCHIVE_OK ||
        archive_read_open(self->filter, self, NULL, feed_filter, NULL) != ARCHIVE_OK ||
        archive_read_next_header(self->filter, &entry) != ARCHIVE_OK)
        return filter_failure(self, error);
    return STATUS_OK;
}

enum status tape_open(struct tape **out, struct repo *repo, const struct stream *stream,
                      const struct version *version, const struct observer *observer,
                      struct error *error)
{
    AUTO(tape) *self = g_new0(struct tape, 1);
    bool plain = version->input == INPUT_TAR;
    struct reader_options options = {.view = plain ? VIEW_HEADERS : VIEW_VERSION};
    TRY(reader_open(&self->reader, repo, stream, version, &options, observer, error));
    if (plain) {
        TRY(recipe_open(&self->recipe, repo, stream, version, error));
        self->stretches = recipe_stretches(self->recipe);
    } else {
        TRY(open_filter(self, version->input, error));
    }
    *out = g_steal_pointer(&self);
    return STATUS_OK;
}

static enum status read_compressed(struct tape *self, const uint8_t **bytes, size_t *size,
                                   struct error *error)
{
    const void *block = NULL;
    la_int64_t offset;
    int result = archive_read_data_block(self->filter, &block, size, &offset);
    if (result < ARCHIVE_OK || self->failure.status != STATUS_OK)
        return filter_failure(self, error);
    *bytes = block;
    if (result == ARCHIVE_EOF)
        *size = 0;
    return STATUS_OK;
}

static enum status next_stretch(struct tape *self, struct error *error)
{
    struct stretch stretch;
    TRY(recipe_next_stretch(self->stretches, &stretch, error));
    self->content_before += self->content_end - self->content_start;
    self->content_start = self->position + stretch.header_bytes;
    self->content_end = self->content_start + stretch.content_bytes;
    return STATUS_OK;
}

static enum status read_plain(struct tape *self, const uint8_t **bytes, size_t *size,
                              struct error *error)
{
    if (self->position == self->content_end)
        TRY(next_stretch(self, error));
    /* Past the last stretch, the reader's end vouches for all the headers. */
    if (self->position == self->content_end)
        return reader_next(self->reader, 1, bytes, size, error);
    if (self->position < self->content_start)
        return reader_next(self->reader, MIN(self->content_start - self->position, PIECE_SIZE),
                           bytes, size, error);
    *bytes = zeros;
    *size = MIN(self->content_end - self->position, sizeof zeros);
    return STATUS_OK;
}

enum status tape_read(struct tape *tape, const uint8_t **bytes, size_t *size, struct error *error)
{
    *size = 0;
    if (!tape->ended)
        TRY((tape->filter ? read_compressed : read_plain)(tape, bytes, size, error));
    tape->ended = *size == 0;
    if (tape->ended) {
        *bytes = zeros;
        *size = -tape->position % BLOCK_SIZE;
    }
    tape->position += *size;
    return STATUS_OK;
}

uint64_t tape_skip(struct tape *tape, uint64_t size)
{
    if (tape->position < tape->content_start || tape->position >= tape->content_end)
        return 0;
    size = MIN(size, tape->content_end - tape->position);
    tape->position += size;
    return size;
}

struct tape_content tape_content_at(const struct tape *tape, uint64_t offset)
{
    if (offset < tape->content_start || offset > tape->content_end)
        return (struct tape_content){tape->content_before, 0};
    return (struct tape_content){tape->content_before + offset - tape->content_start,
                                 tape->content_end - offset};
}

void tape_free(struct tape *tape)
{
    if (!tape)
        return;
    archive_read_free(tape->filter);
    recipe_cursor_free(tape->stretches);
    recipe_free(tape->recipe);
    reader_free(tape->reader);
    g_free(tape);
}
