/* The allocator's settings, for a program's main function. */
#pragma once

/* Lets buffers of a container's size be reused rather than mapped and faulted in each time, and
 * keeps many threads from each hoarding freed memory. Call before any thread starts. */
void memory_tune(void);
