/* What the loss of any containers would cost. Chunks and files that depend on the same sites are
 * counted together, so its size follows the containers, not the chunks. */
#pragma once

#include "reliability/model/loss.h"
#include "reliability/model/order.h"
#include "reliability/model/walk.h"

enum storage {
    /* Each version in full, one after the other, in the same containers grown to fit. */
    STORAGE_UNDEDUPLICATED,
    STORAGE_WITHOUT_COPIES,
    STORAGE_ACTUAL,
    STORAGES,
};

/* A file whose chunks were not walked. */
struct long_file {
    uint64_t position; /* in the content of all versions, oldest first */
    uint64_t size;
    const GArray *metadata, *sites;
    bool is_bound; /* it may need only some of `sites` */
};

struct exposure;

/* `array` is the one whose sectors fail. It and `orders` must outlive the exposure. */
struct exposure *exposure_new(const struct orders *orders, const struct array *array,
                              enum storage storage);

/* To be given the walk of every version, or a sample of it. */
void exposure_add_chunk(struct exposure *exposure, const struct walk_chunk *chunk,
                        const struct weights *weights);
void exposure_add_file(struct exposure *exposure, const struct walk_file *file,
                       const struct weights *weights);

/* Its loss to a bad sector is only bounded: any sector of its containers counts as spoiling it. */
void exposure_add_long_file(struct exposure *exposure, const struct long_file *file,
                            const struct weights *weights);

/* For a sample of STORAGE_UNDEDUPLICATED: the next chunk lies at this position in the content of
 * all versions, in a frame of which the share `frame_left` is left. */
void exposure_seek(struct exposure *exposure, uint64_t position, double frame_left);

const struct losses *exposure_total(const struct exposure *exposure);

/* As sites_mark, for all containers that exposure_loss asks about. */
void exposure_mark(const struct exposure *exposure, bool *named);

/* How much more room the content takes than it does in the repository. */
double exposure_growth(const struct exposure *exposure);

/* What goes with the containers that are `lost`. */
struct losses exposure_loss(const struct exposure *exposure, const bool *lost);

/* What goes, on average, with one uncorrectable sector of a disk set of the array. */
const struct losses *exposure_sector_loss(const struct exposure *exposure, uint32_t set);

/* Accepts NULL. */
void exposure_free(struct exposure *exposure);
