#include "catalog/model/compare.h"

#include "base/sorted.h"
#include "pool/stripe/stripe.h"

static const struct stream *stream_at(const struct catalog *catalog, guint index)
{
    return &g_array_index(catalog->streams, struct stream, index);
}

static struct version *version_at(const struct stream *stream, guint index)
{
    return &g_array_index(stream->versions, struct version, index);
}

/* Two sides give out the same container numbers, so only the stamp tells their recipes apart. */
static uint64_t recipe_identity(struct side side, const struct version *version)
{
    const struct container_record *record = sorted_find(side.records, version->recipe);
    return version->recipe ^ (uint64_t)(record ? record->stamp : 0) << 32;
}

struct commit_id compare_origin(struct side side, const struct version *version)
{
    return version->origin.branch ? version->origin
                                  : (struct commit_id){recipe_identity(side, version), 0};
}

static bool is_same_version(struct side a, const struct version *in_a, struct side b,
                            const struct version *in_b)
{
    if (in_a->bytes != in_b->bytes || in_a->stored_at != in_b->stored_at)
        return false;
    if (in_a->origin.generation > 0 && in_b->origin.generation > 0)
        return ancestry_same_commit(in_a->origin, in_b->origin);
    if (a.records->len == 0 || b.records->len == 0)
        return in_a->recipe == in_b->recipe;
    return recipe_identity(a, in_a) == recipe_identity(b, in_b) ||
           ancestry_same_commit(compare_origin(a, in_a), compare_origin(b, in_b));
}

struct version *compare_find_version(struct side theirs, const struct stream *stream,
                                     const struct version *version, struct side ours)
{
    const struct stream *namesake = catalog_stream(ours.catalog, stream->name);
    struct version *likely = namesake ? catalog_version(namesake, version->number) : NULL;
    if (likely && is_same_version(theirs, version, ours, likely))
        return likely;
    for (guint s = 0; s < ours.catalog->streams->len; s++) {
        const struct stream *other = stream_at(ours.catalog, s);
        for (guint v = 0; v < other->versions->len; v++)
            if (is_same_version(theirs, version, ours, version_at(other, v)))
                return version_at(other, v);
    }
    return NULL;
}

const char *compare_stream_name(struct side theirs, const struct stream *stream, struct side ours)
{
    const struct stream *own = catalog_stream_by_id(ours.catalog, stream->id);
    if (!own || own->created_at != stream->created_at)
        return stream->name;
    /* Each side may have given that id to a new stream, even in the same second. */
    for (guint v = 0; v < stream->versions->len; v++) {
        const struct version *version = version_at(stream, v);
        const struct version *same = catalog_version(own, version->number);
        if (same ? is_same_version(theirs, version, ours, same)
                 : version->origin.generation > 0 &&
                       ancestry_includes(ours.catalog->ancestry, version->origin))
            return own->name;
    }
    return stream->name;
}

static bool has_gap(const struct catalog *catalog, const struct gap *gap)
{
    const struct gap *found = sorted_find(catalog->gaps, gap->first);
    return found && found->end == gap->end;
}

/* Whether a container number of theirs lies where our history never came. */
static bool is_foreign_number(container_id id, const struct catalog *theirs,
                              const struct catalog *ours)
{
    for (guint i = 0; i < ours->gaps->len; i++) {
        const struct gap *gap = &g_array_index(ours->gaps, struct gap, i);
        if (id >= gap->first && id < gap->end)
            return true;
    }
    for (guint i = 0; i < theirs->gaps->len; i++) {
        const struct gap *gap = &g_array_index(theirs->gaps, struct gap, i);
        if (id >= gap->end && !has_gap(ours, gap))
            return true;
    }
    return id >= ours->next_container;
}

/* For a version with no origin: whether our numbers leave room for our ever having had it. */
static bool fits_our_history(struct side theirs, const struct stream *stream,
                             const struct version *version, struct side ours)
{
    const struct stream *own = catalog_stream_by_id(ours.catalog, stream->id);
    if (!own)
        return stream->id < ours.catalog->next_stream &&
               ancestry_includes(ours.catalog->ancestry, theirs.catalog->last_format_1);
    if (own->created_at != stream->created_at || version->number >= own->next_version ||
        is_foreign_number(version->recipe, theirs.catalog, ours.catalog))
        return false;
    if (catalog_version(own, version->number))
        return compare_find_version(theirs, stream, version, ours) != NULL;
    const struct container_record *mine = sorted_find(ours.records, version->recipe);
    const struct container_record *other = sorted_find(theirs.records, version->recipe);
    return !mine || !other || mine->stamp == other->stamp;
}

