// Which heap a thread uses. The first threads get one each, and need no lock. A finished thread's
// heap goes to the next. Threads beyond the cap share a few more, under a lock.
#pragma once

#include "heap/state/state.h"

// Thread-local storage holds indexes and flags only (G2).
struct thread {
    uint32_t exclusive; // One more than the index of the thread's own heap. Zero if it has none.
    uint32_t shared;    // The shared heap to try first.
    bool finished;      // Its destructor has run, so it can no longer be given a heap.
};

extern HIDDEN THREAD_LOCAL struct thread this_thread;

void heaps_start(unsigned processors);

INLINE bool has_own_heap(void) {
    return likely(this_thread.exclusive - 1 < frozen.exclusive_heaps);
}

INLINE struct heap *own_heap(void) {
    return load_relaxed(&frozen.state->roster.heaps[this_thread.exclusive - 1]);
}

// Always succeeds. The thread is then alone in the heap until it leaves.
struct heap *heap_enter(void);
void heap_leave(struct heap *heap);

INLINE unsigned heap_count(void) {
    return frozen.exclusive_heaps + frozen.shared_heaps;
}

// NULL if that heap has not been needed yet.
INLINE struct heap *heap_at(unsigned index) {
    return load_acquire(&frozen.state->roster.heaps[index]);
}
