#include "catalog/model/catalog.h"

#include "base/sorted.h"
#include "base/text.h"

#include <inttypes.h>

enum {
    NAMES_SHOWN = 8
};

static void clear_stream(void *pointer)
{
    g_array_unref(((struct stream *)pointer)->versions);
}

struct catalog *catalog_new(void)
{
    struct catalog *catalog = g_new0(struct catalog, 1);
    catalog->next_container = catalog->next_stream = catalog->next_disk = 1;
    catalog->disks = g_array_new(false, true, sizeof(struct pool_member));
    catalog->streams = g_array_new(false, true, sizeof(struct stream));
    g_array_set_clear_func(catalog->streams, clear_stream);
    catalog->tokens = g_array_new(false, true, sizeof(struct token));
    catalog->gaps = g_array_new(false, true, sizeof(struct gap));
    catalog->pages = g_array_new(false, true, sizeof(struct page_ref));
    catalog->ancestry = ancestry_new();
    catalog->forks = ancestry_new();
    catalog->references = 1;
    return catalog;
}

static GArray *append_all(GArray *to, const GArray *from)
{
    return g_array_append_vals(to, from->data, from->len);
}

static GArray *new_versions(void)
{
    return g_array_new(false, true, sizeof(struct version));
}

struct catalog *catalog_copy(const struct catalog *catalog)
{
    struct catalog *copy = catalog_new();
    memcpy(copy, catalog, offsetof(struct catalog, disks));
    append_all(copy->disks, catalog->disks);
    append_all(copy->streams, catalog->streams);
    append_all(copy->tokens, catalog->tokens);
    append_all(copy->gaps, catalog->gaps);
    append_all(copy->pages, catalog->pages);
    append_all(copy->ancestry, catalog->ancestry);
    append_all(copy->forks, catalog->forks);
    for (guint i = 0; i < copy->streams->len; i++) {
        struct stream *stream = &g_array_index(copy->streams, struct stream, i);
        stream->versions = append_all(new_versions(), stream->versions);
    }
    return copy;
}

struct catalog *catalog_ref(struct catalog *catalog)
{
    catalog->references++;
    return catalog;
}

void catalog_unref(struct catalog *catalog)
{
    if (!catalog || --catalog->references > 0)
        return;
    g_array_unref(catalog->disks);
    g_array_unref(catalog->streams);
    g_array_unref(catalog->tokens);
    g_array_unref(catalog->gaps);
    g_array_unref(catalog->pages);
    g_array_unref(catalog->ancestry);
    g_array_unref(catalog->forks);
    g_free(catalog);
}

enum status catalog_check_stream_name(const char *name, struct error *error)
{
    size_t length = strlen(name);
    bool good = length > 0 && length <= STREAM_NAME_MAX && name[0] != '.' && name[0] != '-';
    for (size_t i = 0; good && i < length; i++)
        good = g_ascii_isalnum(name[i]) || strchr("._-", name[i]);
    if (good)
        return STATUS_OK;
    return error_set(error, STATUS_USAGE,
                     "'%.200s' is no stream name: use up to %d letters, digits, '.', '_' and '-', "
                     "not starting with '.' or '-'",
                     name, STREAM_NAME_MAX);
}

struct stream_settings catalog_default_stream_settings(void)
{
    return (struct stream_settings){
        .rewrite = {REWRITE_HAR, SETTING_DEFAULT, SETTING_DEFAULT, SETTING_DEFAULT, SETTING_DEFAULT,
                    SETTING_DEFAULT},
        .parity = SETTING_DEFAULT,
        .sharing = SHARING_AUTO,
    };
}

bool catalog_stores_deltas(const struct repo_settings *repo, const struct stream_settings *stream)
{
    return stream->delta == DELTA_DEFAULT ? repo->compression > 0 : stream->delta == DELTA_ON;
}

static struct stream *stream_at(const struct catalog *catalog, guint index)
{
    return &g_array_index(catalog->streams, struct stream, index);
}

