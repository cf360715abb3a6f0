#include "ops/subject.h"

enum status subject_find(struct subject *out, const struct call *call, const char *key,
                         struct error *error)
{
    *out = (struct subject){.catalog = repo_catalog(call->repo)};
    const char *spec = NULL;
    TRY(arguments_require(call->arguments, key, error));
    TRY(arguments_text(&spec, call->arguments, key, error));
    return arguments_find_version(&out->stream, &out->version, call, out->catalog, spec, error);
}

enum status subject_of_call(struct subject *out, const struct call *call, struct error *error)
{
    TRY(subject_find(out, call, "version", error));
    value_set_text(call->result, "stream", out->stream->name);
    value_set_count(call->result, "version", out->version->number);
    return STATUS_OK;
}

void subject_release(struct subject *subject)
{
    catalog_unref(subject->catalog);
}

void subject_describe_member(json_t *object, const struct member *member)
{
    value_set_text(object, "type", members_type_name(member->type));
    value_set_count(object, "size", member->size);
    value_set_count(object, "mode", member->mode);
    value_set(object, "uid", json_integer(member->uid));
    value_set(object, "gid", json_integer(member->gid));
    value_set_text(object, "user", member->user);
    value_set_text(object, "group", member->group);
    value_set_time(object, "mtime", member->mtime);
    if (*member->link)
        value_set_text(object, "link", member->link);
}
