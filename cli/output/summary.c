#include "cli/output/summary.h"

#include "cli/output/render.h"
#include "gc/retention.h"

static void append_code(GString *out, uint64_t data, uint64_t parity)
{
    g_string_append_printf(out, "%u+%u, which survives ", (unsigned)data, (unsigned)parity);
    if (parity == 0)
        g_string_append(out, "no disk failure and costs no extra space");
    else
        g_string_append_printf(out, "the loss of any %s and costs %.0f%% extra space",
                               render_plural(parity, "disk").text,
                               100.0 * (double)parity / (double)data);
}

void summary_setup(GString *out, json_t *setup)
{
    uint64_t data = render_count(setup, "data_fragments");
    g_autoptr(GString) text = g_string_new(NULL);
    g_string_printf(text, "Pool: %s at ", render_counted(setup, "disk_count", "disk").text);
    uint64_t parity = render_count(setup, "parity");
    if (render_count(setup, "disk_count") < data + parity)
        g_string_append_printf(text, "%u+%u, which needs %u disks", (unsigned)data,
                               (unsigned)parity, (unsigned)(data + parity));
    else
        append_code(text, data, parity);
    if (render_count(setup, "top_parity") > parity) {
        g_string_append(text, ".\nShared data rises to ");
        append_code(text, data, render_count(setup, "top_parity"));
    }
    render_say(out, "%s.\nCompression: %s. Encryption: %s.", text->str,
               render_text(setup, "compression").text,
               render_flag(setup, "encrypted") ? "on" : "off");
}

void summary_disks(GString *out, json_t *disks)
{
    g_autoptr(GString) rows = g_string_new(">DISK\tSTATE\t>STORED\t>FREE\tLOCATION\n");
    for (size_t i = 0; i < json_array_size(disks); i++) {
        json_t *disk = json_array_get(disks, i);
        g_string_append_printf(
            rows, "%llu\t%s\t%s\t%s\t%s\n", render_count(disk, "number"),
            render_text(disk, "state").text, render_size(disk, "stored_bytes").text,
            render_optional(disk, "free_bytes") ? render_size(disk, "free_bytes").text : "-",
            render_text(disk, "location").text);
    }
    render_table(out, rows->str);
}

void summary_keep_rules(GString *out, json_t *rules)
{
    size_t start = out->len;
    if (render_count(rules, "keep_within"))
        g_string_append_printf(out, "within %s",
                               text_duration(render_number(rules, "keep_within")).text);
    for (size_t i = 0; i < RETENTION_RULES; i++) {
        g_autofree char *key = g_strconcat("keep_", retention_rule_name(i), NULL);
        if (render_count(rules, key))
            g_string_append_printf(out, "%s%s %llu", out->len > start ? ", " : "",
                                   retention_rule_name(i), render_count(rules, key));
    }
    if (out->len == start)
        g_string_append(out, "everything");
    if (*render_text(rules, "timezone").text)
        g_string_append_printf(out, " (%s)", render_text(rules, "timezone").text);
}
