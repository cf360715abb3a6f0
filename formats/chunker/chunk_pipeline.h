/* The front of a backup: reads the input, splits it into lanes, and has them cut into chunks and
 * hashed in the background. It needs no repository. */
#pragma once

#include "base/io/source.h"
#include "base/observer.h"
#include "base/workers.h"
#include "formats/chunker/chunk_source.h"

/* Its batches have about 1 MiB each, with all their bytes. Its `finish` is input_summarize.
 * `raw` accepts any bytes unchecked, and `decompress` unpacks compressed input. `input` and the
 * last two must outlive it. */
struct chunk_source *chunk_pipeline_new(struct source *input, bool raw, bool decompress,
                                        struct workers *workers, const struct observer *observer);
