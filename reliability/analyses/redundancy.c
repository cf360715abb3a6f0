#include "reliability/analyses/redundancy.h"

/* How a duplicate's file relates to the file in which the chunk was first seen. The first that
 * applies counts. */
enum source {
    SOURCE_DUPLICATE_FILE,
    SOURCE_SAME_MINIMUM,
    SOURCE_SAME_MAXIMUM,
    SOURCE_SAME_SUFFIX,
    SOURCE_OTHER,
    SOURCE_WITHIN_FILE,
    SOURCES,
};

enum {
    BUCKETS = 65,
};

/* A hash for each source of duplicates: two files have the same one if they are related in that
 * way. */
struct traits {
    uint32_t of[SOURCE_OTHER];
};

struct seen_chunk {
    uint64_t fingerprint;
    uint64_t references;
    uint64_t unsorted; /* of those, in the file being walked */
    struct traits first_file;
};

struct redundancy {
    size_t max_chunks;
    GHashTable *chunks;  /* struct seen_chunk, by fingerprint */
    uint64_t one_in;     /* a power of two: one fingerprint in this many is sampled */
    uint64_t references; /* all of them, not a sample */
    double duplicates[SOURCES];

    /* Of the file being walked. */
    GPtrArray *unsorted; /* struct seen_chunk */
    uint64_t digest, minimum, maximum;
};

static void start_file(struct redundancy *redundancy)
{
    g_ptr_array_set_size(redundancy->unsorted, 0);
    redundancy->digest = redundancy->maximum = 0;
    redundancy->minimum = UINT64_MAX;
}

static guint hash_fingerprint(gconstpointer key)
{
    return (guint)(*(const uint64_t *)key >> 32);
}

struct redundancy *redundancy_new(size_t max_chunks)
{
    struct redundancy *redundancy = g_new(struct redundancy, 1);
    *redundancy = (struct redundancy){
        .max_chunks = max_chunks,
        .chunks = g_hash_table_new_full(hash_fingerprint, g_int64_equal, g_free, NULL),
        .one_in = 1,
        .unsorted = g_ptr_array_new(),
    };
    start_file(redundancy);
    return redundancy;
}

static gboolean is_left_out(gpointer key, G_GNUC_UNUSED gpointer value, gpointer context)
{
    return *(const uint64_t *)key % ((const struct redundancy *)context)->one_in != 0;
}

static void halve_sample(struct redundancy *redundancy)
{
    redundancy->one_in *= 2;
    for (guint i = redundancy->unsorted->len; i-- > 0;)
        if (is_left_out(g_ptr_array_index(redundancy->unsorted, i), NULL, redundancy))
            g_ptr_array_remove_index_fast(redundancy->unsorted, i);
    g_hash_table_foreach_remove(redundancy->chunks, is_left_out, redundancy);
}

void redundancy_add_chunk(struct redundancy *redundancy, const struct chunk_facts *chunk)
{
    uint64_t fingerprint = chunk->fingerprint;
    if (fingerprint == 0)
        return;
    redundancy->references++;
    redundancy->digest = digest_crc(redundancy->digest, &fingerprint, sizeof fingerprint);
    redundancy->minimum = MIN(redundancy->minimum, fingerprint);
    redundancy->maximum = MAX(redundancy->maximum, fingerprint);
    if (is_left_out(&fingerprint, NULL, redundancy))
        return;

    struct seen_chunk *seen = g_hash_table_lookup(redundancy->chunks, &fingerprint);
    if (!seen) {
        seen = g_new0(struct seen_chunk, 1);
        seen->fingerprint = fingerprint;
        g_hash_table_add(redundancy->chunks, seen);
    }
    seen->references++;
    if (seen->unsorted++ == 0)
        g_ptr_array_add(redundancy->unsorted, seen);
    if (g_hash_table_size(redundancy->chunks) > redundancy->max_chunks)
        halve_sample(redundancy);
}

static uint32_t fold(uint64_t value)
{
    return (uint32_t)(value ^ value >> 32);
}

/* 0 for a name without one. */
static uint32_t suffix_hash(const char *name)
{
    const char *dot = name ? strrchr(name, '.') : NULL;
    return dot && !strchr(dot, '/') ? fold(digest_crc(0, dot, strlen(dot))) : 0;
}

static enum source relation(const struct traits *a, const struct traits *b)
{
    enum source source = 0;
    while (source < SOURCE_OTHER && (a->of[source] != b->of[source] || a->of[source] == 0))
        source++;
    return source;
}

