#include "reliability/model/walk.h"

#include "base/codec.h"
#include "restore/members/members.h"

struct lane_state {
    struct chunk_cursor *cursor;
    struct lane_chunk last;
    GArray *passed; /* the sites of the run's chunks so far */
    uint64_t position;
};

struct walk {
    struct layout *layout;
    const struct stream *stream;
    const struct version *version;
    const struct walk_visitor *visitor;
    struct lane_state lanes[LANES];
    GArray *metadata;
    GArray *needs;  /* of the last chunk */
    uint64_t filed; /* content up to here has been assigned to files */
    uint64_t steps; /* chunks and members so far */
};

static struct chunk_facts facts_of(const struct chunk *chunk)
{
    bool compressed = chunk->frame.size < chunk->frame.raw_size;
    return (struct chunk_facts){
        .fingerprint = codec_load(chunk->entry.fingerprint.bytes, sizeof(uint64_t)),
        .blast_size = compressed ? chunk->frame.length : chunk->entry.length,
        .blast_first = compressed ? chunk->frame.first_chunk : chunk->address.number,
    };
}

/* A copy can do without the outline if the chunks before it in the run have copies beside it. */
static void list_needs(struct walk *walk, struct lane_state *lane, struct walk_chunk *out)
{
    g_array_set_size(walk->needs, 0);
    for (size_t i = 0; i < lane->last.need_count; i++) {
        const struct need *need = &lane->last.needs[i];
        struct chunk_address by = {lane->last.run.container, need->chunk};
        struct site needed = sites_of_need(walk->layout, need->kind, need->address, by);
        sites_add(walk->needs, needed);
        struct chunk base;
        struct error ignored; /* a base that is lost has no sectors left to lose */
        if (need->kind == NEED_BASE &&
            chunk_reader_entry(walk->layout->tables, need->address, &base, &ignored) == STATUS_OK)
            out->bases[out->base_count++] = (struct walk_base){needed, facts_of(&base)};
    }
    struct site site = out->site;
    sites_add(walk->needs, site);
    sites_add(lane->passed, site);
    struct chunk_address outline = {lane->last.run.container, CHUNK_OUTLINE};
    if (site.copy != LAYOUT_NOWHERE && lane->passed->len > 1)
        sites_add(walk->needs, sites_of_chunk(walk->layout, outline));
}

static enum status advance(struct lane_state *lane, struct error *error)
{
    TRY(chunk_cursor_next(lane->cursor, &lane->last, error));
    if (lane->last.run.bytes == 0)
        return error_set(error, STATUS_LOST, "the recipe ends too soon");
    if (!lane->last.follows)
        g_array_set_size(lane->passed, 0);
    return STATUS_OK;
}

/* The lane's next chunk. Chunks of unknown length come in pieces that end no later than `end`. */
static enum status next_chunk(struct walk *walk, struct lane_state *lane, uint64_t end,
                              struct walk_chunk *out, struct error *error)
{
    struct lane_chunk *last = &lane->last;
    if (lane->position == last->offset + last->run.bytes)
        TRY(advance(lane, error));
    *out = (struct walk_chunk){.offset = lane->position, .needs = walk->needs};
    uint64_t length = last->offset + last->run.bytes - lane->position;
    if (last->placed && !last->failure)
        out->facts = facts_of(&last->chunk);
    if (last->placed)
        out->site = sites_of_chunk(walk->layout,
                                   (struct chunk_address){last->run.container, last->run.first});
    else
        length = MIN(CHUNK_SIZE_MAX, MIN(length, end - lane->position));
    out->facts.length = (uint32_t)length;
    list_needs(walk, lane, out);
    lane->position += length;
    return STATUS_OK;
}

enum status walk_chunk_at(struct walk *walk, uint64_t offset, uint64_t end, struct walk_chunk *out,
                          struct error *error)
{
    struct lane_state *lane = &walk->lanes[LANE_CONTENT];
    const struct lane_chunk *last = &lane->last;
    if (offset > lane->position) {
        if (offset >= last->offset + last->run.bytes)
            TRY(chunk_cursor_skip(lane->cursor, offset, error));
        while (offset >= last->offset + last->run.bytes)
            TRY(advance(lane, error));
        lane->position = last->placed ? last->offset : offset;
    }
    return next_chunk(walk, lane, end, out, error);
}

static bool may_go_on(const struct walk *walk)
{
    return walk->visitor->limit == 0 || walk->steps < walk->visitor->limit;
}

static enum status pass_headers(struct walk *walk, uint64_t end, struct error *error)
{
    struct lane_state *lane = &walk->lanes[LANE_HEADERS];
    while (lane->position < end) {
        struct walk_chunk chunk = {0};
        TRY(next_chunk(walk, lane, end, &chunk, error));
        sites_add_all(walk->metadata, chunk.needs);
    }
    return STATUS_OK;
}

