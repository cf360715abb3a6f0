#include "cli/output/render_findings.h"

#include "cli/output/render.h"
#include "cli/output/render_advice.h"

enum {
    FILES_SHOWN = 100
};

static const struct kind {
    const char *key, *noun, *state;
    const char *part; /* counts those of them that another row tells of; may be NULL */
} kinds[] = {
    {"missing_disks", "disk", "missing", NULL},
    {"incomplete_containers", "container", "readable without what is missing", NULL},
    {"unreachable_containers", "container", "unreadable without what is missing", NULL},
    {"bad_labels", "label", "bad", NULL},
    {"bad_catalog_copies", "catalog file", "bad", NULL},
    {"unlisted_versions", "version", "not fully in a manifest", NULL},
    {"damaged_containers", "container", "damaged but readable", "incomplete_containers"},
    {"broken_containers", "container", "damaged past the parity", "unreachable_containers"},
};

/* Release 1.0 does not send every field. */
static uint64_t count_of(json_t *result, const char *key)
{
    return key && render_optional(result, key) ? render_count(result, key) : 0;
}

void render_findings_advice(GString *out, json_t *result, bool repaired)
{
    /* With a loss the command fails, and its error says what can be done. */
    bool lost = json_array_size(value_get(result, "losses")) > 0;
    if (json_is_true(render_optional(result, "catalog_outdated"))) {
        render_advice(out, "Find the later versions:", "harrow repair --salvage");
    } else if (render_count(result, "missing_disks") > 0) {
        if (!lost)
            render_advice_replace(out, render_optional(result, "disks"));
    } else if (!repaired) {
        render_advice(out, ADVICE_REPAIR, "harrow repair");
    }
}

bool render_findings_counts(GString *out, json_t *result)
{
    size_t start = out->len, lost = json_array_size(value_get(result, "losses"));
    for (const struct kind *kind = kinds; kind < kinds + G_N_ELEMENTS(kinds); kind++) {
        uint64_t count = count_of(result, kind->key), part = count_of(result, kind->part);
        if (count > part)
            g_string_append_printf(out, "%s%s %s", out->len > start ? ", " : "",
                                   render_plural(count - part, kind->noun).text, kind->state);
    }
    size_t forks = json_array_size(render_optional(result, "forks"));
    if (forks > 0)
        g_string_append_printf(out, "%s%s not merged", out->len > start ? ", " : "",
                               render_plural(forks, "fork").text);
    if (lost > 0)
        g_string_append_printf(out, "%s%s with lost data", out->len > start ? ", " : "",
                               render_plural(lost, "version").text);
    return out->len > start;
}

static void render_loss(GString *out, json_t *loss)
{
    uint64_t count = render_count(loss, "file_count");
    g_string_append_printf(out, "%s@%llu has lost %s (%s)\n", render_text(loss, "stream").text,
                           render_count(loss, "version"),
                           render_flag(loss, "files_known") ? render_plural(count, "file").text
                                                            : "data",
                           render_text(loss, "cause").text);
    json_t *files = value_get(loss, "files");
    size_t shown = MIN(json_array_size(files), FILES_SHOWN);
    for (size_t i = 0; i < shown; i++)
        g_string_append_printf(out, "  %s\n", render_string(json_array_get(files, i)).text);
    if (count > shown)
        g_string_append_printf(out, "  and %llu more; see --json\n",
                               (unsigned long long)(count - shown));
}

void render_findings_losses(GString *out, json_t *result)
{
    json_t *losses = value_get(result, "losses");
    for (size_t i = 0; i < json_array_size(losses); i++)
        render_loss(out, json_array_get(losses, i));
}
