#include "maintenance/check/verified.h"

#include "base/codec.h"
#include "base/io/file.h"
#include "catalog/repo/lock.h"

#include <stdlib.h>

enum {
    FILE_SIZE_MAX = 256 << 20
};

static const char magic[4] = {'H', 'R', 'W', 'V'};

/* Consecutive containers that were verified at one time. */
struct span {
    container_id first;
    uint64_t count;
    int64_t time;
};

struct verified {
    GArray *spans; /* struct span, in order */
};

static char *path_of(struct repo *repo)
{
    return g_build_filename(repo_path(repo), "verified", NULL);
}

struct verified *verified_load(struct repo *repo)
{
    struct verified *verified = g_new(struct verified, 1);
    verified->spans = g_array_new(false, false, sizeof(struct span));
    g_autofree char *path = path_of(repo);
    g_autoptr(GByteArray) bytes = NULL;
    struct decoder decoder;
    struct error ignored;
    if (file_load(&bytes, path, FILE_SIZE_MAX, &ignored) != STATUS_OK ||
        !codec_open_checked(&decoder, magic, sizeof magic, bytes->data, bytes->len))
        return verified;
    for (uint64_t left = codec_get_varint(&decoder, bytes->len); left > 0; left--) {
        struct span span;
        span.first = codec_get_varint(&decoder, CONTAINER_ID_MAX);
        span.count = codec_get_varint(&decoder, CONTAINER_ID_MAX);
        span.time = (int64_t)codec_get_varint(&decoder, INT64_MAX);
        g_array_append_val(verified->spans, span);
    }
    return verified;
}

static int locate(const void *key, const void *element)
{
    container_id id = *(const container_id *)key;
    const struct span *span = element;
    return id < span->first ? -1 : id - span->first >= span->count;
}

static int64_t time_of(const struct verified *verified, container_id id)
{
    const GArray *spans = verified->spans;
    const struct span *span =
        spans->len > 0 ? bsearch(&id, spans->data, spans->len, sizeof *span, locate) : NULL;
    return span ? span->time : 0;
}

static void append(GArray *spans, container_id id, int64_t time)
{
    struct span *last = spans->len > 0 ? &g_array_index(spans, struct span, spans->len - 1) : NULL;
    if (last && last->time == time && last->first + last->count == id)
        last->count++;
    else if (time > 0)
        g_array_append_vals(spans, &(struct span){id, 1, time}, 1);
}

static void save(struct repo *repo, const GArray *spans)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    codec_put_bytes(bytes, magic, sizeof magic);
    codec_put_varint(bytes, spans->len);
    for (guint i = 0; i < spans->len; i++) {
        const struct span *span = &g_array_index(spans, struct span, i);
        codec_put_varint(bytes, span->first);
        codec_put_varint(bytes, span->count);
        codec_put_varint(bytes, (uint64_t)span->time);
    }
    codec_put_crc(bytes);
    g_autofree char *path = path_of(repo);
    struct error ignored;
    lock_note_owner(repo_path(repo), false);
    file_replace(path, bytes->data, bytes->len, &ignored);
}

static int by_id(const void *a, const void *b)
{
    container_id left = *(const container_id *)a, right = *(const container_id *)b;
    return (left > right) - (left < right);
}

void verified_note(struct repo *repo, GArray *sound, int64_t time)
{
    g_autoptr(GArray) records = NULL;
    struct error ignored;
    if (sound->len == 0 || repo_is_format_1(repo) ||
        repo_containers(&records, repo, 0, &ignored) != STATUS_OK)
        return;
    g_array_sort(sound, by_id);
    AUTO(verified) *before = verified_load(repo);
    g_autoptr(GArray) spans = g_array_new(false, false, sizeof(struct span));
    for (guint i = 0; i < records->len; i++) {
        container_id id = g_array_index(records, struct container_record, i).id;
        bool is_sound = bsearch(&id, sound->data, sound->len, sizeof id, by_id) != NULL;
        append(spans, id, is_sound ? time : time_of(before, id));
    }
    save(repo, spans);
}

int64_t *verified_versions(const struct verified *verified, const struct stream *stream,
                           const struct manifest *manifest)
{
    int64_t *times = g_new(int64_t, stream->versions->len);
    for (guint i = 0; i < stream->versions->len; i++)
        times[i] = time_of(verified, g_array_index(stream->versions, struct version, i).recipe);
    for (guint i = 0; i < manifest->entries->len; i++) {
        const struct manifest_entry *entry =
            &g_array_index(manifest->entries, struct manifest_entry, i);
        int64_t time = time_of(verified, entry->container);
        size_t first, count = catalog_versions_between(stream, entry->first, entry->last, &first);
        for (size_t k = 0; k < count; k++)
            times[first + k] = MIN(times[first + k], time);
    }
    return times;
}

void verified_free(struct verified *verified)
{
    if (!verified)
        return;
    g_array_unref(verified->spans);
    g_free(verified);
}
