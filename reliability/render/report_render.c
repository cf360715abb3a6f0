#include "reliability/render/report_render.h"

#include "base/text.h"
#include "catalog/model/value.h"
#include "reliability/report.h"

#include <math.h>

struct page {
    GString *out;
    const struct report_render_writer *writer;
    GStringChunk *strings; /* all that `format` has made */
    GString *rows;         /* of the table or listing being built */
};

G_GNUC_PRINTF(2, 3) static const char *format(struct page *page, const char *pattern, ...)
{
    va_list arguments;
    va_start(arguments, pattern);
    g_autofree char *made = g_strdup_vprintf(pattern, arguments);
    va_end(arguments);
    return g_string_chunk_insert(page->strings, made);
}

#define HEADING(page, ...) (page)->writer->heading((page)->out, format(page, __VA_ARGS__))
#define SAY(page, ...) (page)->writer->paragraph((page)->out, format(page, __VA_ARGS__))
#define ROW(page, ...) g_string_append_printf((page)->rows, __VA_ARGS__)

static void flush(struct page *page, void (*write)(GString *out, const char *rows))
{
    if (page->rows->len > 0)
        write(page->out, page->rows->str);
    g_string_truncate(page->rows, 0);
}

static void draw(struct page *page, const struct chart *chart)
{
    if (page->writer->chart && chart->count > 0)
        page->writer->chart(page->out, chart);
}

static const char *string(struct page *page, json_t *value)
{
    g_autofree char *bytes = value_bytes(value);
    g_autofree char *escaped = text_escape(bytes);
    return format(page, "%s", escaped);
}

static const char *text(struct page *page, json_t *object, const char *key)
{
    return string(page, value_get(object, key));
}

static double number(json_t *object, const char *key)
{
    return json_number_value(value_get(object, key));
}

static const char *size(struct page *page, json_t *object, const char *key)
{
    return format(page, "%s", text_size((uint64_t)fmax(0, number(object, key))).text);
}

/* A loss above zero is never shown as zero. */
static const char *percent(struct page *page, double share)
{
    if (share > 0.9999 && share < 1)
        return ">99.99%";
    return share > 0 && share < 0.0001 ? "<0.01%" : format(page, "%.2f%%", 100 * share);
}

static const char *figure(struct page *page, double value)
{
    if (value == 0 || (value >= 0.001 && value < 1000))
        return format(page, "%.3g", value);
    return format(page, value >= 1000 && value < 1e6 ? "%.0f" : "%.2e", value);
}

static const char *odds(struct page *page, double chance)
{
    if (chance >= 0.01 || chance <= 0)
        return percent(page, chance);
    double unit = pow(10, floor(log10(1 / chance)) - 1);
    static const char *const words[] = {"", " million", " billion"};
    double one_in = unit * round(1 / chance / unit);
    if (one_in >= 1e12)
        return "<1 in a trillion";
    int word = one_in >= 1e9 ? 2 : one_in >= 1e6;
    return format(page, "1 in %g%s", word ? one_in / pow(1000, word + 1) : one_in, words[word]);
}

static const char *counted(struct page *page, double count, const char *noun)
{
    return format(page, "%.0f %s%s", count, noun, count == 1 ? "" : "s");
}

static size_t count_missing(json_t *report)
{
    json_t *disks = json_object_get(report, "disks");
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(disks); i++)
        count += json_is_false(json_object_get(json_array_get(disks, i), "present"));
    return count;
}

static void write_origin(struct page *page, json_t *report)
{
    size_t missing = count_missing(report);
    SAY(page, "The repository %s, on %s: %s, %s.", text(page, report, "repository"),
        text(page, report, "date"),
        counted(page, (double)json_array_size(json_object_get(report, "disks")), "disk"),
        missing ? format(page, "%zu of them missing", missing) : "none missing");
}

