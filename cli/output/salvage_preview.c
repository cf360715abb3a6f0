#include "cli/output/salvage_preview.h"

#include "cli/confirm.h"
#include "cli/output/render.h"

void salvage_preview_render(GString *out, json_t *result)
{
    g_string_append_printf(out, "Salvage would bring back %s and %s.\n",
                           render_counted(result, "versions_salvaged", "version").text,
                           render_counted(result, "containers_salvaged", "container").text);
    json_t *drops = value_get(result, "drops");
    for (size_t i = 0; i < json_array_size(drops); i++) {
        g_string_append(out, "  - ");
        render_whole(out, json_array_get(drops, i));
        g_string_append_c(out, '\n');
    }
    if (render_optional(result, "refusal")) {
        g_string_append(out, "It would be refused: ");
        render_whole(out, render_optional(result, "refusal"));
        g_string_append_c(out, '\n');
    }
}

enum status salvage_preview_confirm(struct invocation *invocation, struct error *error)
{
    json_t *arguments = invocation->call.arguments;
    if (!arguments_json_flag(arguments, "catalog_lost") ||
        arguments_json_flag(arguments, "dry_run") || !confirm_is_possible())
        return STATUS_OK;
    g_autoptr(json_t) asked =
        json_pack("{s:b,s:b,s:b,s:b}", "salvage", true, "catalog_lost", true, "dry_run", true,
                  "abandon_disks", arguments_json_flag(arguments, "abandon_disks"));
    g_autoptr(json_t) result = json_object();
    struct call call = invocation->call;
    call.arguments = asked;
    call.result = result;
    TRY(session_call(invocation->session, "repair", &call, error));
    /* The salvage itself then says why not. */
    if (render_optional(result, "refusal"))
        return STATUS_OK;
    g_autoptr(GString) question = g_string_new(NULL);
    salvage_preview_render(question, result);
    return confirm_ask(g_string_append(question, "Go on?")->str, "nothing was salvaged", error);
}
