/* The constants of the rules that Harrow adds to the published policies. bench/defaults.py compares
 * other values, in builds that define them; docs/performance.md has the outcome. */
#pragma once

/* Fewer small containers than this cost a restore too little to be worth merging. */
#ifndef MERGE_MIN
#define MERGE_MIN 8
#endif

/* Topping up takes from containers that are filled to less than this many times the threshold, and
 * so will soon be sparse. */
#ifndef TOPUP_NEARLY
#define TOPUP_NEARLY 1.3
#endif

/* It may rewrite this many times the new content, which bounds what it costs in space. */
#ifndef TOPUP_GAP_PER_FRESH
#define TOPUP_GAP_PER_FRESH 2
#endif

/* After this many backups in a row without new content, merging, CBR and CAP rest. */
#ifndef SETTLE_AFTER
#define SETTLE_AFTER 1
#endif

#ifndef DONORS_MAX
#define DONORS_MAX 16
#endif

#ifndef MARGIN
#define MARGIN 0.02
#endif

#ifndef DOUBT
#define DOUBT 0.2
#endif

#ifndef TINY
#define TINY 8
#endif
