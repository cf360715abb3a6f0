#include "chunks/move/repack.h"

#include "pool/container/builder.h"
#include "pool/container/frame.h"

/* Upper bounds on what the format adds to the chunks' own bytes. */
enum {
    IMAGE_OVERHEAD = 128,
    FRAME_OVERHEAD = 32,
    CHUNK_OVERHEAD = 44,
};

struct repack {
    struct builder *builder;
    int level;
    bool overflowed;
    uint32_t count;
    uint64_t size_bound; /* of the image, but for the bytes in `draft` */
    struct frame_draft draft;
};

struct repack *repack_new(struct repo *repo, enum container_kind kind)
{
    AUTO(catalog) *catalog = repo_catalog(repo);
    struct repack *repack = g_new0(struct repack, 1);
    repack->builder = builder_new(kind, pool_key(repo_pool(repo)));
    repack->level = (int)catalog->settings.compression;
    repack->size_bound = IMAGE_OVERHEAD + FRAME_OVERHEAD;
    return repack;
}

static void close_frame(struct repack *repack)
{
    struct frame_draft *draft = &repack->draft;
    if (draft->count == 0)
        return;
    frame_draft_compress(draft, repack->level);
    repack->overflowed |= !builder_add_frame(repack->builder, draft->chunks, draft->count,
                                             frame_draft_bytes(draft), draft->size);
    repack->size_bound += draft->size + FRAME_OVERHEAD;
    draft->count = draft->raw_size = 0;
}

void repack_add(struct repack *repack, const struct chunk_entry *chunk, const uint8_t *bytes)
{
    repack->count++;
    repack->size_bound += builder_entry_bound(chunk);
    if (frame_draft_add(&repack->draft, chunk, bytes))
        close_frame(repack);
}

enum status repack_move(struct repack *repack, struct chunk_reader *reader,
                        struct chunk_address address, struct error *error)
{
    struct chunk chunk;
    TRY(chunk_reader_read_stored(reader, address, &chunk, error));
    repack_add(repack, &chunk.entry, chunk.bytes);
    return STATUS_OK;
}

bool repack_has_room(struct repack *repack, uint32_t length, uint64_t size)
{
    uint64_t most = MIN(size, CONTAINER_SIZE_MAX), wanted = length + CHUNK_OVERHEAD;
    if (repack->size_bound + repack->draft.raw_size + wanted > most)
        close_frame(repack);
    return repack->count < CONTAINER_CHUNKS_MAX &&
           repack->size_bound + repack->draft.raw_size + wanted <= most;
}

enum status repack_finish(const uint8_t **image, struct repack *repack, container_id id,
                          struct container_record *record, struct error *error)
{
    close_frame(repack);
    *image = repack->overflowed ? NULL : builder_finish(repack->builder, id, record);
    return *image ? builder_check(repack->builder, record, NULL, error) : STATUS_OK;
}

void repack_free(struct repack *repack)
{
    if (!repack)
        return;
    builder_free(repack->builder);
    g_free(repack);
}
