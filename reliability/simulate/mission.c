#include "reliability/simulate/mission.h"

#include "base/random.h"

#include <math.h>

/* How often a steered step is a failure rather than the end of a repair. */
#define STEERED_FAILURES 0.8
/* From this cumulative hazard on, failures come often enough by themselves. */
#define COMMON_HAZARD 0.2
/* The share of steered failures whose time is drawn without bias. It bounds their weights. */
#define UNBIASED_SHARE 0.2

struct drive {
    bool down;
    double since, until; /* of its life, or of its repair */
};

/* A mission, or a steered copy of one. */
struct path {
    struct drive *drives;
    struct disk_mask down;
    unsigned down_count;
    double now;
    double weight;
    double clean; /* the chance that it has met no USE yet */
};

struct runner {
    const struct mission_model *model;
    const struct array *array;
    struct mission_tally *tally;
    uint64_t random;
    double disk_bytes;
    double errors_per_scrub; /* on one disk, on average */
    int least_spare;
    struct drive *copy_drives;
    double *per_disk; /* scratch */
    const struct observer *observer;
    uint64_t steps;
    bool cancelled;
};

enum {
    NO_FAILURE = -1,
    STEPS_PER_CHECK = 1024,
};

/* Asked at every event, since a single mission of a large array can take seconds. */
static bool may_go_on(struct runner *runner)
{
    struct error unused;
    if (++runner->steps % STEPS_PER_CHECK == 0 && observer_check(runner->observer, &unused))
        runner->cancelled = true;
    return !runner->cancelled;
}

/* Strictly between 0 and 1. */
static double uniform(struct runner *runner)
{
    return ((double)(random_next(&runner->random) >> 12) + 0.5) * 0x1p-52;
}

static double hazard(const struct runner *runner, enum process process, double age)
{
    const struct weibull *time = &runner->model->times[process];
    return pow(age / time->scale, time->shape);
}

static double age_at(const struct runner *runner, enum process process, double cumulative_hazard)
{
    const struct weibull *time = &runner->model->times[process];
    return time->scale * pow(cumulative_hazard, 1 / time->shape);
}

static double draw(struct runner *runner, enum process process)
{
    return age_at(runner, process, -log(uniform(runner)));
}

/* When a working drive will have gathered this much more hazard. */
static double time_after(const struct runner *runner, const struct drive *drive, double now,
                         double more)
{
    double so_far = hazard(runner, PROCESS_FAILURE, now - drive->since);
    return fmax(now, drive->since + age_at(runner, PROCESS_FAILURE, so_far + more));
}

/* Fails a working drive, or puts a repaired one to work. */
static void toggle(struct runner *runner, struct path *path, unsigned disk)
{
    bool down = !path->drives[disk].down;
    double lasts = draw(runner, down ? PROCESS_REPAIR : PROCESS_FAILURE);
    path->drives[disk] = (struct drive){down, path->now, path->now + lasts};
    path->down.words[disk / 64] ^= UINT64_C(1) << disk % 64;
    path->down_count = down ? path->down_count + 1 : path->down_count - 1;
}

static unsigned next_event(const struct runner *runner, const struct path *path, bool repairs_only)
{
    unsigned next = 0;
    double soonest = INFINITY;
    for (unsigned disk = 0; disk < runner->array->disks; disk++) {
        const struct drive *drive = &path->drives[disk];
        if ((drive->down || !repairs_only) && drive->until < soonest) {
            next = disk;
            soonest = drive->until;
        }
    }
    return next;
}

/* Moves on to that drive's next event, or the mission's end. Gives the drive if it has failed. */
static int advance(struct runner *runner, struct path *path, unsigned disk)
{
    path->now = fmin(path->drives[disk].until, runner->model->hours);
    if (path->now >= runner->model->hours)
        return NO_FAILURE;
    toggle(runner, path, disk);
    return path->drives[disk].down ? (int)disk : NO_FAILURE;
}

/* The hazard of all working drives from now to `then`; that of each goes to `per_disk`. */
static double hazard_until(struct runner *runner, const struct path *path, double then)
{
    double sum = 0;
    for (unsigned disk = 0; disk < runner->array->disks; disk++) {
        const struct drive *drive = &path->drives[disk];
        runner->per_disk[disk] =
            drive->down ? 0
                        : hazard(runner, PROCESS_FAILURE, then - drive->since) -
                              hazard(runner, PROCESS_FAILURE, path->now - drive->since);
        sum += runner->per_disk[disk];
    }
    return sum;
}

/* Fails a drive within the stretch whose hazards are in `per_disk` and add up to `total`. The more
 * failures a UDF still needs, the earlier in the stretch, since they all have to fit. */
