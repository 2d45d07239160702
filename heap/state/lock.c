#include "heap/state/lock.h"

#include "platform/arch.h"
#include "platform/libc.h"
#include "platform/syscall.h"

enum { UNLOCKED, LOCKED, LOCKED_WITH_SLEEPERS };
enum { SPINS_BEFORE_SLEEP = 100 };

THREAD_LOCAL bool holding_all_locks;

void futex_wait(_Atomic uint32_t *word, uint32_t value) {
    SYSTEM_CALL(SYS_futex, word, FUTEX_WAIT_IN_PROCESS, value);
}

void futex_wake(_Atomic uint32_t *word, int threads) {
    SYSTEM_CALL(SYS_futex, word, FUTEX_WAKE_IN_PROCESS, threads);
}

bool lock_try(struct lock *lock) {
    uint32_t expected = UNLOCKED;
    return holding_all_locks ||
           atomic_compare_exchange_strong_explicit(&lock->word, &expected, LOCKED,
                                                   memory_order_acquire, memory_order_relaxed);
}

static COLD void wait_for(struct lock *lock) {
    for (unsigned spin = 0; spin < SPINS_BEFORE_SLEEP; spin++) {
        arch_pause();
        if (load_relaxed(&lock->word) == UNLOCKED && lock_try(lock)) {
            return;
        }
    }
    while (atomic_exchange_explicit(&lock->word, LOCKED_WITH_SLEEPERS, memory_order_acquire) !=
           UNLOCKED) {
        futex_wait(&lock->word, LOCKED_WITH_SLEEPERS);
    }
}

void lock_acquire(struct lock *lock) {
    if (!single_threaded() && !lock_try(lock)) {
        wait_for(lock);
    }
}

void lock_release(struct lock *lock) {
    if (holding_all_locks) {
        return;
    }
    if (single_threaded()) {
        store_relaxed(&lock->word, UNLOCKED);
    } else if (atomic_exchange_explicit(&lock->word, UNLOCKED, memory_order_release) ==
               LOCKED_WITH_SLEEPERS) {
        futex_wake(&lock->word, 1);
    }
}
