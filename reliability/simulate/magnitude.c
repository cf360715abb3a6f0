#include "reliability/simulate/magnitude.h"

#include "base/random.h"
#include "catalog/model/value.h"
#include "pool/container/frame.h"

#include <math.h>

#define TERABYTE 1e12

enum {
    BATCHES_PER_SLICE = 64,
};

static const char *const storage_names[STORAGES] = {"undeduplicated", "without_copies", "actual"};
static const char *const order_names[ORDERS] = {"forward", "backward", "harrow", "dependence"};
static const char *const metric_names[METRICS] = {"chunks", "chunk_bytes", "files", "file_bytes"};

/* A fragment that a disk's rebuild writes. */
struct step {
    uint32_t place, bytes;
    double before; /* the bytes that are written before it */
};

struct schedule {
    GArray *steps; /* in order, but only for the survey's places */
    double bytes;  /* of all fragments */
};

/* The losses of one storage, with one order of repair. */
struct study {
    const struct survey *survey;
    const struct simulation *simulation;
    const struct simulation_options *options;
    enum storage storage;
    const struct exposure *exposure;
    struct schedule *schedules; /* by disk */
    struct losses *losses;      /* by batch */
};

/* A row's figures, added up batch by batch. */
struct account {
    struct estimate batches[METRICS];
    struct losses sum;
    struct loss unseen; /* what the sample may have missed, likewise */
};

static void schedule_container(const struct study *study, uint32_t place, bool is_named)
{
    const struct array *array = study->survey->array;
    const struct disk_mask *disks = &array_set_of(array, place)->disks;
    struct step step = {.place = place, .bytes = array_berth(array, place)->bytes};
    for (unsigned disk = 0; disk < array->disks && step.bytes > 0; disk++) {
        if (!array_mask_has(disks, disk))
            continue;
        step.before = study->schedules[disk].bytes;
        study->schedules[disk].bytes += step.bytes;
        if (is_named)
            g_array_append_val(study->schedules[disk].steps, step);
    }
}

static void schedule_rebuilds(const struct study *study, enum order order)
{
    const struct survey *survey = study->survey;
    guint count = survey->layout->containers->len;
    g_autofree bool *named = g_new0(bool, count);
    for (guint i = 0; i < survey->places->len; i++)
        named[g_array_index(survey->places, uint32_t, i)] = true;
    for (unsigned disk = 0; disk < survey->array->disks; disk++)
        study->schedules[disk].steps = g_array_new(FALSE, FALSE, sizeof(struct step));
    for (guint i = 0; i < count; i++) {
        uint32_t place = survey->orders->sequences[order][i];
        if (study->storage == STORAGE_ACTUAL ||
            layout_container(survey->layout, place)->record.kind != CONTAINER_COPIES)
            schedule_container(study, place, named[place]);
    }
}

/* Takes from `spare` the fragments that the rebuild has not reached. The fragment being rebuilt
 * counts as done if its finished share exceeds `threshold`. That is drawn uniformly from 0 to 1, so
 * the rounding has no bias even with few containers. */
static void take_missing(int *spare, const struct schedule *schedule, double progress,
                         double threshold)
{
    for (guint i = schedule->steps->len; i-- > 0;) {
        const struct step *step = &g_array_index(schedule->steps, struct step, i);
        if (progress * schedule->bytes - step->before > threshold * step->bytes)
            break;
        spare[step->place]--;
    }
}

static struct losses losses_during(const struct study *study, const struct rebuild *rebuilds,
                                   unsigned count, double threshold)
{
    const struct survey *survey = study->survey;
    const uint32_t *places = (const uint32_t *)survey->places->data;
    /* Both are set, and read, only at the survey's places. */
    g_autofree int *spare = g_new(int, survey->array->berths->len);
    g_autofree bool *lost = g_new(bool, survey->array->berths->len);
    for (guint i = 0; i < survey->places->len; i++)
        spare[places[i]] = array_set_of(survey->array, places[i])->spare;
    for (unsigned i = 0; i < count; i++)
        take_missing(spare, &study->schedules[rebuilds[i].disk], rebuilds[i].progress, threshold);
    for (guint i = 0; i < survey->places->len; i++)
        lost[places[i]] = spare[places[i]] < 0;
    return exposure_loss(study->exposure, lost);
}

static void study_batch(void *context, size_t i)
{
    const struct study *study = context;
    const struct mission_tally *batch = &study->simulation->batches[i];
    uint64_t random = ~simulation_seed(study->options->seed, i);
    double threshold = (double)random_next(&random) * 0x1p-64;
    if (batch->udf > 0)
        study->losses[i] = losses_during(study, batch->rebuilds, batch->rebuild_count, threshold);
}

/* `unseen` is the share of all data that may be lost besides. */
static void add_batch(struct account *account, const struct study *study,
                      const struct losses *losses, double unseen, double factor)
{
    struct loss sum = losses_sum(losses), total = losses_sum(exposure_total(study->exposure));
    for (enum metric metric = 0; metric < METRICS; metric++) {
        estimate_add(&account->batches[metric], factor * fmax(0, sum.of[metric]));
        account->unseen.of[metric] += factor * unseen * total.of[metric];
    }
    losses_add(&account->sum, losses, factor);
}

