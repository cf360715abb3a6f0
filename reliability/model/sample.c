#include "reliability/model/sample.h"

#include "base/random.h"

#include <math.h>

/* Student's t for 95%, with one degree of freedom less than there are replicates. */
#define T_95 2.131
/* What n draws all miss is less than 3/n, 19 times out of 20. Twice that, since content and headers
 * each have half of the line. */
#define UNSEEN_POINTS 6.0

enum {
    /* To reach a point, its version's recipe is skimmed. Where recipes have more entries than this,
     * points share versions. */
    ENTRIES_PER_POINT = 4096,
    VERSIONS_PER_REPLICATE_MIN = 4,
};

double sample_uniform(uint64_t *random)
{
    return (double)(random_next(random) >> 11) * 0x1p-53;
}

double sample_length(const struct sample *sample, uint64_t header_bytes, uint64_t content_bytes)
{
    return sample->header_weight * (double)header_bytes + (double)content_bytes;
}

static double version_length(const struct sample *sample, const struct layout *layout, guint place)
{
    const struct version *version = layout_version(layout, place).version;
    return sample_length(sample, version->header_bytes, version->bytes - version->header_bytes);
}

static double header_weight(const struct layout *layout)
{
    double headers = 0, content = 0;
    for (guint i = 0; i < layout->versions->len; i++) {
        const struct version *version = layout_version(layout, i).version;
        headers += (double)version->header_bytes;
        content += (double)(version->bytes - version->header_bytes);
    }
    return headers > 0 ? content / headers : 0;
}

/* Notes the stratum of each of the stream's versions: the fewest failed disks that lose one of its
 * containers. */
static void stratify_stream(GHashTable *strata, struct layout *layout, size_t index)
{
    const struct stream *stream = &g_array_index(layout->catalog->streams, struct stream, index);
    const GArray *entries = container_users_manifest(layout->container_users, index)->entries;
    /* By version and stratum: how many more such containers it uses than the version before. */
    g_autofree int *changes = g_new0(int, ((size_t)stream->versions->len + 1) * SAMPLE_STRATA);
    for (guint i = 0; i < entries->len; i++) {
        const struct manifest_entry *entry = &g_array_index(entries, struct manifest_entry, i);
        size_t first, count = catalog_versions_between(stream, entry->first, entry->last, &first);
        if (count == 0)
            continue;
        int spare = array_set_of(layout->pool, layout_find(layout, entry->container))->spare;
        size_t stratum = (size_t)CLAMP(spare + 1, 0, SAMPLE_STRATA - 1);
        changes[first * SAMPLE_STRATA + stratum]++;
        changes[(first + count) * SAMPLE_STRATA + stratum]--;
    }
    int used[SAMPLE_STRATA] = {0};
    for (size_t i = 0; i < stream->versions->len; i++) {
        unsigned least = SAMPLE_STRATA - 1;
        for (unsigned stratum = SAMPLE_STRATA; stratum-- > 0;) {
            used[stratum] += changes[i * SAMPLE_STRATA + stratum];
            least = used[stratum] > 0 ? stratum : least;
        }
        g_hash_table_insert(strata, &g_array_index(stream->versions, struct version, i),
                            GUINT_TO_POINTER(least));
    }
}

/* Gives each version its share of the points. Half of them go by length, and half in equal parts to
 * the strata. */
static void share_out(double *shares, struct sample *sample, struct layout *layout)
{
    g_autoptr(GHashTable) strata = g_hash_table_new(NULL, NULL);
    for (guint i = 0; i < layout->catalog->streams->len; i++)
        stratify_stream(strata, layout, i);
    double lengths[SAMPLE_STRATA] = {0}, density[SAMPLE_STRATA] = {0}, all = 0, count = 0;
    for (guint i = 0; i < layout->versions->len; i++) {
        gpointer stratum = g_hash_table_lookup(strata, layout_version(layout, i).version);
        lengths[GPOINTER_TO_UINT(stratum)] += version_length(sample, layout, i);
    }
    for (unsigned stratum = 0; stratum < SAMPLE_STRATA; stratum++) {
        all += lengths[stratum];
        count += lengths[stratum] > 0;
    }
    for (unsigned stratum = 0; stratum < SAMPLE_STRATA; stratum++) {
        if (lengths[stratum] == 0)
            continue;
        density[stratum] = 0.5 / all + 0.5 / (count * lengths[stratum]);
        double unseen = UNSEEN_POINTS / (density[stratum] * (double)layout->sample_size);
        sample->unseen[stratum] = fmin(unseen, lengths[stratum]) / all;
    }
    for (guint i = 0; i < layout->versions->len; i++) {
        gpointer stratum = g_hash_table_lookup(strata, layout_version(layout, i).version);
        shares[i] = density[GPOINTER_TO_UINT(stratum)] * version_length(sample, layout, i);
    }
}

