/* Scope-bound ownership, so that an early return frees what the function holds. */
#pragma once

/* After a type's `_free` function: lets a local be declared `AUTO(name) *x = NULL`. */
#define DEFINE_AUTO(name, release)                                                                 \
    static inline void name##_auto_release(struct name **pointer)                                  \
    {                                                                                              \
        release(*pointer);                                                                         \
    }

#define AUTO(name) __attribute__((cleanup(name##_auto_release))) struct name