static void write_sample(struct page *page, json_t *report)
{
    json_t *sample = json_object_get(report, "sample");
    HEADING(page, "Sample");
    SAY(page, "This report does not read everything; --exact does. What each stream can lose, and "
              "every chance of a loss, come from the whole catalog. What --fail-disk would lose is "
              "never sampled.");
    if (number(sample, "points") > 0)
        SAY(page,
            "How much would be lost is estimated from %s in %.0f of %s. The ranges, in brackets or "
            "after ±, are 95%% intervals that cover the errors of both the sample and the "
            "simulation; a larger --sample narrows them. Where a long file's fate is unsure, it "
            "counts as lost, and the range allows for both.",
            counted(page, number(sample, "points"), "place"), number(sample, "versions_read"),
            counted(page, number(sample, "versions"), "version"));
    if (number(sample, "containers_probed") < number(sample, "containers"))
        SAY(page,
            "The fragments of %.0f of %s were looked for. The others are taken to be on "
            "their disks; `harrow check` makes sure.",
            number(sample, "containers_probed"),
            counted(page, number(sample, "containers"), "container"));
}

static void write_verdict(struct page *page, json_t *streams)
{
    double least = INFINITY;
    for (size_t i = 0; i < json_array_size(streams); i++)
        least = fmin(least, number(json_array_get(streams, i), "survives"));
    if (least < 0)
        SAY(page, "Some data cannot be read from the disks as they are.");
    else if (least == 0)
        SAY(page, "At risk: the next disk that fails can take backups with it.");
    else
        SAY(page, "Every stream can lose any %s, and still be restored.",
            counted(page, least, "disk"));
}

/* Streams that need the same are told so once. */
static void write_advice(struct page *page, json_t *streams)
{
    g_autoptr(GHashTable) said = g_hash_table_new(g_str_hash, g_str_equal);
    json_t *stream;
    SAY(page, "What would help most:");
    for (size_t i = 0; (stream = json_array_get(streams, i)); i++) {
        const char *advice = text(page, stream, "advice");
        if (!g_hash_table_add(said, (char *)advice))
            continue;
        ROW(page, "# %s\n", advice);
        for (size_t k = i; (stream = json_array_get(streams, k)); k++) {
            if (strcmp(text(page, stream, "advice"), advice) != 0)
                continue;
            /* Several streams need a disk added only once, and a repair only after the last. */
            g_auto(GStrv) steps = g_strsplit(text(page, stream, "command"), " && harrow ", 0);
            for (size_t n = 0; steps[n]; n++) {
                const char *step = format(page, "%s%s", n ? "harrow " : "", steps[n]);
                if (strcmp(step, "harrow repair") != 0 && g_hash_table_add(said, (char *)step))
                    ROW(page, "%s\n", step);
            }
        }
        if (g_str_has_suffix(text(page, json_array_get(streams, i), "command"), "harrow repair"))
            ROW(page, "harrow repair\n");
    }
    flush(page, page->writer->verbatim);
}

static void write_streams(struct page *page, json_t *report)
{
    json_t *streams = json_object_get(report, "streams"), *stream;
    HEADING(page, "Streams");
    if (json_array_size(streams) == 0) {
        SAY(page, "Nothing is stored yet.");
        return;
    }
    write_verdict(page, streams);
    ROW(page, "Stream\t>Versions\t>Can lose\t>Loss in a year\t>Without repair\n");
    for (size_t i = 0; (stream = json_array_get(streams, i)); i++) {
        double survives = number(stream, "survives");
        const char *margin = survives > 0 ? counted(page, survives, "disk") : "no disk";
        ROW(page, "%s\t%.0f\t%s\t%s\t%s\n", text(page, stream, "stream"),
            number(stream, "versions"), survives < 0 ? "lost" : margin,
            odds(page, number(stream, "loss_per_year")),
            odds(page, number(stream, "loss_without_repair")));
    }
    flush(page, page->writer->table);
    SAY(page, "The last two are the chance of losing any of the stream's data within a year: if "
              "failed disks are replaced at once, and if nobody replaces them.");
    write_advice(page, streams);
}