/* One version that does not fit shows that the histories parted, and then no other is sure. */
static bool all_fit_our_history(struct side theirs, struct side ours)
{
    for (guint s = 0; s < theirs.catalog->streams->len; s++) {
        const struct stream *stream = stream_at(theirs.catalog, s);
        for (guint v = 0; v < stream->versions->len; v++)
            if (version_at(stream, v)->origin.branch == 0 &&
                !fits_our_history(theirs, stream, version_at(stream, v), ours))
                return false;
    }
    return true;
}

/* Versions older than one that both sides have were stored before the histories parted. */
static bool precedes_shared_version(struct side theirs, const struct version *version,
                                    struct side ours)
{
    for (guint s = 0; s < theirs.catalog->streams->len; s++) {
        const struct stream *stream = stream_at(theirs.catalog, s);
        const struct stream *own = catalog_stream_by_id(ours.catalog, stream->id);
        for (guint v = 0; own && v < stream->versions->len; v++) {
            const struct version *later = version_at(stream, v);
            const struct version *shared = catalog_version(own, later->number);
            if (later->recipe > version->recipe && shared && shared->recipe == later->recipe &&
                shared->origin.branch == 0 && is_same_version(theirs, later, ours, shared))
                return true;
        }
    }
    return false;
}

bool compare_is_new_version(struct side theirs, const struct stream *stream,
                            const struct version *version, struct side ours)
{
    if (compare_find_version(theirs, stream, version, ours))
        return false;
    if (version->origin.branch != 0)
        return version->origin.generation == 0 ||
               !ancestry_includes(ours.catalog->ancestry, version->origin);
    return !precedes_shared_version(theirs, version, ours) && !all_fit_our_history(theirs, ours);
}

static bool has_token(const struct catalog *catalog, const struct token *token)
{
    for (guint i = 0; i < catalog->tokens->len; i++)
        if (digest_equal(&g_array_index(catalog->tokens, struct token, i).hash, &token->hash))
            return true;
    return false;
}

/* When the youngest stream, version or token of format 1 that both have was made. The histories
 * had not parted by then. */
static int64_t last_shared_time(const struct catalog *holder, const struct catalog *other)
{
    int64_t last = INT64_MIN;
    for (guint i = 0; i < holder->tokens->len; i++) {
        const struct token *token = &g_array_index(holder->tokens, struct token, i);
        if (token->origin.branch == 0 && has_token(other, token))
            last = MAX(last, token->created_at);
    }
    for (guint s = 0; s < holder->streams->len; s++) {
        const struct stream *stream = stream_at(holder, s);
        const struct stream *same = catalog_stream_by_id(other, stream->id);
        if (same && same->created_at == stream->created_at && strcmp(same->name, stream->name) == 0)
            last = MAX(last, stream->created_at);
        for (guint v = 0; same && v < stream->versions->len; v++) {
            const struct version *version = version_at(stream, v);
            const struct version *shared = catalog_version(same, version->number);
            if (shared && shared->stored_at == version->stored_at &&
                shared->recipe == version->recipe)
                last = MAX(last, version->stored_at);
        }
    }
    return last;
}

/* A token of format 1 has no origin, and goes by its age. */
static bool once_had_token(const struct token *token, const struct catalog *holder,
                           const struct catalog *other)
{
    if (token->origin.branch != 0)
        return ancestry_includes(other->ancestry, token->origin);
    return ancestry_includes(other->ancestry, holder->last_format_1) ||
           token->created_at <= last_shared_time(holder, other);
}

bool compare_is_new_token(const struct token *token, const struct catalog *holder,
                          const struct catalog *other)
{
    /* One of format 1 is never taken for new: it may as well have been revoked. */
    return token->origin.branch != 0 && !has_token(other, token) &&
           !once_had_token(token, holder, other);
}

bool compare_is_revoked_token(const struct token *token, const struct catalog *holder,
                              const struct catalog *other)
{
    return !has_token(other, token) && once_had_token(token, holder, other);
}