void redundancy_add_file(struct redundancy *redundancy, const char *name)
{
    struct traits traits = {{[SOURCE_DUPLICATE_FILE] = fold(redundancy->digest),
                             [SOURCE_SAME_MINIMUM] = fold(redundancy->minimum),
                             [SOURCE_SAME_MAXIMUM] = fold(redundancy->maximum),
                             [SOURCE_SAME_SUFFIX] = suffix_hash(name)}};
    for (guint i = 0; i < redundancy->unsorted->len; i++) {
        struct seen_chunk *seen = g_ptr_array_index(redundancy->unsorted, i);
        bool is_new = seen->references == seen->unsorted;
        if (is_new)
            seen->first_file = traits;
        enum source source = is_new ? SOURCE_WITHIN_FILE : relation(&seen->first_file, &traits);
        redundancy->duplicates[source] += (double)((seen->unsorted - is_new) * redundancy->one_in);
        seen->unsorted = 0;
    }
    start_file(redundancy);
}

static json_t *report_sources(const struct redundancy *redundancy)
{
    static const struct {
        enum source source;
        const char *name;
    } shown[] = {
        {SOURCE_WITHIN_FILE, "within_file"},   {SOURCE_DUPLICATE_FILE, "duplicate_file"},
        {SOURCE_SAME_MINIMUM, "same_minimum"}, {SOURCE_SAME_MAXIMUM, "same_maximum"},
        {SOURCE_SAME_SUFFIX, "same_suffix"},   {SOURCE_OTHER, "other"},
    };
    double all = 0;
    for (enum source source = 0; source < SOURCES; source++)
        all += redundancy->duplicates[source];
    json_t *sources = json_array();
    for (size_t i = 0; i < G_N_ELEMENTS(shown); i++) {
        double duplicates = redundancy->duplicates[shown[i].source];
        json_array_append_new(sources, json_pack("{ss sI sf}", "source", shown[i].name,
                                                 "duplicates", (json_int_t)duplicates, "share",
                                                 all > 0 ? duplicates / all : 0));
    }
    return sources;
}

/* 1, 2, 3-4, 5-8 and so on. */
static unsigned bucket_of(uint64_t references)
{
    return references <= 1 ? 0 : g_bit_storage(references - 1);
}

/* `chunks` has the number of them in each bucket. */
static json_t *report_counts(const uint64_t *chunks, uint64_t references, uint64_t max,
                             const struct redundancy *redundancy)
{
    uint64_t all = 0;
    for (unsigned bucket = 0; bucket < BUCKETS; bucket++)
        all += chunks[bucket];
    json_t *counts = json_array();
    for (unsigned bucket = 0; all > 0 && bucket <= bucket_of(max); bucket++) {
        json_int_t to = (json_int_t)1 << bucket;
        json_array_append_new(counts, json_pack("{sI sI sI sf}", "from", to / 2 + 1, "to", to,
                                                "chunks", (json_int_t)chunks[bucket], "share",
                                                (double)chunks[bucket] / (double)all));
    }
    return json_pack("{sI sI sI sI so so}", "chunks", (json_int_t)all, "references",
                     (json_int_t)references, "most_references", (json_int_t)max, "sampled_one_in",
                     (json_int_t)redundancy->one_in, "reference_counts", counts, "sources",
                     report_sources(redundancy));
}

json_t *redundancy_report(const struct redundancy *redundancy)
{
    uint64_t chunks[BUCKETS] = {0}, max = 0;
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, redundancy->chunks);
    for (gpointer key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct seen_chunk *seen = key;
        chunks[bucket_of(seen->references)] += redundancy->one_in;
        max = MAX(max, seen->references);
    }
    return report_counts(chunks, redundancy->references, max, redundancy);
}

json_t *redundancy_report_rough(const struct redundancy *excerpt, const struct layout *layout,
                                double references)
{
    uint64_t chunks[BUCKETS] = {0}, max = 0;
    for (guint place = LAYOUT_NOWHERE + 1; place < layout->containers->len; place++) {
        const struct container_record *record = &layout_container(layout, place)->record;
        const struct container_users_entry *entry =
            container_users_find(layout->container_users, record->id);
        if (!entry || record->kind != CONTAINER_CONTENT)
            continue;
        chunks[bucket_of(entry->sharing)] += record->chunk_count;
        max = MAX(max, entry->sharing);
    }
    json_t *report = report_counts(chunks, (uint64_t)references, max, excerpt);
    json_object_set_new(report, "rough", json_true());
    return report;
}

void redundancy_free(struct redundancy *redundancy)
{
    if (!redundancy)
        return;
    g_hash_table_unref(redundancy->chunks);
    g_ptr_array_unref(redundancy->unsorted);
    g_free(redundancy);
}
