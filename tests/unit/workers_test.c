/* The thread pool. TSan: tasks are submitted, run and awaited on many threads. */

#include "base/workers.h"
#include "tests/support/suite.h"

#include <pthread.h>

enum {
    WIDTH = 20
};

struct grid {
    struct workers *workers;
    unsigned visits[WIDTH][WIDTH];
};

static void visit_cell(void *row, size_t i)
{
    ((unsigned *)row)[i]++;
}

static void visit_row(void *context, size_t i)
{
    struct grid *grid = context;
    workers_each(grid->workers, WIDTH, visit_cell, grid->visits[i]);
}

START_TEST(tasks_that_wait_for_tasks_each_run_once_on_any_number_of_threads)
{
    for (unsigned threads = 0; threads <= 4; threads++) {
        AUTO(workers) *workers = workers_new(threads);
        struct grid grid = {.workers = workers};
        workers_each(workers, WIDTH, visit_row, &grid);
        for (size_t i = 0; i < WIDTH * WIDTH; i++)
            ck_assert_uint_eq(grid.visits[i / WIDTH][i % WIDTH], 1);
    }
}
END_TEST

static void meet(void *barrier, size_t i)
{
    (void)i;
    pthread_barrier_wait(barrier);
}

START_TEST(tasks_run_side_by_side)
{
    AUTO(workers) *workers = workers_new(4);
    pthread_barrier_t barrier;
    ck_assert_int_eq(pthread_barrier_init(&barrier, NULL, 4), 0);
    for (int round = 0; round < 50; round++)
        workers_each(workers, 4, meet, &barrier);
    ck_assert_int_eq(pthread_barrier_destroy(&barrier), 0);
}
END_TEST

static enum status fail_from(const void *first, size_t i, struct error *error)
{
    return i < *(const size_t *)first ? STATUS_OK : error_set(error, STATUS_IO, "step %zu", i);
}

START_TEST(a_failure_of_any_step_reaches_the_caller)
{
    for (unsigned threads = 0; threads <= 3; threads++) {
        AUTO(workers) *workers = threads ? workers_new(threads - 1) : NULL;
        for (size_t first = 0; first < WIDTH; first++) {
            ASSERT_OK(workers_try_each(workers, first, fail_from, &first, &suite_error));
            ASSERT_FAILS(workers_try_each(workers, WIDTH, fail_from, &first, &suite_error),
                         STATUS_IO, "step");
        }
    }
}
END_TEST

SUITE("workers", a_failure_of_any_step_reaches_the_caller,
      tasks_that_wait_for_tasks_each_run_once_on_any_number_of_threads, tasks_run_side_by_side)
