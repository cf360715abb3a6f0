/* A mutex with its one condition, and waits that end at a time of g_get_monotonic_time. */
#pragma once

#include <glib.h>
#include <pthread.h>
#include <stdbool.h>

struct monitor {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
};

#define MONITOR_INIT                                                                               \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER                                        \
    }
#define MONITOR_NEVER G_MAXINT64

struct monitor *monitor_enter(struct monitor *monitor);
void monitor_leave(struct monitor *const *monitor);

/* Holds the mutex until the end of the enclosing block. */
#define MONITOR_SCOPE(pointer)                                                                     \
    __attribute__((cleanup(monitor_leave), unused)) struct monitor *const monitor_held =           \
        monitor_enter(pointer)

/* The time `ms` from now; never, if that is negative. */
int64_t monitor_deadline(int64_t ms);

/* Waits for a change, with the mutex held. False once the deadline has passed. */
bool monitor_wait(struct monitor *monitor, int64_t deadline);

void monitor_notify(struct monitor *monitor);