/* With one disk there is no parity to speak of. */
static void write_sharing_rules(struct page *page, json_t *report)
{
    json_t *streams = json_object_get(report, "streams"), *stream;
    if (json_array_size(streams) == 0 || json_array_size(json_object_get(report, "disks")) < 2)
        return;
    HEADING(page, "Sharing rules");
    SAY(page, "CR: every chunk has the parity that the stream demands. CLS: chunks that many "
              "versions share have enough more; capped means that the pool has no more to give.");
    ROW(page, "Stream\tCR\tCLS\n");
    for (size_t i = 0; (stream = json_array_get(streams, i)); i++)
        ROW(page, "%s\t%s\t%s\n", text(page, stream, "stream"), text(page, stream, "cr"),
            text(page, stream, "cls"));
    flush(page, page->writer->table);
}

static void write_lost_files(struct page *page, json_t *loss)
{
    json_t *names = json_object_get(loss, "files"), *name;
    if (json_array_size(names) == 0)
        return;
    SAY(page, "Files lost from %s:", text(page, loss, "version"));
    for (size_t i = 0; (name = json_array_get(names, i)); i++)
        ROW(page, "%s\n", string(page, name));
    flush(page, page->writer->verbatim);
    double more = number(loss, "lost_files") - (double)json_array_size(names);
    if (more > 0)
        SAY(page, "And %.0f more; --list-files sets how many are named.", more);
}

static void write_what_if(struct page *page, json_t *report)
{
    json_t *losses = json_object_get(report, "losses"), *item;
    g_autoptr(GString) disks = g_string_new(NULL);
    for (size_t i = 0; (item = json_array_get(json_object_get(report, "failed_disks"), i)); i++)
        g_string_append_printf(disks, "%s%s", i ? ", " : "", string(page, item));
    HEADING(page, "What if");
    const char *condition =
        disks->len ? format(page, "Without %s", disks->str) : "With the disks as they are";
    if (json_array_size(losses) == 0) {
        SAY(page, "%s, nothing is lost.", condition);
        return;
    }
    SAY(page, "%s, %s cannot be restored in full. Lost: %s, %s.", condition,
        counted(page, (double)json_array_size(losses), "version"),
        counted(page, number(report, "lost_files"), "file"), size(page, report, "lost_bytes"));
    ROW(page, "Version\t>Size\t>Files lost\t>Bytes lost\t>Of them in no named file\n");
    for (size_t i = 0; (item = json_array_get(losses, i)); i++)
        ROW(page, "%s\t%s\t%.0f\t%s\t%s\n", text(page, item, "version"), size(page, item, "bytes"),
            number(item, "lost_files"), size(page, item, "lost_bytes"),
            size(page, item, "unnamed_bytes"));
    flush(page, page->writer->table);
    for (size_t i = 0; (item = json_array_get(losses, i)); i++)
        write_lost_files(page, item);
}

static const char *share_range(struct page *page, json_t *point, const char *key)
{
    json_t *interval = json_object_get(point, format(page, "%s_interval", key));
    double low = json_number_value(json_array_get(interval, 0));
    double high = json_number_value(json_array_get(interval, 1));
    return high - low > 0.0005 ? format(page, " (%.1f-%.1f)", 100 * low, 100 * high) : "";
}

