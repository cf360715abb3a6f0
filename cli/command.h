/* A command of `harrow`. The file cmd_NAME.c defines `const struct command cmd_NAME`; its tables
 * drive the parser, --help, the man page and shell completion alike. */
#pragma once

#include "cli/session.h"

/* A value reaches the operation as text under the flag's name, with '_' for '-'; a switch as
 * true. What is not given is absent. */
struct flag {
    const char *name;  /* "dry-run" */
    const char *value; /* "SIZE", or choices as "lru|opt"; NULL for a switch */
    const char *help;  /* starts in lower case, with no full stop; it is wrapped when shown */
    char letter;       /* the short form, or 0 */
    bool repeats;      /* gives an array */
};

struct operand {
    const char *name;  /* its key among the arguments */
    const char *label; /* "STREAM[@N]", or choices as "list|add" */
    bool optional;
    bool repeats; /* the last one only; gives an array */
};

struct example {
    const char *purpose; /* "Check every byte" */
    const char *line;    /* "harrow check --read-data" */
};

/* The tables of a command, such as
 * `.flags = FLAGS({.name = "dry-run", .help = "change nothing"}, {...})`. */
#define FLAGS(...) ((const struct flag[]){__VA_ARGS__, {0}})
#define OPERANDS(...) ((const struct operand[]){__VA_ARGS__, {0}})
#define EXAMPLES(...) ((const struct example[]){__VA_ARGS__, {0}})

enum report {
    REPORT_STDOUT,
    REPORT_STDERR, /* standard output carries data */
    REPORT_NONE,   /* the command printed its own; only a failure is still reported */
};

/* One run of a command. */
struct invocation {
    struct session *session;
    /* `arguments`, `result` and `observer` are set. `input` and `output` are freed at the end. */
    struct call call;
    bool json;
    bool json_begun;    /* the command has printed the start of the object, up to a comma */
    char **program;     /* what followed "--", ending in NULL; NULL if there was no "--" */
    enum report report; /* where the result goes */
};

struct command {
    const char *name;
    const char *summary;     /* one line, capitalised, with no full stop */
    const char *description; /* paragraphs, parted by "\n\n"; wrapped when shown */
    const struct operand *operands;
    const struct flag *flags;
    const struct flag *shared_flags; /* a table that other commands have too */
    const struct example *examples;
    bool takes_program; /* "--" starts a program to run, and not just the operands */

    /* NULL calls the operation of the same name. */
    enum status (*run)(struct invocation *invocation, struct error *error);
    /* Appends the result as people read it; see render.h. Not called under --json or --quiet, nor
     * after a failure, except STATUS_LOST where `renders_loss` is set and the result has fields. */
    void (*render)(GString *out, json_t *result);
    bool renders_loss;
};

/* All commands, by name, ending in NULL. */
extern const struct command *const command_all[];

/* The flags that every command takes. */
extern const struct flag command_common_flags[];

/* NULL if there is none of that name. */
const struct command *command_find(const char *name);

/* A new array of the command's own flags, as pointers to struct flag. */
GPtrArray *command_flags(const struct command *command);

/* Appends a pointer to each flag of `table`, which may be NULL. */
void command_add_flags(GPtrArray *flags, const struct flag *table);