/* The simulation's error and the sample's are independent, so their squares add up. */
static json_t *report_figure(const struct study *study, const struct account *account,
                             enum metric metric)
{
    const struct estimate *batches = &account->batches[metric];
    double sampling =
        losses_margin(&account->sum, metric, exposure_total(study->exposure), METRIC_CHUNK_BYTES);
    double value = estimate_mean(batches);
    double margin = hypot(estimate_margin(batches), sampling / batches->count);
    double low = value - margin - account->sum.doubtful.of[metric] / batches->count;
    return json_pack("{sf sf sf}", "value", value, "low", fmax(0, low), "high",
                     value + margin + account->unseen.of[metric] / batches->count);
}

static json_t *report_row(json_t *rows, const struct study *study, const struct account *account)
{
    json_t *row = value_append_object(rows);
    value_set_text(row, "storage", storage_names[study->storage]);
    for (enum metric metric = 0; metric < METRICS; metric++)
        value_set(row, metric_names[metric], report_figure(study, account, metric));
    return row;
}

/* Turns a batch's loss into that of one mission and one TB of this repository. */
static double per_terabyte(const struct study *study)
{
    double bytes = losses_sum(exposure_total(study->exposure)).of[METRIC_CHUNK_BYTES];
    return bytes > 0 ? TERABYTE / bytes / (double)study->simulation->batch_size : 0;
}

/* The sample's strata hold only for the pool's own codes. */
static double unseen_share(const struct survey *survey, unsigned failures)
{
    if (!survey->sample)
        return 0;
    return sample_unseen(survey->sample,
                         survey->array == survey->layout->pool ? failures : UINT_MAX);
}

static enum status report_udf(json_t *rows, struct study study, enum order order,
                              struct error *error)
{
    const struct simulation *simulation = study.simulation;
    g_autofree struct schedule *schedules = g_new0(struct schedule, study.survey->array->disks);
    g_autofree struct losses *losses = g_new0(struct losses, simulation->batch_count);
    study.schedules = schedules;
    study.losses = losses;
    schedule_rebuilds(&study, order);
    enum status status = simulation_each(study.options, "weighing losses", simulation->batch_count,
                                         BATCHES_PER_SLICE, study_batch, &study, error);
    for (unsigned disk = 0; disk < study.survey->array->disks; disk++)
        g_array_unref(schedules[disk].steps);
    TRY(status);

    /* What was lost before the mission is not the mission's loss. */
    struct losses before = losses_during(&study, NULL, 0, 0);
    struct account account = {0};
    for (size_t i = 0; i < simulation->batch_count; i++) {
        const struct mission_tally *batch = &simulation->batches[i];
        losses_add(&losses[i], &before, -1);
        add_batch(&account, &study, &losses[i], unseen_share(study.survey, batch->rebuild_count),
                  batch->udf * per_terabyte(&study));
    }
    value_set_text(report_row(rows, &study, &account), "repair", order_names[order]);
    return STATUS_OK;
}

/* Where no point of a sample lies in the set: the share of all data that one of its frames may be
 * worth. */
static double unseen_in_sector(const struct study *study, uint32_t number)
{
    const struct disk_set *set = array_set(study->survey->array, number);
    double bytes = (double)set->bytes * (array_mask_count(&set->disks) - set->spare);
    if (losses_sum(exposure_sector_loss(study->exposure, number)).of[METRIC_CHUNKS] > 0 ||
        set->bytes == 0)
        return 0;
    return unseen_share(study->survey, (unsigned)MAX(0, set->spare + 1)) *
           fmin(1, FRAME_TARGET / bytes);
}

/* A bad sector destroys the same amount on a disk of any size, so its loss is divided by all that a
 * full array would hold: `repositories` times this one. */
static void report_use(json_t *rows, const struct study *study)
{
    double repositories =
        (double)study->options->disk_bytes / (double)array_fullest(study->survey->array);
    double factor = per_terabyte(study) * exposure_growth(study->exposure) / repositories;
    struct account account = {0};
    for (size_t i = 0; i < study->simulation->batch_count; i++) {
        const struct mission_tally *batch = &study->simulation->batches[i];
        add_batch(&account, study, exposure_sector_loss(study->exposure, batch->sector_set),
                  unseen_in_sector(study, batch->sector_set), batch->sectors * factor);
    }
    report_row(rows, study, &account);
}

enum status magnitude_report(json_t *out, const struct survey *survey,
                             const struct simulation *simulation,
                             const struct simulation_options *options, struct error *error)
{
    json_t *udf = value_add_array(out, "udf_losses"), *use = value_add_array(out, "use_losses");
    for (enum storage storage = 0; storage < STORAGES; storage++) {
        /* Without deliberate copies the repository is as it is. */
        if (storage == STORAGE_WITHOUT_COPIES && !survey->layout->has_copies)
            continue;
        struct study study = {survey, simulation, options, storage,
                              .exposure = survey->exposures[storage]};
        /* Without deduplication no container is depended on more than another. */
        enum order last = storage == STORAGE_UNDEDUPLICATED ? ORDER_BACKWARD : ORDER_DEPENDENCE;
        for (enum order order = 0; order <= last; order++)
            TRY(report_udf(udf, study, order, error));
        report_use(use, &study);
    }
    return STATUS_OK;
}