static uint64_t versions_per_replicate(const struct layout *layout, const double *shares)
{
    double entries = 0;
    for (guint i = 0; i < layout->versions->len; i++) {
        const struct version *version = layout_version(layout, i).version;
        entries += shares[i] * (double)(version->members + version->containers);
    }
    double points = (double)layout->sample_size / SAMPLE_REPLICATES;
    double affordable = points * ENTRIES_PER_POINT / fmax(entries, ENTRIES_PER_POINT);
    return (uint64_t)fmin(points, fmax(affordable, VERSIONS_PER_REPLICATE_MIN));
}

/* Draws one version from each of `visits` equal parts of the line, and evenly spaced points in it.
 */
static void draw_replicate(struct sample *sample, const struct layout *layout, const double *shares,
                           unsigned replicate, uint64_t visits, uint64_t *random)
{
    uint64_t each = layout->sample_size / SAMPLE_REPLICATES / visits;
    double all = (double)(each * visits * SAMPLE_REPLICATES), passed = 0;
    guint place = 0;
    for (uint64_t visit = 0; visit < visits; visit++) {
        double target = ((double)visit + sample_uniform(random)) / (double)visits;
        while (place + 1 < layout->versions->len && passed + shares[place] <= target)
            passed += shares[place++];
        double length = version_length(sample, layout, place);
        for (uint64_t i = 0; i < each && shares[place] > 0; i++) {
            struct sample_point point = {
                place, replicate, length * ((double)i + sample_uniform(random)) / (double)each,
                length / (shares[place] * all)};
            g_array_append_val(sample->points, point);
        }
    }
}

static int compare_points(gconstpointer left, gconstpointer right)
{
    const struct sample_point *a = left, *b = right;
    if (a->version != b->version)
        return a->version < b->version ? -1 : 1;
    return (a->position > b->position) - (a->position < b->position);
}

struct sample *sample_new(struct layout *layout, uint64_t seed)
{
    struct sample *sample = g_new0(struct sample, 1);
    sample->points = g_array_new(FALSE, FALSE, sizeof(struct sample_point));
    sample->header_weight = header_weight(layout);
    g_autofree double *shares = g_new0(double, layout->versions->len + 1);
    share_out(shares, sample, layout);
    uint64_t visits = versions_per_replicate(layout, shares), random = random_next(&seed);
    for (unsigned replicate = 0; replicate < SAMPLE_REPLICATES; replicate++)
        draw_replicate(sample, layout, shares, replicate, visits, &random);
    g_array_sort(sample->points, compare_points);
    const struct sample_point *points = (const struct sample_point *)sample->points->data;
    for (guint i = 0; i < sample->points->len; i++)
        sample->versions += i == 0 || points[i].version != points[i - 1].version;
    return sample;
}

double sample_unseen(const struct sample *sample, unsigned failures)
{
    double share = 0;
    for (unsigned stratum = 0; stratum < SAMPLE_STRATA && stratum <= failures; stratum++)
        share += sample->unseen[stratum];
    return share;
}

double sample_margin(const double *part, const double *whole)
{
    double parts = 0, wholes = 0, squares = 0;
    for (unsigned i = 0; i < SAMPLE_REPLICATES; i++) {
        parts += part[i];
        wholes += whole[i];
    }
    for (unsigned i = 0; i < SAMPLE_REPLICATES && wholes > 0; i++)
        squares += pow(part[i] - parts * (whole[i] / wholes), 2);
    return T_95 * sqrt(squares * SAMPLE_REPLICATES / (SAMPLE_REPLICATES - 1));
}

void sample_free(struct sample *sample)
{
    if (!sample)
        return;
    g_array_unref(sample->points);
    g_free(sample);
}
