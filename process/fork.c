#include "process/fork.h"

#include "heap/guarded/secret.h"
#include "heap/recovery.h"
#include "heap/small/thread.h"

// A secret's pages are open while its lock is held, so that one lock is taken. No allocation needs
// it.
static void before_fork(void) {
    uint32_t rights = state_open();
    struct state *state = frozen.state;
    notice_fork();
    forking.thread_number = libc_thread_number();
    forking.recovered = false;
    forking.ticket = atomic_fetch_add_explicit(&state->forks, 1, memory_order_relaxed);
    forking.depth++;
    heap_step_out();
    if (forking.depth == 1 && !lock_is_mine(&state->secrets.lock)) {
        lock_acquire(&state->secrets.lock);
        forking.holds_secrets = true;
    }
    state_close(rights);
}

static void after_fork(void) {
    if (forking.depth == 1 && forking.holds_secrets) {
        uint32_t rights = state_open();
        forking.holds_secrets = false;
        lock_release(&frozen.state->secrets.lock);
        state_close(rights);
    }
    forking.recovered = false;
    forking.depth--;
}

void fork_recover(void) {
    if (forking.recovered) {
        return;
    }
    forking.recovered = true;
    forking.thread_number = libc_thread_number();
    uint32_t rights = state_open();
    heap_recover(forking.ticket);
    secrets_after_fork();
    state_close(rights);
}

static void after_fork_in_child(void) {
    fork_recover();
    after_fork();
}

void fork_register(void) {
    if (pthread_atfork(before_fork, after_fork, after_fork_in_child) != 0) {
        fatal("cannot register fork handlers", "start-up", NULL);
    }
}
