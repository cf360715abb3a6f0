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

/* It takes from a fully used container only if a night's new content is this many times as much. */
#ifndef TOPUP_TINY
#define TOPUP_TINY 8
#endif

/* Shares of a container that it leaves empty: the margin always, since running over would open
 * another, and the doubt for error in the forecast, shrinking as the backup goes on. */
#ifndef TOPUP_MARGIN
#define TOPUP_MARGIN 0.02
#endif
#ifndef TOPUP_DOUBT
#define TOPUP_DOUBT 0.2
#endif

/* After this many backups in a row without new content, merging, CBR and CAP rest. */
#ifndef SETTLE_AFTER
#define SETTLE_AFTER 1
#endif
