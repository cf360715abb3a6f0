#include "reliability/analyses/robustness.h"

#include "base/random.h"
#include "catalog/model/value.h"

#include <math.h>

enum {
    TRIALS_MAX = 1000,
    TRIALS_PER_SLICE = 64,
    EVERY_NUMBER_UP_TO = 16,
};

/* What one choice of disks takes. */
struct outcome {
    double versions[SAMPLE_REPLICATES];
    struct losses losses;
};

enum fate {
    FATE_UNKNOWN,
    FATE_WHOLE,
    FATE_LOST,
};

struct point {
    const struct survey *survey;
    unsigned present[DISK_NUMBER_MAX]; /* the places of the disks that can still fail */
    unsigned present_count;
    unsigned failures;
    bool exact; /* the trials are all the choices of disks there are */
    uint64_t seed;
    struct outcome outcomes[TRIALS_MAX];
};

static double choices(unsigned from, unsigned take)
{
    double count = 1;
    for (unsigned i = 0; i < take; i++)
        count = count * (from - i) / (i + 1);
    return count;
}

/* The `trial`th choice of disks in lexical order, or a random one. */
static struct disk_mask choose_disks(const struct point *point, size_t trial)
{
    struct disk_mask failed = {0};
    uint64_t random = simulation_seed(point->seed, trial);
    double rank = (double)trial;
    for (unsigned i = 0, wanted = point->failures; wanted > 0; i++) {
        unsigned left = point->present_count - i;
        bool taken = random_next(&random) % left < wanted;
        if (point->exact) {
            double with_this_disk = choices(left - 1, MIN(wanted - 1, left - wanted));
            taken = rank < with_this_disk;
            rank -= taken ? 0 : with_this_disk;
        }
        if (taken) {
            array_mask_add(&failed, point->present[i]);
            wanted--;
        }
    }
    return failed;
}

static double share_left(double lost, double all)
{
    return all > 0 ? fmax(0, 1 - lost / all) : 1;
}

/* As array_lost, but set only at the survey's places. */
static bool *lost_places(const struct survey *survey, const struct disk_mask *failed)
{
    const struct array *pool = survey->layout->pool;
    bool *lost = g_new(bool, pool->berths->len);
    g_autofree uint8_t *fates = g_new0(uint8_t, pool->sets->len);
    for (guint i = 0; i < survey->places->len; i++) {
        uint32_t place = g_array_index(survey->places, uint32_t, i);
        const struct disk_set *set = array_set_of(pool, place);
        uint8_t *fate = &fates[array_berth(pool, place)->set];
        if (*fate == FATE_UNKNOWN)
            *fate = array_mask_common(&set->disks, failed) > set->spare ? FATE_LOST : FATE_WHOLE;
        lost[place] = *fate == FATE_LOST;
    }
    return lost;
}

static void run_trial(void *context, size_t trial)
{
    struct point *point = context;
    const struct survey *survey = point->survey;
    struct disk_mask failed = choose_disks(point, trial);
    g_autofree bool *lost = lost_places(survey, &failed);
    struct outcome *outcome = &point->outcomes[trial];
    *outcome = (struct outcome){.losses = exposure_loss(survey->exposures[STORAGE_ACTUAL], lost)};
    for (guint i = 0; i < survey->version_sites->len; i++)
        outcome->versions[i % SAMPLE_REPLICATES] +=
            sites_any_lost(g_ptr_array_index(survey->version_sites, i), lost);
}

/* A share that is left whole. */
struct share {
    struct estimate trials;
    double margin;           /* of the sample */
    double unseen, doubtful; /* how much less, and how much more, may be left besides */
};

static double unseen_data(const struct point *point)
{
    return point->survey->sample ? sample_unseen(point->survey->sample, point->failures) : 0;
}

