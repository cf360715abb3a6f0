#include "gc/gc.h"

#include "gc/collect.h"
#include "gc/compact.h"
#include "gc/parity.h"
#include "gc/sweep.h"

#include <pthread.h>

/* Compaction relies on the chunks that it found live staying so. The writer lock keeps other
 * processes from collecting meanwhile, and this keeps other threads. */
static pthread_mutex_t collecting = PTHREAD_MUTEX_INITIALIZER;

/* The stages that need no free space come first. */
static enum status run_stages(const struct run_state *run, struct error *error)
{
    TRY(collect_unused(run, error));
    TRY(sweep_leftovers(run, error));
    if (!run->options->compact && !run->options->dry_run)
        return STATUS_OK;
    TRY(compact_containers(run, error));
    if (run->result->containers_compacted > 0 && !run->options->dry_run)
        TRY(collect_unused(run, error));
    return run->options->damaged_only ? STATUS_OK : parity_lower(run, error);
}

enum status gc_run(struct repo *repo, const struct gc_options *options,
                   const struct observer *observer, struct gc_result *result, struct error *error)
{
    *result = (struct gc_result){0};
    pthread_mutex_lock(&collecting);
    enum status status = run_stages(&(struct run_state){repo, options, observer, result}, error);
    pthread_mutex_unlock(&collecting);
    return status;
}
