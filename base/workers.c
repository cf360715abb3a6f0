#include "base/workers.h"

#include "base/cores.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

enum {
    TASK_DONE,
    TASK_QUEUED,
    TASK_RUNNING,
    TASK_AWAITED, /* running, and its end must be announced */
};

struct workers {
    pthread_mutex_t mutex;
    pthread_cond_t work, done;
    GQueue queue;
    unsigned max, started, idle;
    bool waiters_help, stopping;
    pthread_t threads[];
};

struct workers *workers_new(unsigned max_threads)
{
    struct workers *workers = g_malloc0(sizeof *workers + max_threads * sizeof(pthread_t));
    pthread_mutex_init(&workers->mutex, NULL);
    pthread_cond_init(&workers->work, NULL);
    pthread_cond_init(&workers->done, NULL);
    workers->max = max_threads;
    return workers;
}

struct workers *workers_new_computing(void)
{
    struct workers *workers = workers_new(cores_usable() - 1);
    workers->waiters_help = true;
    return workers;
}

/* Called and returns with the mutex held. It is never inlined, so that bench/serial.py can tell a
 * task from the work of the thread that waits for it. */
__attribute__((noinline)) static void run_queued(struct workers *workers, struct task *task)
{
    g_queue_unlink(&workers->queue, &task->link);
    task->state = TASK_RUNNING;
    pthread_mutex_unlock(&workers->mutex);
    task->run(task);
    pthread_mutex_lock(&workers->mutex);
    if (task->state == TASK_AWAITED)
        pthread_cond_broadcast(&workers->done);
    task->state = TASK_DONE;
}

static void *serve(void *argument)
{
    struct workers *workers = argument;
    pthread_mutex_lock(&workers->mutex);
    while (!workers->stopping) {
        if (workers->queue.head) {
            run_queued(workers, workers->queue.head->data);
            continue;
        }
        workers->idle++;
        pthread_cond_wait(&workers->work, &workers->mutex);
        workers->idle--;
    }
    pthread_mutex_unlock(&workers->mutex);
    return NULL;
}

/* Workers block all signals, which are for the main thread. A thread that cannot start is no
 * failure, since waiters run what is left. */
static void start_thread(struct workers *workers)
{
    sigset_t all, previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    if (pthread_create(&workers->threads[workers->started], NULL, serve, workers) == 0)
        workers->started++;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
}

void workers_submit(struct workers *workers, struct task *task, void (*run)(struct task *))
{
    pthread_mutex_lock(&workers->mutex);
    *task = (struct task){.run = run, .state = TASK_QUEUED, .link.data = task};
    g_queue_push_tail_link(&workers->queue, &task->link);
    if (workers->queue.length > workers->idle && workers->started < workers->max)
        start_thread(workers);
    if (workers->started == 0)
        run_queued(workers, task);
    pthread_mutex_unlock(&workers->mutex);
    pthread_cond_signal(&workers->work);
}

void workers_wait(struct workers *workers, struct task *task)
{
    pthread_mutex_lock(&workers->mutex);
    if (task->state == TASK_QUEUED)
        run_queued(workers, task);
    while (task->state != TASK_DONE && workers->waiters_help && workers->queue.head)
        run_queued(workers, workers->queue.head->data);
    while (task->state != TASK_DONE) {
        task->state = TASK_AWAITED;
        pthread_cond_wait(&workers->done, &workers->mutex);
    }
    pthread_mutex_unlock(&workers->mutex);
}

bool workers_done(struct workers *workers, struct task *task)
{
    pthread_mutex_lock(&workers->mutex);
    bool done = task->state == TASK_DONE;
    pthread_mutex_unlock(&workers->mutex);
    return done;
}

struct iteration {
    struct task task;
    void (*run)(void *context, size_t i);
    void *context;
    size_t i;
};

static void run_iteration(struct task *task)
{
    struct iteration *iteration = (struct iteration *)task;
    iteration->run(iteration->context, iteration->i);
}

void workers_each(struct workers *workers, size_t count, void (*run)(void *context, size_t i),
                  void *context)
{
    if (count == 1) {
        run(context, 0);
        return;
    }
    g_autofree struct iteration *iterations = g_new(struct iteration, count);
    for (size_t i = 0; i < count; i++) {
        iterations[i] = (struct iteration){.run = run, .context = context, .i = i};
        workers_submit(workers, &iterations[i].task, run_iteration);
    }
    /* From the back, where the tasks that no thread has taken are. */
    for (size_t i = count; i-- > 0;)
        workers_wait(workers, &iterations[i].task);
}

struct attempts {
    enum status (*run)(const void *context, size_t i, struct error *error);
    const void *context;
    atomic_bool failed;
    struct error failure; /* written by the first to fail */
};

static void attempt(void *context, size_t i)
{
    struct attempts *attempts = context;
    struct error error;
    if (!attempts->failed && attempts->run(attempts->context, i, &error) != STATUS_OK &&
        !atomic_exchange(&attempts->failed, true))
        attempts->failure = error;
}

enum status workers_try_each(struct workers *workers, size_t count,
                             enum status (*run)(const void *context, size_t i, struct error *error),
                             const void *context, struct error *error)
{
    struct attempts attempts = {.run = run, .context = context};
    if (workers)
        workers_each(workers, count, attempt, &attempts);
    for (size_t i = 0; !workers && i < count; i++)
        attempt(&attempts, i);
    return attempts.failed ? error_copy(error, &attempts.failure) : STATUS_OK;
}

void workers_free(struct workers *workers)
{
    if (!workers)
        return;
    pthread_mutex_lock(&workers->mutex);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->work);
    pthread_mutex_unlock(&workers->mutex);
    for (unsigned i = 0; i < workers->started; i++)
        pthread_join(workers->threads[i], NULL);
    pthread_cond_destroy(&workers->work);
    pthread_cond_destroy(&workers->done);
    pthread_mutex_destroy(&workers->mutex);
    g_free(workers);
}
