// A futex mutex. All zero is unlocked.
#pragma once

#include "platform/compiler.h"

struct lock {
    _Atomic uint32_t word;
};

// Set while this thread holds every lock for fork, so that other fork handlers can allocate.
extern HIDDEN THREAD_LOCAL bool holding_all_locks;

bool lock_try(struct lock *lock);
void lock_acquire(struct lock *lock);
void lock_release(struct lock *lock);

// Sleeps while `*word` is `value`. May return early.
void futex_wait(_Atomic uint32_t *word, uint32_t value);
void futex_wake(_Atomic uint32_t *word, int threads);
