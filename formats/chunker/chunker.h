/* Content-defined chunking, to about 8 KiB. The cuts are part of the format in this sense: other
 * cuts would still restore, but would share nothing with what is stored. */
#pragma once

#include "formats/chunker/chunker_scan.h"
#include "pool/container/container.h"

/* Returns the length of the chunk that starts at `bytes`, from 1 to CHUNK_SIZE_MAX. `size` is not
 * 0. A length below `size`, or of CHUNK_SIZE_MAX, stands whatever data follows. Reads nothing
 * outside the range, and gives the same answer on every CPU. */
size_t chunker_cut(const uint8_t *bytes, size_t size);

/* The same with a given inner loop, where chunker_cut takes the CPU's fastest. */
size_t chunker_cut_with(chunker_scan *scan, const uint8_t *bytes, size_t size);
