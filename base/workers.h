/* A pool of threads that run tasks in the order given. */
#pragma once

#include "base/cleanup.h"
#include "base/error.h"

/* Embed as the first member of the task's data, which must live until workers_wait has returned. */
struct task {
    void (*run)(struct task *task);
    int state;
    GList link;
};

struct workers;

/* Threads start as they are needed. With 0, every task runs inside workers_submit, which makes
 * the order of I/O calls repeatable. */
struct workers *workers_new(unsigned max_threads);

/* For short tasks that only compute. It has a thread for each core but one, and whoever waits runs
 * other tasks meanwhile. One more thread would compete for a core with the thread that submits the
 * tasks. */
struct workers *workers_new_computing(void);

void workers_submit(struct workers *workers, struct task *task, void (*run)(struct task *));

/* Returns when the task has run, and at once for a zeroed task that was never submitted. One that
 * has not started is run by the caller, so tasks may wait for tasks without deadlock. */
void workers_wait(struct workers *workers, struct task *task);

bool workers_done(struct workers *workers, struct task *task);

/* Calls run(context, i) for each i below `count`, side by side, and waits for all. */
void workers_each(struct workers *workers, size_t count, void (*run)(void *context, size_t i),
                  void *context);

/* As workers_each, for steps that can fail: gives the failure of one that did, after which those
 * that have not begun are left out. With NULL for `workers`, the caller runs them in order. */
enum status workers_try_each(struct workers *workers, size_t count,
                             enum status (*run)(const void *context, size_t i, struct error *error),
                             const void *context, struct error *error);

/* Every task must have been waited for. Accepts NULL. */
void workers_free(struct workers *workers);
DEFINE_AUTO(workers, workers_free)
