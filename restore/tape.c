#include "restore/tape.h"

#include "catalog/recipe.h"
#include "formats/decompressor.h"
#include "formats/tar_block.h"
#include "restore/reader.h"

enum {
    PIECE_SIZE = 256 << 10,
};

static const uint8_t zeros[16 * TAR_BLOCK];

struct tape {
    struct reader *reader;
    uint64_t position;
    bool ended;

    /* For a plain tar. */
    struct recipe *recipe;
    struct recipe_cursor *stretches;
    uint64_t content_start, content_end; /* of the current stretch, in the tar */
    uint64_t content_before;             /* bytes of LANE_CONTENT in earlier stretches */

    struct decompressor *decompressor; /* for a compressed one */
};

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
        self->decompressor = decompressor_new((enum input_kind)version->input);
    }
    *out = g_steal_pointer(&self);
    return STATUS_OK;
}

static enum status read_compressed(struct tape *self, const uint8_t **bytes, size_t *size,
                                   struct error *error)
{
    while (*size == 0) {
        if (decompressor_is_hungry(self->decompressor)) {
            TRY(reader_next(self->reader, PIECE_SIZE, bytes, size, error));
            if (*size == 0)
                return decompressor_finish(self->decompressor, error);
            decompressor_give(self->decompressor, *bytes, *size);
        }
        TRY(decompressor_take(self->decompressor, bytes, size, error));
    }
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
        TRY((tape->decompressor ? read_compressed : read_plain)(tape, bytes, size, error));
    tape->ended = *size == 0;
    if (tape->ended) {
        *bytes = zeros;
        *size = -tape->position % TAR_BLOCK;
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
    decompressor_free(tape->decompressor);
    recipe_cursor_free(tape->stretches);
    recipe_free(tape->recipe);
    reader_free(tape->reader);
    g_free(tape);
}
