// What differs between C libraries and their versions.
#pragma once

#include "platform/compiler.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
// libc clears this before it starts a second thread, so a caller that sees true has no rival.
#define single_threaded() (__libc_single_threaded != 0)
#else
#define single_threaded() false
#endif

#define MALLINFO_FIELDS \
    arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost

#ifdef __GLIBC__
#define LIBC_IS_GLIBC true
#else
#define LIBC_IS_GLIBC false
struct mallinfo {
    int MALLINFO_FIELDS;
};
struct mallinfo mallinfo(void);
#endif

#if !defined(__GLIBC__) || __GLIBC__ * 100 + __GLIBC_MINOR__ < 233
struct mallinfo2 {
    size_t MALLINFO_FIELDS;
};
struct mallinfo2 mallinfo2(void);
#endif

// Looks up the module that holds `address` without a lock. False where libc has no such call;
// otherwise `*map` is NULL if there is no such module.
static inline bool libc_find_module(uintptr_t address, const struct link_map **map,
                                    const void **frame_index) {
#ifdef DLFO_STRUCT_HAS_EH_DBASE
    struct dl_find_object found;
    bool known = _dl_find_object((void *)address, &found) == 0;
    *map = known ? found.dlfo_link_map : NULL;
    *frame_index = known ? found.dlfo_eh_frame : NULL;
    return true;
#else
    (void)address;
    *map = NULL;
    *frame_index = NULL;
    return false;
#endif
}
