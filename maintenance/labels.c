#include "maintenance/labels.h"

static bool is_intact(struct pool *pool, const struct pool_disk_state *state, struct error *error)
{
    for (unsigned copy = 0; copy < LABEL_COPIES; copy++) {
        struct label label;
        if (label_read_copy(&label, state->disk, copy, error) != STATUS_OK)
            return false;
        if (label.number != state->member.number ||
            memcmp(&label.pool, pool_id(pool), sizeof label.pool) != 0) {
            error_format(error, STATUS_CORRUPT, "%s is another disk's", label_names[copy]);
            return false;
        }
    }
    return true;
}

void labels_check(struct findings *findings, struct pool *pool, const struct observer *observer)
{
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        struct error cause;
        if (!state->disk) {
            findings->missing_disks++;
        } else if (!is_intact(pool, state, &cause)) {
            findings->bad_labels++;
            observer_warn(observer, "a label of the disk %s is bad: %s", state->member.location,
                          cause.message);
        }
    }
}

uint64_t labels_mend(struct pool *pool, const struct observer *observer)
{
    uint64_t mended = 0;
    g_autoptr(GArray) states = pool_disks(pool);
    for (guint i = 0; i < states->len; i++) {
        const struct pool_disk_state *state = &g_array_index(states, struct pool_disk_state, i);
        struct error cause;
        if (!state->disk || is_intact(pool, state, &cause))
            continue;
        struct label label = {*pool_id(pool), state->member.number};
        if (label_write(state->disk, &label, &cause) == STATUS_OK)
            mended++;
        else
            observer_warn(observer, "cannot mend a label: %s", cause.message);
    }
    return mended;
}
