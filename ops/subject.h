/* The version whose members an operation looks at, and those members as JSON. */
#pragma once

#include "ops/arguments.h"
#include "restore/members.h"

struct subject {
    struct catalog *catalog; /* keeps the other two alive */
    struct stream *stream;
    struct version *version;
};

/* Finds the version that the argument `key` names. Release `out` on failure too. */
enum status subject_find(struct subject *out, const struct call *call, const char *key,
                         struct error *error);

/* As subject_find for the argument "version", and puts "stream" and "version" into the result. */
enum status subject_of_call(struct subject *out, const struct call *call, struct error *error);

/* Accepts one that is all zero. */
void subject_release(struct subject *subject);

#define AUTO_SUBJECT __attribute__((cleanup(subject_release))) struct subject

/* Adds all of a member's fields but its name to `object`. */
void subject_describe_member(json_t *object, const struct member *member);