static void write_robustness(struct page *page, json_t *report)
{
    json_t *points = json_object_get(report, "robustness"), *point;
    if (json_array_size(points) == 0)
        return;
    struct chart chart = {CHART_SHARES, "Share left whole, by the number of failed disks",
                          .series = {"versions", "files", "bytes"}};
    HEADING(page, "Robustness");
    SAY(page, "What is left whole if disks fail at once, on average over which disks they are.");
    ROW(page, ">Failed disks\t>Versions\t>Files\t>Bytes\tChoices of disks\n");
    for (size_t i = 0; (point = json_array_get(points, i)); i++) {
        struct chart_point *drawn =
            chart_add(&chart, format(page, "%.0f", number(point, "failed_disks")));
        ROW(page, "%s\t", drawn->label);
        for (int series = 0; series < CHART_SERIES_MAX; series++) {
            drawn->values[series] = number(point, chart.series[series]);
            ROW(page, "%s%s\t", percent(page, drawn->values[series]),
                json_object_get(report, "sample") ? share_range(page, point, chart.series[series])
                                                  : "");
        }
        ROW(page, json_is_true(json_object_get(point, "exact")) ? "all %.0f\n" : "%.0f at random\n",
            number(point, "trials"));
    }
    draw(page, &chart);
    flush(page, page->writer->table);
}

static const char *storage_words(struct page *page, json_t *row, bool has_copies)
{
    const char *storage = text(page, row, "storage");
    if (strcmp(storage, "undeduplicated") == 0)
        return "no deduplication";
    return has_copies && strcmp(storage, "actual") == 0 ? "with copies" : "deduplicated";
}

/* A sample's interval need not be symmetric; this gives its longer side. */
static const char *loss_range(struct page *page, const struct chart_point *bar)
{
    double value = bar->values[0];
    if (value == 0 && bar->high > 0)
        return format(page, "to %s", figure(page, bar->high));
    double margin = fmax(bar->high - value, value - bar->low);
    return format(page, "±%.0f%%", value > 0 ? 100 * margin / value : 0);
}

/* True if the repository has deliberate copies. */
static bool write_losses(struct page *page, json_t *rows, const char *event)
{
    static const char *const metrics[] = {"chunks", "chunk_bytes", "files", "file_bytes"};
    json_t *row;
    bool has_copies = false, ordered = json_object_get(json_array_get(rows, 0), "repair") != NULL;
    for (size_t i = 0; (row = json_array_get(rows, i)); i++)
        has_copies |= strcmp(text(page, row, "storage"), "without_copies") == 0;
    struct chart chart = {CHART_BARS, .title = format(page, "Bytes of files lost to %s", event)};
    SAY(page, "Expected loss to %s in a mission, per TB stored:", event);
    ROW(page, "Storage%s\t>Chunks\t>Chunk bytes\t>Files\t>File bytes\n", ordered ? ", repair" : "");
    for (size_t i = 0; (row = json_array_get(rows, i)); i++) {
        struct chart_point *bar = chart_add(
            &chart, format(page, "%s%s%s", storage_words(page, row, has_copies),
                           ordered ? ", " : "", ordered ? text(page, row, "repair") : ""));
        ROW(page, "%s", bar->label);
        /* The bar keeps the last metric. */
        for (size_t metric = 0; metric < G_N_ELEMENTS(metrics); metric++) {
            json_t *estimate = json_object_get(row, metrics[metric]);
            double value = bar->values[0] = number(estimate, "value");
            bar->low = number(estimate, "low");
            bar->high = number(estimate, "high");
            g_strlcpy(bar->caption, figure(page, value), sizeof bar->caption);
            ROW(page, "\t%s %s", bar->caption, loss_range(page, bar));
        }
        ROW(page, "\n");
    }
    flush(page, page->writer->table);
    draw(page, &chart);
    return has_copies;
}

static void write_chance(struct page *page, json_t *report, const char *key, const char *event)
{
    json_t *interval = json_object_get(report, format(page, "%s_interval", key));
    ROW(page, "%s\t%s\t%s to %s\n", event, figure(page, number(report, key)),
        figure(page, json_number_value(json_array_get(interval, 0))),
        figure(page, json_number_value(json_array_get(interval, 1))));
}