static void close_file(struct walk *walk, struct walk_file file)
{
    file.metadata = walk->metadata;
    walk->visitor->file(walk->visitor->context, &file);
    walk->filed = walk->lanes[LANE_CONTENT].position;
}

/* Gives the content up to `end` as this file's. */
static enum status visit(struct walk *walk, uint64_t end, struct walk_file file,
                         struct error *error)
{
    struct lane_state *lane = &walk->lanes[LANE_CONTENT];
    for (; lane->position < end && may_go_on(walk); walk->steps++) {
        struct walk_chunk chunk = {0};
        TRY(observer_check(walk->layout->observer, error));
        TRY(next_chunk(walk, lane, end, &chunk, error));
        walk->visitor->chunk(walk->visitor->context, &chunk);
    }
    close_file(walk, file);
    return STATUS_OK;
}

static enum status visit_member(struct walk *walk, const struct member *member, struct error *error)
{
    TRY(pass_headers(walk, member->offset - member->content_offset, error));
    if (member->content_offset > walk->filed)
        TRY(visit(walk, member->content_offset, (struct walk_file){0}, error));
    struct walk_file file = {.name = member->name, .size = member->size, .counts = true};
    return visit(walk, member->content_offset + member->length, file, error);
}

static enum status visit_members(struct walk *walk, struct error *error)
{
    AUTO(members) *members = NULL;
    TRY(members_open(&members, walk->layout->repo, walk->stream, walk->version, NULL, error));
    for (; may_go_on(walk); walk->steps++) {
        const struct member *member;
        TRY(members_next(members, &member, error));
        if (!member)
            return STATUS_OK;
        if (member->type == MEMBER_FILE)
            TRY(visit_member(walk, member, error));
    }
    return STATUS_OK;
}

static struct walk_file unnamed_rest(const struct walk *walk)
{
    uint64_t content = walk->version->bytes - walk->version->header_bytes;
    return (struct walk_file){.size = content - walk->filed, .counts = true};
}

static enum status visit_all(struct walk *walk, struct error *error)
{
    const struct version *version = walk->version;
    bool all_named = false;
    if (version->input == INPUT_TAR) {
        enum status status = visit_members(walk, error);
        /* A tar that libarchive gives up on still restores. */
        if (status != STATUS_REFUSED && status != STATUS_BAD_INPUT)
            TRY(layout_excuse(walk->layout, status));
        all_named = status == STATUS_OK;
    }
    if (!may_go_on(walk))
        return STATUS_OK;
    TRY(pass_headers(walk, version->header_bytes, error));
    return visit(walk, version->bytes - version->header_bytes,
                 all_named ? (struct walk_file){0} : unnamed_rest(walk), error);
}

static void open_lanes(struct walk *walk, struct recipe *recipe)
{
    for (enum lane i = 0; i < LANES; i++) {
        walk->lanes[i].cursor = chunk_cursor_new(recipe, i, walk->layout->tables);
        walk->lanes[i].passed = sites_new();
    }
}

static void close_lanes(struct walk *walk)
{
    for (enum lane i = 0; i < LANES; i++) {
        chunk_cursor_free(walk->lanes[i].cursor);
        g_array_unref(walk->lanes[i].passed);
    }
}

struct walk *walk_new(struct layout *layout, struct recipe *recipe)
{
    struct walk *walk = g_new(struct walk, 1);
    *walk = (struct walk){.layout = layout, .needs = sites_new()};
    open_lanes(walk, recipe);
    return walk;
}

void walk_free(struct walk *walk)
{
    if (!walk)
        return;
    close_lanes(walk);
    g_array_unref(walk->needs);
    g_free(walk);
}

static enum status follow_recipe(struct walk *walk, struct error *error)
{
    AUTO(recipe) *recipe = NULL;
    TRY(layout_open_recipe(&recipe, walk->layout, walk->stream, walk->version, error));
    sites_of_recipe(walk->metadata, walk->layout, recipe);
    open_lanes(walk, recipe);
    enum status status = visit_all(walk, error);
    close_lanes(walk);
    return status;
}

enum status walk_version(struct layout *layout, struct container_users_user user,
                         const struct walk_visitor *visitor, struct error *error)
{
    g_autoptr(GArray) metadata = sites_new();
    g_autoptr(GArray) needs = sites_new();
    struct walk walk = {layout,  user.stream,          user.version,
                        visitor, .metadata = metadata, .needs = needs};
    enum status status = follow_recipe(&walk, error);
    if (status == STATUS_LOST) {
        sites_add(metadata, (struct site){0});
        close_file(&walk, unnamed_rest(&walk));
    }
    return layout_excuse(layout, status);
}
