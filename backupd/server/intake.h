/* Gives the body of a request to its job, as it arrives. */
#pragma once

#include "backupd/server/job.h"

enum intake_form {
    INTAKE_BYTES,    /* the input of a job that has started */
    INTAKE_JSON,     /* the arguments */
    INTAKE_MESSAGES, /* the arguments and any input; see ops/wire.h */
};

struct intake;

struct intake *intake_new(struct job *job, enum intake_form form);

/* Fails if the body is malformed, or if the job has failed. */
enum status intake_add(struct intake *intake, const uint8_t *bytes, size_t size,
                       struct error *error);

/* For a body that has arrived whole. After success the job has started. */
enum status intake_finish(struct intake *intake, struct error *error);

/* Accepts NULL. */
void intake_free(struct intake *intake);
