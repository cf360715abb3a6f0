/* The reliability report, as JSON. docs/reporter.md describes its fields. */
#pragma once

#include "catalog/repo/repo.h"
#include "reliability/analyses/planning.h"
#include "reliability/simulate/simulation.h"

enum section {
    SECTION_STREAMS,
    SECTION_WHAT_IF,
    SECTION_ROBUSTNESS,
    SECTION_MISSION,
    SECTION_REDUNDANCY,
    SECTION_PLANNING,
    SECTIONS,
};

/* In the order of their enums. */
extern const char *const report_section_names[SECTIONS + 1];
extern const char *const report_process_names[PROCESSES];

struct report_request {
    bool sections[SECTIONS];
    const char *const *failed_disks; /* locations or numbers, ending in NULL */
    uint64_t most_names;             /* of lost files */
    struct code raid;                /* all zero: the pool's own codes */
    bool exact;                      /* read everything, however large the repository */
    uint64_t sample_size;            /* 0: the usual one, and only if the repository is large */
    struct simulation_options simulation;
    struct planning planning; /* what is 0 comes from the repository, or else has a default */
};

/* Adds the report's fields to the object `out`. With `repo` NULL it has only planning, and the
 * mission if there is a `raid`. */
enum status report_new(json_t *out, struct repo *repo, const struct report_request *request,
                       struct error *error);
