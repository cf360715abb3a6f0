/* The work that no backup of a file can avoid, in CPU seconds on one core: hashing all of it in
 * chunks, and compressing what is new in frames. A restore expands those and hashes again. */
#include "base/crypto/digest_many.h"
#include "base/units.h"
#include "pool/container/frame.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define CHUNK_SIZE (8 * KIB)
#define FRAME_SIZE MIB

enum {
    ZSTD_LEVEL = 3,
};

struct costs {
    double hash, compress, expand;
};

/* CPU seconds since the last call. */
static double lap(void)
{
    static double last;
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    double before = last;
    last = (double)now.tv_sec + (double)now.tv_nsec / 1e9;
    return last - before;
}

static enum status measure_frame(struct costs *costs, const uint8_t *raw, uint32_t size,
                                 struct error *error)
{
    static uint8_t packed[FRAME_SIZE], expanded[FRAME_SIZE];
    struct fingerprint fingerprints[FRAME_SIZE / CHUNK_SIZE];
    struct digest_message messages[G_N_ELEMENTS(fingerprints)];
    size_t count = 0;
    for (size_t at = 0; at < size; at += CHUNK_SIZE, count++)
        messages[count] =
            (struct digest_message){raw + at, MIN(CHUNK_SIZE, size - at), &fingerprints[count]};
    lap();
    digest_many(messages, count);
    costs->hash += lap();
    struct frame frame = {.raw_size = size, .bytes = packed};
    frame.size = frame_compress(packed, raw, size, ZSTD_LEVEL);
    costs->compress += lap();
    const uint8_t *back;
    TRY(frame_expand(&back, &frame, expanded, error));
    costs->expand += lap();
    return STATUS_OK;
}

static enum status measure(struct costs *costs, struct error *error)
{
    static uint8_t raw[FRAME_SIZE];
    for (size_t size; (size = fread(raw, 1, sizeof raw, stdin)) > 0;)
        TRY(measure_frame(costs, raw, (uint32_t)size, error));
    return ferror(stdin) ? error_set(error, STATUS_IO, "cannot read standard input") : STATUS_OK;
}

int main(void)
{
    struct costs costs = {0};
    struct error error;
    if (measure(&costs, &error) != STATUS_OK) {
        fprintf(stderr, "bench_floor: %s\n", error.message);
        return EXIT_FAILURE;
    }
    printf("{\"hash\": %f, \"compress\": %f, \"expand\": %f}\n", costs.hash, costs.compress,
           costs.expand);
    return EXIT_SUCCESS;
}
