#include "base/memory.h"

#include "base/crypto/cipher.h"

#include <malloc.h>

enum {
    MMAP_THRESHOLD = 8 << 20,
    TRIM_THRESHOLD = 32 << 20,
    HEAP_STEP = 96 << 20, /* about what one backup or restore needs */
};

/* The heap is not put on huge pages. They are the ones that an idle virtual machine gives back to
 * its host, and fetching them again costs a nightly backup more than the page faults that they
 * save.
 */
void memory_tune(void)
{
    cipher_use_huge_pages();
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD);
    mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD);
    mallopt(M_TOP_PAD, HEAP_STEP);
}
