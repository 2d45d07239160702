#include "process/startup.h"

#include "heap/fork.h"
#include "heap/guarded/sample.h"
#include "heap/guarded/secret.h"
#include "heap/large/large.h"
#include "heap/small/slab.h"
#include "heap/small/thread.h"
#include "pages.h"
#include "platform/libc.h"
#include "platform/process.h"
#include "process/serving.h"
#include "process/summary.h"

#include <errno.h>
#include <unistd.h>

static bool create_heap(const struct process_facts *facts) {
    if (!state_create(facts->address_bits, facts->unfiltered)) {
        return false;
    }
    if (CONFIG_SEAL_METADATA && frozen.key_mask == 0) {
        warn("no protection key to be had; allocator state is not sealed");
    }
    uint32_t rights = state_open();
    struct space *space = &frozen.state->space;
    space->markers = frozen.options.guard_markers ? MARKERS_UNTRIED : MARKERS_UNUSABLE;
    space->tight = facts->memory_limited;
    heaps_start(facts->processors);
    slabs_start();
    large_start();
    if (frozen.options.sample != 0 && !frozen.options.off) {
        samples_start();
    }
    state_close(rights);
    return true;
}

// Nothing in here may allocate.
static bool set_up(char *const *environment) {
    struct process_facts facts = process_inspect();
    frozen.page_size = facts.page_size;
    frozen.mapping_limit = facts.mapping_limit;
    frozen.may_seal = facts.unfiltered;
    frozen.wide_vectors = arch_has_wide_vectors();
    frozen.options = options_load(environment);
    handover_start();
    frozen.tagging = !frozen.options.off && tags_start((enum mte_mode)frozen.options.mte);
    return create_heap(&facts);
}

static void before_fork(void) {
    uint32_t rights = state_open();
    heap_before_fork();
    state_close(rights);
}

static void after_fork_in_parent(void) {
    uint32_t rights = state_open();
    heap_after_fork_in_parent();
    state_close(rights);
}

static void after_fork_in_child(void) {
    uint32_t rights = state_open();
    heap_after_fork_in_child();
    secrets_after_fork();
    state_close(rights);
}

static bool start(char *const *environment) {
    enum phase phase;
    while ((phase = load_acquire(&frozen.phase)) != STARTED) {
        if (phase == STARTING || !atomic_compare_exchange_weak(&frozen.phase, &phase, STARTING)) {
            arch_pause();
            continue;
        }
        int saved_errno = errno;
        bool ready = set_up(environment);
        store_release(&frozen.phase, ready ? STARTED : NOT_STARTED);
        // Registered first, these run closest to the fork, when other handlers have taken their
        // locks.
        if (ready && pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) != 0) {
            fatal("cannot register fork handlers", "start-up", NULL);
        }
        errno = saved_errno;
        return ready;
    }
    return true;
}

bool start_slowly(void) {
    return start(environ);
}

static void freeze(void) {
    if (frozen.may_seal) {
        frozen.sealed = pages_can_seal();
    }
    bool aside = handover_stands_aside();
    if (!pages_protect(&frozen, sizeof(frozen), PROT_READ) ||
        (aside && !pages_protect(frozen.sign, sizeof(frozen.sign), PROT_NONE))) {
        fatal_system_call("mprotect", -ENOMEM);
    }
    if (frozen.sealed && !pages_seal(&frozen, sizeof(frozen))) {
        warn("mseal failed; the globals are read-only but not sealed");
    }
}

// The library is linked to run this before all other constructors, libc's included, so `environ`
// may not be set yet. glibc passes the environment here; musl passes nothing, but has set it.
__attribute__((constructor(101))) static void construct(int count, char **arguments,
                                                        char **environment) {
    (void)count;
    (void)arguments;
    if (!start(LIBC_IS_GLIBC && environ == NULL ? environment : environ)) {
        fatal("no memory to start", "start-up", NULL);
    }
    store_relaxed(&frozen.libc_ready, true);
    handover_finish();
    summary_start();
    freeze();
}