static struct share share_of_versions(const struct point *point, size_t trials)
{
    struct share share = {0};
    double count = point->survey->version_sites->len;
    double lost[SAMPLE_REPLICATES] = {0}, even[SAMPLE_REPLICATES];
    for (size_t trial = 0; trial < trials; trial++) {
        double sum = 0;
        for (unsigned i = 0; i < SAMPLE_REPLICATES; i++) {
            sum += point->outcomes[trial].versions[i];
            lost[i] += point->outcomes[trial].versions[i] / count / (double)trials;
            even[i] = 1;
        }
        estimate_add(&share.trials, share_left(sum, count));
    }
    if (count < point->survey->layout->versions->len) {
        share.margin = sample_margin(lost, even);
        share.unseen = share.doubtful = unseen_data(point) > 0 ? 3 / count : 0;
    }
    /* Manifests do not tell whether copies would save a version. */
    if (point->survey->sample && point->survey->layout->has_copies)
        share.doubtful = 1;
    return share;
}

static struct share share_of_files(const struct point *point, size_t trials, enum metric metric)
{
    const struct losses *total = exposure_total(point->survey->exposures[STORAGE_ACTUAL]);
    double all = losses_sum(total).of[metric];
    struct share share = {.unseen = unseen_data(point)};
    struct losses mean = {0}; /* as shares of all */
    for (size_t trial = 0; trial < trials; trial++) {
        const struct losses *losses = &point->outcomes[trial].losses;
        estimate_add(&share.trials, share_left(losses_sum(losses).of[metric], all));
        losses_add(&mean, losses, all > 0 ? 1 / all / (double)trials : 0);
    }
    share.margin = losses_margin(&mean, metric, total, metric);
    share.doubtful = mean.doubtful.of[metric];
    return share;
}

/* Returns the share. */
static double report_share(json_t *out, const char *key, const struct point *point,
                           struct share share)
{
    double value = estimate_mean(&share.trials);
    double margin = hypot(point->exact ? 0 : estimate_margin(&share.trials), share.margin);
    g_autofree char *interval = g_strconcat(key, "_interval", NULL);
    value_set_real(out, key, value);
    value_set(out, interval,
              json_pack("[ff]", fmax(0, value - margin - share.unseen),
                        fmin(1, value + margin + share.doubtful)));
    return value;
}

static enum status report_point(json_t *out, bool *all_gone, struct point *point,
                                const struct simulation_options *options, struct error *error)
{
    double possible =
        choices(point->present_count, MIN(point->failures, point->present_count - point->failures));
    point->exact = possible <= TRIALS_MAX;
    point->seed = simulation_seed(options->seed, point->failures);
    size_t trials = (size_t)fmin(possible, TRIALS_MAX);
    TRY(simulation_each(options, "failing disks", trials, TRIALS_PER_SLICE, run_trial, point,
                        error));
    json_t *row = value_append_object(out);
    value_set_count(row, "failed_disks", point->failures);
    double left = report_share(row, "versions", point, share_of_versions(point, trials));
    left += report_share(row, "files", point, share_of_files(point, trials, METRIC_FILES));
    report_share(row, "bytes", point, share_of_files(point, trials, METRIC_FILE_BYTES));
    value_set_count(row, "trials", trials);
    value_set_flag(row, "exact", point->exact);
    *all_gone = left < 1e-12;
    return STATUS_OK;
}

enum status robustness_report(json_t *out, const struct survey *survey,
                              const struct simulation_options *options, struct error *error)
{
    g_autofree struct point *point = g_new0(struct point, 1);
    point->survey = survey;
    for (unsigned place = 0; place < survey->layout->disks->len; place++)
        if (layout_disk(survey->layout, place)->disk)
            point->present[point->present_count++] = place;
    bool all_gone = survey->version_sites->len == 0;
    while (!all_gone && point->failures <= point->present_count) {
        TRY(report_point(out, &all_gone, point, options, error));
        point->failures += point->failures < EVERY_NUMBER_UP_TO ? 1 : point->failures / 4;
    }
    return STATUS_OK;
}