static void write_mission(struct page *page, json_t *report)
{
    json_t *mission = json_object_get(report, "mission");
    const char *code = string(page, json_object_get(mission, "code"));
    HEADING(page, "Mission");
    SAY(page, "%g years on %s, %s. From %.0f missions, by %s sampling.", number(mission, "years"),
        counted(page, number(mission, "disks"), "disk"),
        *code ? format(page, "coded %s", code) : "with the pool's own codes",
        number(mission, "missions"), text(page, mission, "sampling"));
    SAY(page,
        "A mission is one simulated life of the pool. A UDF is more disks failing at once than "
        "the parity covers; a USE is a bad sector met when no parity is left to mend it.");
    ROW(page, "Event\t>Chance\t95%% interval\n");
    write_chance(page, report, "p_udf", "Unrecoverable disk failure (UDF)");
    write_chance(page, report, "p_use", "Uncorrectable sector error (USE)");
    flush(page, page->writer->table);
    if (!json_object_get(mission, "udf_losses"))
        return;
    write_losses(page, json_object_get(mission, "udf_losses"), "UDFs");
    if (!write_losses(page, json_object_get(mission, "use_losses"), "USEs"))
        SAY(page, "There are no deliberate copies to compare; `harrow protect` makes them.");
}

static void add_share(struct page *page, struct chart *chart, const char *label, double count,
                      double share)
{
    struct chart_point *bar = chart_add(chart, label);
    bar->values[0] = share;
    g_strlcpy(bar->caption, percent(page, share), sizeof bar->caption);
    ROW(page, "%s\t%.0f\t%s\n", label, count, bar->caption);
}

static void write_redundancy(struct page *page, json_t *report)
{
    json_t *redundancy = json_object_get(report, "redundancy"), *row;
    if (number(redundancy, "chunks") == 0)
        return;
    HEADING(page, "Redundancy");
    SAY(page, "How often the same data recurs. The more references a chunk has, the more its loss "
              "would cost.");
    if (json_object_get(redundancy, "rough"))
        SAY(page, "These figures are rough, and have no interval: a chunk counts one reference for "
                  "each version that uses its container, and the sources come from the beginnings "
                  "of a few new versions. --exact counts them all.");
    double one_in = number(redundancy, "sampled_one_in");
    SAY(page, "%s, referenced %s in all and up to %s each.%s",
        counted(page, number(redundancy, "chunks"), "different chunk"),
        counted(page, number(redundancy, "references"), "time"),
        counted(page, number(redundancy, "most_references"), "time"),
        one_in > 1 ? format(page, " Estimated from one chunk in %.0f.", one_in) : "");

    struct chart chart = {CHART_BARS, .title = "Chunks, by their number of references"};
    ROW(page, "References\t>Chunks\t>Share\n");
    for (size_t i = 0; (row = json_array_get(json_object_get(redundancy, "reference_counts"), i));
         i++) {
        double from = number(row, "from"), to = number(row, "to");
        add_share(page, &chart,
                  from < to ? format(page, "%.0f-%.0f", from, to) : format(page, "%.0f", to),
                  number(row, "chunks"), number(row, "share"));
    }
    flush(page, page->writer->table);
    draw(page, &chart);

    chart = (struct chart){CHART_BARS, .title = "Duplicates, by where the chunk was first seen"};
    ROW(page, "Source of duplicates\t>Duplicates\t>Share\n");
    for (size_t i = 0; (row = json_array_get(json_object_get(redundancy, "sources"), i)); i++) {
        g_autofree char *words = g_strdelimit(g_strdup(text(page, row, "source")), "_", ' ');
        add_share(page, &chart, words, number(row, "duplicates"), number(row, "share"));
    }
    flush(page, page->writer->table);
    draw(page, &chart);
}

static const char *code_name(struct page *page, json_t *code)
{
    return format(page, "%.0f+%.0f", number(code, "data"), number(code, "parity"));
}

static void write_safe_code(struct page *page, const char *among, json_t *code)
{
    double ratio = json_is_object(code) ? number(code, "break_even_ratio") : 0;
    if (!json_is_object(code))
        SAY(page, "No code %s keeps it as safe.", among);
    else
        SAY(page, "The cheapest code %s that keeps it as safe is %s, which %s.", among,
            code_name(page, code),
            ratio > 1 ? format(page, "saves space from a deduplication ratio of %.3f", ratio)
                      : "takes no more space even with nothing deduplicated");
}