static int force_failure(struct runner *runner, struct path *path, double total)
{
    unsigned victim = 0;
    double target = uniform(runner) * total;
    for (unsigned disk = 0; disk < runner->array->disks && target > 0; disk++) {
        if (runner->per_disk[disk] > 0)
            victim = disk;
        target -= runner->per_disk[disk];
    }
    double needed = fmax(1, runner->least_spare + 1 - (int)path->down_count);
    double rest = pow(uniform(runner), uniform(runner) < UNBIASED_SHARE ? 1 : 1 / needed);
    double density = UNBIASED_SHARE + (1 - UNBIASED_SHARE) * needed * pow(rest, needed - 1);

    struct drive *drive = &path->drives[victim];
    drive->until = time_after(runner, drive, path->now, (1 - rest) * runner->per_disk[victim]);
    path->weight *=
        total * exp(-hazard_until(runner, path, drive->until)) / (density * STEERED_FAILURES);
    return advance(runner, path, victim);
}

/* The next event of a path with a drive down. It never looks at when the mission's own drives are
 * due to fail. */
static int steered_step(struct runner *runner, struct path *path)
{
    unsigned repaired = next_event(runner, path, true);
    double total =
        hazard_until(runner, path, fmin(path->drives[repaired].until, runner->model->hours));
    if (total >= COMMON_HAZARD) {
        for (unsigned disk = 0; disk < runner->array->disks; disk++) {
            struct drive *drive = &path->drives[disk];
            if (!drive->down)
                drive->until = time_after(runner, drive, path->now, -log(uniform(runner)));
        }
        return advance(runner, path, next_event(runner, path, false));
    }
    if (total > 0) {
        if (uniform(runner) < STEERED_FAILURES)
            return force_failure(runner, path, total);
        path->weight *= exp(-total) / (1 - STEERED_FAILURES);
    }
    return advance(runner, path, repaired);
}

static double progress(const struct path *path, unsigned disk)
{
    const struct drive *drive = &path->drives[disk];
    return path->now > drive->since ? (path->now - drive->since) / (drive->until - drive->since)
                                    : 0;
}

/* Adds `weight` to `*sum`, and returns whether this event replaces the one kept as the sample
 * (weighted reservoir sampling). */
static bool takes_over(struct runner *runner, double *sum, double weight)
{
    *sum += weight;
    return weight > 0 && uniform(runner) * *sum <= weight;
}

static void note_udf(struct runner *runner, const struct path *path)
{
    struct mission_tally *tally = runner->tally;
    if (!takes_over(runner, &tally->udf, path->weight))
        return;
    tally->rebuilds = g_renew(struct rebuild, tally->rebuilds, path->down_count);
    tally->rebuild_count = 0;
    for (unsigned disk = 0; disk < runner->array->disks; disk++)
        if (path->drives[disk].down)
            tally->rebuilds[tally->rebuild_count++] = (struct rebuild){disk, progress(path, disk)};
}

static void note_sectors(struct runner *runner, uint32_t set, double expected)
{
    if (takes_over(runner, &runner->tally->sectors, expected))
        runner->tally->sector_set = set;
}

static void note_use(struct runner *runner, struct path *path, double chance)
{
    runner->tally->use += path->weight * path->clean * chance;
    path->clean *= 1 - chance;
}

/* The share of each of its disks that a set takes up. */
static double fill(const struct runner *runner, const struct disk_set *set)
{
    return fmin(1, (double)set->bytes / runner->disk_bytes);
}

/* For a set that has just run out of redundancy: adds to `per_disk` the share of each survivor in
 * which a bad sector cannot be made good. */
static void expose(struct runner *runner, const struct path *path, uint32_t number)
{
    const struct disk_set *set = array_set(runner->array, number);
    double rebuilt = 0;
    for (unsigned disk = 0; disk < runner->array->disks; disk++)
        if (array_mask_has(&set->disks, disk) && path->drives[disk].down)
            rebuilt = fmax(rebuilt, progress(path, disk));
    double share = fill(runner, set) * (1 - rebuilt), disks = 0;
    for (unsigned disk = 0; disk < runner->array->disks; disk++) {
        if (array_mask_has(&set->disks, disk) && !path->drives[disk].down) {
            runner->per_disk[disk] += share;
            disks += share;
        }
    }
    note_sectors(runner, number, path->weight * disks * runner->errors_per_scrub);
}