static guint place_of_name(const struct catalog *catalog, const char *name)
{
    guint low = 0, high = catalog->streams->len;
    while (low < high) {
        guint middle = (low + high) / 2;
        if (strcmp(stream_at(catalog, middle)->name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct pool_member *catalog_disk(const struct catalog *catalog, disk_number number)
{
    for (guint i = 0; i < catalog->disks->len; i++)
        if (g_array_index(catalog->disks, struct pool_member, i).number == number)
            return &g_array_index(catalog->disks, struct pool_member, i);
    return NULL;
}

void catalog_add_disk(struct catalog *draft, const struct pool_member *member)
{
    guint at = 0;
    while (at < draft->disks->len &&
           g_array_index(draft->disks, struct pool_member, at).number < member->number)
        at++;
    g_array_insert_vals(draft->disks, at, member, 1);
    draft->next_disk = MAX(draft->next_disk, member->number + 1U);
}

struct stream *catalog_stream(const struct catalog *catalog, const char *name)
{
    guint index = place_of_name(catalog, name);
    bool found =
        index < catalog->streams->len && strcmp(stream_at(catalog, index)->name, name) == 0;
    return found ? stream_at(catalog, index) : NULL;
}

struct stream *catalog_stream_by_id(const struct catalog *catalog, uint64_t id)
{
    for (guint i = 0; i < catalog->streams->len; i++)
        if (stream_at(catalog, i)->id == id)
            return stream_at(catalog, i);
    return NULL;
}

struct version *catalog_version(const struct stream *stream, uint64_t number)
{
    return sorted_find(stream->versions, number);
}

struct version *catalog_newest(const struct stream *stream)
{
    guint count = stream->versions->len;
    return count > 0 ? &g_array_index(stream->versions, struct version, count - 1) : NULL;
}

struct stream *catalog_ensure_stream(struct catalog *draft, const char *name)
{
    struct stream *found = catalog_stream(draft, name);
    if (found)
        return found;
    struct stream stream = {
        .id = draft->next_stream++,
        .created_at = g_get_real_time() / G_USEC_PER_SEC,
        .next_version = 1,
        .settings = catalog_default_stream_settings(),
        .versions = new_versions(),
    };
    g_strlcpy(stream.name, name, sizeof stream.name);
    guint index = place_of_name(draft, name);
    g_array_insert_val(draft->streams, index, stream);
    return stream_at(draft, index);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct stream *)a)->name, ((const struct stream *)b)->name);
}

void catalog_rename_stream(struct catalog *draft, struct stream *stream, const char *name)
{
    g_strlcpy(stream->name, name, sizeof stream->name);
    g_array_sort(draft->streams, compare_names);
}

void catalog_remove_stream(struct catalog *draft, const struct stream *stream)
{
    g_array_remove_index(draft->streams, place_of_name(draft, stream->name));
}

size_t catalog_versions_between(const struct stream *stream, uint64_t first, uint64_t last,
                                size_t *index)
{
    guint begin = sorted_floor(stream->versions, first);
    guint end =
        last == UINT64_MAX ? stream->versions->len : sorted_floor(stream->versions, last + 1);
    if (index)
        *index = begin;
    return end > begin ? end - begin : 0;
}

enum status catalog_parse_spec(char name[STREAM_NAME_MAX + 1], uint64_t *number, const char *spec,
                               struct error *error)
{
    const char *at = strchr(spec, '@');
    g_autofree char *stream = at ? g_strndup(spec, (size_t)(at - spec)) : g_strdup(spec);
    TRY(catalog_check_stream_name(stream, error));
    g_strlcpy(name, stream, STREAM_NAME_MAX + 1);
    *number = 0;
    if (at && strcmp(at, "@latest") != 0 &&
        text_parse_number(number, at + 1, 1, INT64_MAX, error) != STATUS_OK)
        return error_set(error, STATUS_USAGE,
                         "'%.200s' names no version: write %s@N, with N from 1, or %s alone for "
                         "the newest; to read, also %s@latest or %s@2026-03-01",
                         spec, name, name, name, name);
    return STATUS_OK;
}

enum status catalog_find_stream(struct stream **out, const struct catalog *catalog,
                                const char *name, struct error *error)
{
    *out = catalog_stream(catalog, name);
    if (*out)
        return STATUS_OK;
    if (catalog->streams->len == 0)
        return error_set(error, STATUS_NOT_FOUND,
                         "there is no stream '%s', nor any other yet; `harrow backup` makes one",
                         name);
    g_autoptr(GString) names = g_string_new(NULL);
    for (guint i = 0; i < MIN(catalog->streams->len, NAMES_SHOWN); i++)
        g_string_append_printf(names, "%s%s", i > 0 ? ", " : "", stream_at(catalog, i)->name);
    return error_set(error, STATUS_NOT_FOUND, "there is no stream '%s'; `harrow list` shows %s%s",
                     name, names->str, catalog->streams->len > NAMES_SHOWN ? " and more" : "");
}

enum status catalog_find_version(struct version **out, const struct stream *stream, uint64_t number,
                                 struct error *error)
{
    struct version *newest = catalog_newest(stream);
    *out = number == 0 ? newest : catalog_version(stream, number);
    if (*out)
        return STATUS_OK;
    if (!newest)
        return error_set(error, STATUS_NOT_FOUND,
                         "the stream '%s' has no versions; `harrow backup %s` stores one",
                         stream->name, stream->name);
    return error_set(error, STATUS_NOT_FOUND,
                     "%s@%" PRIu64 " %s; the newest version is %s@%" PRIu64
                     ", and `harrow list %s` shows them all",
                     stream->name, number,
                     number < stream->next_version ? "was forgotten" : "does not exist",
                     stream->name, newest->number, stream->name);
}

enum status catalog_find_version_until(struct version **out, const struct stream *stream,
                                       int64_t until, struct error *error)
{
    struct version *oldest;
    TRY(catalog_find_version(&oldest, stream, 0, error));
    *out = NULL;
    for (guint i = 0; i < stream->versions->len; i++) {
        struct version *version = &g_array_index(stream->versions, struct version, i);
        if (version->time <= until && (!*out || version->time >= (*out)->time))
            *out = version;
        if (version->time < oldest->time)
            oldest = version;
    }
    if (*out)
        return STATUS_OK;
    return error_set(error, STATUS_NOT_FOUND,
                     "%s has no version up to %s; its oldest is %s@%" PRIu64 " of %s", stream->name,
                     text_time(until).text, stream->name, oldest->number,
                     text_time(oldest->time).text);
}
