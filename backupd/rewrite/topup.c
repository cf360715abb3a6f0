#include "backupd/rewrite/topup.h"

#include "backupd/rewrite/tuning.h"

enum {
    DONORS_MAX = 16, /* they are searched for each chunk */
};

struct topup {
    struct topup_forecast forecast; /* `due` counts down */
    uint64_t target;                /* a whole number of containers */
    unsigned donor_count;
    struct container_use donors[DONORS_MAX]; /* `used_bytes` counts down */
};

struct topup *topup_new(const struct topup_forecast *forecast, const GArray *donors)
{
    uint64_t expected = forecast->fresh + forecast->due;
    uint64_t gap = forecast->capacity - expected % forecast->capacity;
    if (gap > forecast->room || gap > TOPUP_GAP_PER_FRESH * forecast->fresh)
        return NULL;
    struct topup topup = {.forecast = *forecast, .target = expected + gap};
    uint64_t offered = 0, wanted = gap + (uint64_t)(TOPUP_DOUBT * (double)forecast->capacity);
    for (guint i = 0; i < MIN(donors->len, DONORS_MAX) && offered < wanted; i++) {
        topup.donors[topup.donor_count++] = g_array_index(donors, struct container_use, i);
        offered += topup.donors[i].used_bytes;
    }
    return offered >= gap ? g_memdup2(&topup, sizeof topup) : NULL;
}

void topup_note_due(struct topup *topup, uint32_t bytes)
{
    topup->forecast.due -= MIN(bytes, topup->forecast.due);
}

/* What the backup will have stored in the end, by the forecast, if no donor gives any more. */
static double projection(const struct topup_forecast *forecast, const struct window *window)
{
    double to_come = 1 - MIN(1, (double)window->left / (double)forecast->input);
    return (double)(window->new_content + window->rewritten_content + forecast->due) +
           to_come * (double)forecast->fresh +
           (TOPUP_MARGIN + to_come * TOPUP_DOUBT) * (double)forecast->capacity;
}

/* Room is reserved for the better donors, so that all but the last one are emptied entirely. */
bool topup_rewrites(struct topup *topup, const struct rewrite_chunk *chunk,
                    const struct window *window)
{
    uint64_t reserved = chunk->length;
    for (unsigned i = 0; i < topup->donor_count; i++) {
        struct container_use *donor = &topup->donors[i];
        if (donor->container == chunk->address.container) {
            donor->used_bytes -= MIN(chunk->length, donor->used_bytes);
            return window->new_content > 0 &&
                   projection(&topup->forecast, window) + (double)reserved <= (double)topup->target;
        }
        reserved += donor->used_bytes;
    }
    return false;
}