static bool has_changed_contents(struct side theirs, struct side ours)
{
    for (guint s = 0; s < theirs.catalog->streams->len; s++) {
        const struct stream *stream = stream_at(theirs.catalog, s);
        for (guint v = 0; v < stream->versions->len; v++) {
            const struct version *version = version_at(stream, v);
            const struct version *same = compare_find_version(theirs, stream, version, ours);
            if (same ? version->pinned && !same->pinned
                     : compare_is_new_version(theirs, stream, version, ours))
                return true;
        }
    }
    for (guint i = 0; i < ours.catalog->tokens->len; i++)
        if (compare_is_revoked_token(&g_array_index(ours.catalog->tokens, struct token, i),
                                     ours.catalog, theirs.catalog))
            return true;
    return false;
}

bool compare_has_changes(struct side theirs, struct side ours)
{
    const struct catalog *catalog = theirs.catalog;
    if (ancestry_includes(ours.catalog->ancestry, catalog->last_change))
        return false;
    return !ancestry_same_commit(catalog->last_change, catalog->last_format_1) ||
           has_changed_contents(theirs, ours);
}

/* A part that is no younger than `earlier` must be the very one that `earlier` names. */
static bool part_follows(const struct part_ref *part, const struct part_ref *before,
                         const struct catalog *earlier)
{
    return part->generation > earlier->generation || memcmp(part, before, sizeof *part) == 0;
}

static bool stream_follows(const struct stream *stream, const struct stream *before,
                           const struct catalog *earlier)
{
    if (stream->next_version < before->next_version ||
        !part_follows(&stream->manifest, &before->manifest, earlier))
        return false;
    for (guint v = 0; v < stream->versions->len; v++) {
        uint64_t number = version_at(stream, v)->number;
        if (number < before->next_version && !catalog_version(before, number))
            return false;
    }
    return true;
}

/* Whether nothing in a catalog of format 1 speaks against `later` having come from it. */
static bool may_follow(const struct catalog *later, const struct catalog *earlier)
{
    if (later->last_format_1.generation <= earlier->generation ||
        later->next_stream < earlier->next_stream || later->next_disk < earlier->next_disk)
        return false;
    for (guint i = 0; i < earlier->gaps->len; i++)
        if (!has_gap(later, &g_array_index(earlier->gaps, struct gap, i)))
            return false;
    for (guint i = 0; i < earlier->pages->len; i++) {
        const struct page_ref *before = &g_array_index(earlier->pages, struct page_ref, i);
        const struct page_ref *page = sorted_find(later->pages, before->number);
        if (page && !part_follows(&page->part, &before->part, earlier))
            return false;
    }
    for (guint i = 0; i < earlier->streams->len; i++) {
        const struct stream *stream = catalog_stream_by_id(later, stream_at(earlier, i)->id);
        if (stream && !stream_follows(stream, stream_at(earlier, i), earlier))
            return false;
    }
    return true;
}

bool compare_descends(struct side later, struct side earlier)
{
    if (ancestry_includes(later.catalog->ancestry, catalog_id(earlier.catalog)))
        return true;
    return catalog_is_format_1(earlier.catalog) && may_follow(later.catalog, earlier.catalog) &&
           all_fit_our_history(earlier, later);
}

enum presence {
    GONE,
    UNSURE,
    THERE,
};

static enum presence presence_of(struct pool *pool, const struct container_record *record)
{
    struct stripe_health health = {0};
    stripe_probe(pool, record, 0, &health);
    if (stripe_spare(record, &health) >= 0)
        return THERE;
    return __builtin_popcount(health.bad) > record->parity ? GONE : UNSURE;
}

bool compare_has_moved_data(struct side theirs, struct side ours, struct pool *pool)
{
    bool is_ancestor = compare_descends(ours, theirs);
    for (guint i = 0; i < theirs.records->len; i++) {
        const struct container_record *other =
            &g_array_index(theirs.records, struct container_record, i);
        const struct container_record *mine = sorted_find(ours.records, other->id);
        if (!mine || (mine->stamp == other->stamp &&
                      memcmp(mine->disks, other->disks, sizeof mine->disks) == 0))
            continue;
        enum presence here = presence_of(pool, mine);
        if (is_ancestor ? here == GONE && presence_of(pool, other) == THERE
                        : here != THERE && presence_of(pool, other) != GONE)
            return true;
    }
    return false;
}
