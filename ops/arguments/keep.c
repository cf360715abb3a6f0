#include "ops/arguments/keep.h"

#include "base/text.h"
#include "gc/retention.h"

#include <stdio.h>
#include <string.h>

const struct argument keep_arguments[] = {
    {"keep_within", ARG_DURATION, .words = WORDS("0"),
     .help = "keep all that is newer than this, such as 36h, 14d or 6mo"},
    {"keep_last", ARG_NUMBER, .most = INT32_MAX, .help = "keep the N newest versions"},
    {"keep_hourly", ARG_NUMBER, .most = INT32_MAX, .help = "keep the last version of N hours"},
    {"keep_daily", ARG_NUMBER, .most = INT32_MAX, .help = "keep the last version of N days"},
    {"keep_weekly", ARG_NUMBER, .most = INT32_MAX, .help = "keep the last version of N weeks"},
    {"keep_monthly", ARG_NUMBER, .most = INT32_MAX, .help = "keep the last version of N months"},
    {"keep_yearly", ARG_NUMBER, .most = INT32_MAX, .help = "keep the last version of N years"},
    {"timezone", ARG_TEXT, "NAME",
     .help = "whose days those are, such as Europe/Berlin (default: local)"},
    {0},
};

static struct short_text key_of(size_t rule)
{
    struct short_text key;
    snprintf(key.text, sizeof key.text, "keep_%s", retention_rule_name(rule));
    return key;
}

bool keep_is_given(const struct call *call)
{
    for (size_t i = 0; i < RETENTION_RULES; i++)
        if (arguments_has(call, key_of(i).text))
            return true;
    return arguments_has(call, "keep_within");
}

char *keep_doubt_about_minutes(const struct call *call)
{
    const char *text = arguments_text(call, "keep_within");
    return text ? text_doubt_about_minutes("--keep-within", text) : NULL;
}

void keep_warn_of_minutes(const struct call *call)
{
    g_autofree char *doubt = keep_doubt_about_minutes(call);
    if (doubt)
        observer_warn(call->observer, "%s", doubt);
}

enum status keep_read(struct keep_rules *rules, const struct call *call, struct error *error)
{
    for (size_t i = 0; i < RETENTION_RULES; i++)
        *retention_rule_count(rules, i) =
            arguments_count_or(call, key_of(i).text, *retention_rule_count(rules, i));
    rules->within = arguments_count_or(call, "keep_within", rules->within);
    const char *zone = arguments_text(call, "timezone");
    if (zone) {
        zone = strcmp(zone, "local") == 0 ? "" : zone;
        TRY(retention_check_timezone(zone, error));
        g_strlcpy(rules->timezone, zone, sizeof rules->timezone);
    }
    return STATUS_OK;
}

void keep_describe(json_t *object, struct keep_rules rules)
{
    for (size_t i = 0; i < RETENTION_RULES; i++)
        value_set_count(object, key_of(i).text, *retention_rule_count(&rules, i));
    value_set_count(object, "keep_within", rules.within);
    value_set(object, "timezone", *rules.timezone ? value_text(rules.timezone) : json_null());
}