/* The chance that an exposed share holds an error that no scrub has found yet. */
static double sector_error_chance(struct runner *runner)
{
    double none = 1;
    for (unsigned disk = 0; disk < runner->array->disks; disk++) {
        if (runner->per_disk[disk] > 0) {
            double errors = hazard(runner, PROCESS_SECTOR_ERROR, draw(runner, PROCESS_SCRUB));
            none *= 1 + fmin(1, runner->per_disk[disk]) * expm1(-errors);
        }
    }
    return 1 - none;
}

/* Tallies what the failure of `disk` does. False if it is a UDF. */
static bool survives(struct runner *runner, struct path *path, unsigned disk)
{
    memset(runner->per_disk, 0, runner->array->disks * sizeof *runner->per_disk);
    if ((int)path->down_count < runner->least_spare)
        return true;
    for (uint32_t i = 0; i < runner->array->sets->len; i++) {
        const struct disk_set *set = array_set(runner->array, i);
        if (set->spare < 0 || !array_mask_has(&set->disks, disk))
            continue;
        int left = set->spare - array_mask_common(&set->disks, &path->down);
        if (left < 0) {
            note_udf(runner, path);
            return false;
        }
        if (left == 0)
            expose(runner, path, i);
    }
    note_use(runner, path, sector_error_chance(runner));
    return true;
}

/* Tallies all that may follow from the failure that has just ended the array's health. */
static void explore(struct runner *runner, const struct path *mission, int failed)
{
    struct path path = *mission;
    path.drives = memcpy(runner->copy_drives, mission->drives,
                         runner->array->disks * sizeof *mission->drives);
    path.weight = 1;
    while (path.down_count > 0 && path.now < runner->model->hours && may_go_on(runner)) {
        if (failed != NO_FAILURE && !survives(runner, &path, (unsigned)failed))
            return;
        failed = steered_step(runner, &path);
    }
}

/* Containers with no parity need no failed disk to suffer from every sector error. */
static void note_unprotected(struct runner *runner, struct path *mission)
{
    const struct weibull *scrub = &runner->model->times[PROCESS_SCRUB];
    double scrubs = mission->now / (scrub->scale * tgamma(1 + 1 / scrub->shape));
    double expected = 0;
    for (uint32_t i = 0; i < runner->array->sets->len; i++) {
        const struct disk_set *set = array_set(runner->array, i);
        if (set->spare != 0)
            continue;
        double errors =
            scrubs * runner->errors_per_scrub * fill(runner, set) * array_mask_count(&set->disks);
        note_sectors(runner, i, errors);
        expected += errors;
    }
    mission->weight = 1;
    note_use(runner, mission, -expm1(-expected));
}

static void run_one(struct runner *runner, struct drive *drives)
{
    /* With steering, only the steered copies of the mission tally events. */
    struct path mission = {.drives = drives, .weight = runner->model->plain, .clean = 1};
    for (unsigned disk = 0; disk < runner->array->disks; disk++)
        drives[disk] = (struct drive){.until = draw(runner, PROCESS_FAILURE)};
    while (mission.now < runner->model->hours && may_go_on(runner)) {
        int failed = advance(runner, &mission, next_event(runner, &mission, false));
        if (failed == NO_FAILURE)
            continue;
        if (mission.down_count == 1 && !runner->model->plain)
            explore(runner, &mission, failed);
        if (!survives(runner, &mission, (unsigned)failed))
            break;
    }
    note_unprotected(runner, &mission);
}

void mission_run(struct mission_tally *tally, const struct mission_model *model,
                 const struct array *array, double disk_bytes, uint64_t count, uint64_t seed,
                 const struct observer *observer)
{
    g_autofree struct drive *drives = g_new0(struct drive, 2 * (size_t)array->disks);
    g_autofree double *per_disk = g_new0(double, array->disks);
    struct runner runner = {.model = model,
                            .array = array,
                            .tally = tally,
                            .random = seed,
                            .observer = observer,
                            .disk_bytes = disk_bytes,
                            .least_spare = INT_MAX - 1,
                            .copy_drives = drives + array->disks,
                            .per_disk = per_disk};
    const struct weibull *scrub = &model->times[PROCESS_SCRUB];
    runner.errors_per_scrub = hazard(&runner, PROCESS_SECTOR_ERROR, scrub->scale) *
                              tgamma(1 + model->times[PROCESS_SECTOR_ERROR].shape / scrub->shape);
    for (size_t i = 0; i < array->sets->len; i++)
        if (array_set(array, i)->spare >= 0)
            runner.least_spare = MIN(runner.least_spare, array_set(array, i)->spare);
    for (uint64_t i = 0; i < count && !runner.cancelled; i++)
        run_one(&runner, drives);
}