static void write_planning(struct page *page, json_t *report)
{
    json_t *planning = json_object_get(report, "planning"), *candidate;
    json_t *code = json_object_get(planning, "code");
    HEADING(page, "Planning");
    SAY(page,
        "For choosing a code K+M, of K data and M parity disks. L(K,M) is the chance that more "
        "than M of them fail. Deduplication spreads a version over more stripes, so it needs "
        "more parity to be as safe.");
    SAY(page,
        "If each disk fails with probability %g, an undeduplicated version coded %s is lost with "
        "L(%.0f,%.0f) = %.5e. Deduplicated, it is spread over %s.",
        number(planning, "disk_failure"), code_name(page, code), number(code, "data"),
        number(code, "parity"), number(code, "loss"),
        counted(page, number(planning, "spread"), "stripe"));
    write_safe_code(page, format(page, "on %s", counted(page, number(planning, "width"), "disk")),
                    json_object_get(planning, "cheapest"));
    write_safe_code(page, format(page, "with %s", counted(page, number(code, "data"), "data disk")),
                    json_object_get(planning, "same_data"));
    SAY(page, "In one stripe, one more parity disk protects as far as %s.",
        code_name(page, json_object_get(planning, "one_more_parity")));
    ROW(page, "Code\t>L(k,m)\t>Space\t>As safe up to spread\t>Saves space from ratio\n");
    for (size_t i = 0; (candidate = json_array_get(json_object_get(planning, "candidates"), i));
         i++)
        ROW(page, "%s\t%.5e\t%.3f\t%s\t%.3f\n", code_name(page, candidate),
            number(candidate, "loss"), number(candidate, "overhead"),
            figure(page, floor(number(candidate, "safe_spread"))),
            fmax(1, number(candidate, "break_even_ratio")));
    flush(page, page->writer->table);
}

static void write_assumptions(struct page *page, json_t *report)
{
    json_t *model = json_object_get(report, "model"), *item;
    HEADING(page, "Assumptions");
    for (size_t i = 0; (item = json_array_get(json_object_get(report, "assumptions"), i)); i++)
        SAY(page, "%s", string(page, item));
    if (!model)
        return;
    SAY(page, "Disks hold %.3g TB, the seed is %s, and times follow these Weibull distributions:",
        number(model, "disk_bytes") / 1e12,
        format(page, "%" JSON_INTEGER_FORMAT, json_integer_value(json_object_get(model, "seed"))));
    ROW(page, "Time\t>Scale in hours\t>Shape\n");
    for (enum process process = 0; process < PROCESSES; process++) {
        json_t *time = json_object_get(model, report_process_names[process]);
        g_autofree char *words = g_strdelimit(g_strdup(report_process_names[process]), "_", ' ');
        ROW(page, "%s\t%g\t%g\n", words, number(time, "hours"), number(time, "shape"));
    }
    flush(page, page->writer->table);
}

void report_render_write(GString *out, json_t *report, const struct report_render_writer *writer)
{
    static const struct {
        const char *field;
        void (*write)(struct page *page, json_t *report);
    } sections[] = {
        {"repository", write_origin},     {"streams", write_streams},
        {"sample", write_sample},         {"losses", write_what_if},
        {"streams", write_sharing_rules}, {"robustness", write_robustness},
        {"mission", write_mission},       {"redundancy", write_redundancy},
        {"planning", write_planning},     {"assumptions", write_assumptions},
    };
    g_autoptr(GStringChunk) strings = g_string_chunk_new(4096);
    g_autoptr(GString) rows = g_string_new(NULL);
    struct page page = {out, writer, strings, rows};
    for (size_t i = 0; i < G_N_ELEMENTS(sections); i++)
        if (json_object_get(report, sections[i].field))
            sections[i].write(&page, report);
}
