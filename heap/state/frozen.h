// The library's only writable global. Start-up fills it in and then makes it read-only (G2).
#pragma once

#include "config.h"
#include "options/options.h"
#include "platform/arch.h"
#include "util.h"

#include <pthread.h>
#include <signal.h>

enum phase { NOT_STARTED, STARTING, STARTED };

// The entry points of another allocator. Any may be NULL.
struct other_allocator {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void (*free)(void *);
    void *(*memalign)(size_t, size_t);
    void *(*aligned_alloc)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    void *(*valloc)(size_t);
    void *(*pvalloc)(size_t);
    size_t (*malloc_usable_size)(void *);
};

struct frozen {
    // What the fast paths read comes first. All zero sends every call to the slow path.
    struct state *state;
    uintptr_t window;
    uint32_t zone_shift;
    uint32_t zone_count;
    uint32_t exclusive_heaps;
    uint32_t key_mask; // The bits of our protection key in the rights register, or zero.
    uint64_t canary_factor;
    size_t page_size;
    bool wide_vectors;
    bool tagging;
    bool direct_operators; // new and delete are all ours, and so is malloc.

    _Atomic enum phase phase; // STARTED is stored with release, after all that the heap reads.
    _Atomic bool libc_ready;  // The constructor has run. A static libc allocates before that.
    bool may_seal;            // No seccomp filter was in force at start-up.
    bool sealed;
    pthread_key_t thread_key;
    int key;
    uint32_t shared_heaps;
    size_t mapping_limit;
    struct options options;
    struct sigaction earlier_fault_handler;

    int stderr_copy;
    uint64_t stderr_inode;

    bool after_libc;
    bool replaces_operators;
    void *program_new[2][2]; // By [is an array][is aligned], as is the next.
    void *program_delete[2][2];
    struct other_allocator program; // What comes before this library.
    struct other_allocator next;    // What comes after it. Filled in only if it may be needed.
    void *(*libc_memmove)(void *, const void *, size_t);
    void *(*libc_memset)(void *, int, size_t);

    // Never read. Made inaccessible in a process whose malloc is not ours, which is how
    // `hardened-malloc status` can tell from /proc/PID/maps.
    char sign[ARCH_MAX_PAGE_SIZE] __attribute__((aligned(ARCH_MAX_PAGE_SIZE)));
};

extern HIDDEN struct frozen frozen;

INLINE bool started(void) {
    return load_acquire(&frozen.phase) == STARTED;
}

INLINE size_t round_to_pages(size_t size) {
    return align_up(size, frozen.page_size);
}

// With CONFIG_SEAL_METADATA, state is within reach only between these two calls. They nest.
INLINE uint32_t state_open(void) {
    if (!CONFIG_SEAL_METADATA || !ARCH_HAS_KEYS || frozen.key_mask == 0) {
        return 0;
    }
    uint32_t rights = arch_read_key_rights();
    arch_write_key_rights(rights & ~frozen.key_mask);
    return rights;
}

INLINE void state_close(uint32_t rights) {
    if (CONFIG_SEAL_METADATA && ARCH_HAS_KEYS && frozen.key_mask != 0) {
        arch_write_key_rights(rights);
    }
}
