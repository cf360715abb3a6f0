#include "backupd/server/intake.h"

#include "base/units.h"
#include "ops/wire.h"

#define ARGUMENTS_MOST (4 * MIB)

struct intake {
    struct job *job;
    enum intake_form form;
    GString *text;
    struct wire_parser *parser;
    bool vouched;
};

struct intake *intake_new(struct job *job, enum intake_form form)
{
    struct intake *intake = g_new(struct intake, 1);
    *intake =
        (struct intake){job, form, g_string_new(NULL), wire_parser_new(ARGUMENTS_MOST), false};
    return intake;
}

static enum status feed(struct job *job, const uint8_t *bytes, size_t size, struct error *error)
{
    return job_feed(job, bytes, size) ? STATUS_OK : error_copy(error, job_outcome(job));
}

static enum status start(struct job *job, json_t *arguments, struct error *error)
{
    if (!json_is_object(arguments))
        return error_set(error, STATUS_USAGE, "the arguments must be a JSON object");
    job_start(job, arguments);
    return STATUS_OK;
}

static enum status apply(struct intake *intake, const struct wire_message *message,
                         struct error *error)
{
    bool started = job_is_started(intake->job), open = started && !intake->vouched;
    if (message->kind == WIRE_CALL && !started) {
        if (json_is_true(json_object_get(message->payload, "input")))
            job_expect_input(intake->job, 0);
        return start(intake->job, json_object_get(message->payload, "arguments"), error);
    }
    if (message->kind == WIRE_DATA && open)
        return feed(intake->job, message->data, message->size, error);
    if (message->kind == WIRE_END && open)
        intake->vouched = true;
    else if (message->kind != WIRE_NONE)
        return error_set(error, STATUS_BAD_INPUT, "a message of kind '%c' is out of place",
                         message->kind);
    return STATUS_OK;
}

static enum status add_messages(struct intake *intake, struct decoder input, struct error *error)
{
    while (input.left > 0) {
        struct wire_message message;
        TRY(wire_parse(intake->parser, &input, &message, error));
        TRY(apply(intake, &message, error));
    }
    return STATUS_OK;
}

enum status intake_add(struct intake *intake, const uint8_t *bytes, size_t size,
                       struct error *error)
{
    if (intake->form == INTAKE_BYTES)
        return feed(intake->job, bytes, size, error);
    if (intake->form == INTAKE_MESSAGES)
        return add_messages(intake, (struct decoder){.at = bytes, .left = size}, error);
    if (intake->text->len + size > ARGUMENTS_MOST)
        return error_set(error, STATUS_USAGE, "the arguments are over the limit of %d MiB",
                         (int)(ARGUMENTS_MOST / MIB));
    g_string_append_len(intake->text, (const char *)bytes, (gssize)size);
    return STATUS_OK;
}

static enum status start_from_text(struct intake *intake, struct error *error)
{
    if (intake->text->len == 0)
        g_string_append(intake->text, "{}");
    json_error_t problem;
    g_autoptr(json_t) arguments = json_loadb(intake->text->str, intake->text->len,
                                             JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &problem);
    if (!arguments)
        return error_set(error, STATUS_USAGE, "the arguments are not JSON: %s", problem.text);
    return start(intake->job, arguments, error);
}

enum status intake_finish(struct intake *intake, struct error *error)
{
    if (intake->form == INTAKE_JSON)
        return start_from_text(intake, error);
    if (intake->form == INTAKE_MESSAGES && !intake->vouched)
        return error_set(error, STATUS_BAD_INPUT, "the call stops before its end message");
    job_end_input(intake->job);
    return STATUS_OK;
}

void intake_free(struct intake *intake)
{
    if (!intake)
        return;
    g_string_free(intake->text, TRUE);
    wire_parser_free(intake->parser);
    g_free(intake);
}
