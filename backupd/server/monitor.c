#include "backupd/server/monitor.h"

struct monitor *monitor_enter(struct monitor *monitor)
{
    pthread_mutex_lock(&monitor->mutex);
    return monitor;
}

void monitor_leave(struct monitor *const *monitor)
{
    pthread_mutex_unlock(&(*monitor)->mutex);
}

int64_t monitor_deadline(int64_t ms)
{
    return ms < 0 ? MONITOR_NEVER : g_get_monotonic_time() + ms * 1000;
}

bool monitor_wait(struct monitor *monitor, int64_t deadline)
{
    if (deadline == MONITOR_NEVER)
        return pthread_cond_wait(&monitor->changed, &monitor->mutex) == 0;
    struct timespec until = {deadline / G_USEC_PER_SEC, deadline % G_USEC_PER_SEC * 1000};
    return pthread_cond_clockwait(&monitor->changed, &monitor->mutex, CLOCK_MONOTONIC, &until) == 0;
}

void monitor_notify(struct monitor *monitor)
{
    pthread_cond_broadcast(&monitor->changed);
}
