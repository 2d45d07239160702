#include "process/startup.h"

#include "heap/guarded/sample.h"
#include "heap/large/large.h"
#include "heap/small/thread.h"
#include "heap/space/budget.h"
#include "heap/state/area.h"
#include "pages.h"
#include "platform/process.h"
#include "process/fork.h"
#include "process/serving.h"
#include "process/summary.h"

#include <errno.h>
#include <sys/auxv.h>

// Nothing in here may allocate.
static bool create_heap(void) {
    struct process_facts facts = process_inspect();
    frozen.mapping_limit = facts.mapping_limit;
    frozen.may_seal = facts.unfiltered && !frozen.aside && !frozen.under_valgrind;
    frozen.wide_vectors = arch_has_wide_vectors();
    frozen.tagging = !frozen.aside && tags_start((enum mte_mode)frozen.options.mte);
    frozen.recover_from_fork = fork_recover;
    if (!state_create(facts.address_bits, facts.unfiltered)) {
        return false;
    }
    if (CONFIG_SEAL_METADATA && frozen.key_mask == 0) {
        warn("no protection key to be had; allocator state is not sealed");
    }
    uint32_t rights = state_open();
    struct space *space = &frozen.state->space;
    store_relaxed(&space->markers,
                  frozen.options.guard_markers ? MARKERS_UNTRIED : MARKERS_UNUSABLE);
    budget_start();
    space->tight = facts.memory_limited;
    if (!frozen.aside) {
        heaps_start(facts.processors);
        large_start();
    }
    if ((frozen.options.sample != 0 || frozen.options.guard_size != 0) && !frozen.aside) {
        samples_start();
    }
    state_close(rights);
    return true;
}

static size_t frozen_length(void) {
    return serving_program() ? sizeof(frozen) : offsetof(struct frozen, making_late_heap);
}

static void freeze(void) {
    if (frozen.may_seal) {
        frozen.sealed = pages_can_seal();
    }
    if (!pages_protect(&frozen, frozen_length(), PROT_READ)) {
        fatal_system_call("mprotect", -ENOMEM);
    }
    if (frozen.sealed && !pages_seal(&frozen, frozen_length())) {
        warn("mseal failed; the globals are read-only but not sealed");
    }
}

static void finish(void) {
    serving_redirect();
    summary_start();
    freeze();
}

// All at once: what runs before our constructor may open plugins, start
// threads or install a filter.
bool start_slowly(void) {
    enum phase phase;
    while ((phase = load_acquire(&frozen.phase)) < ASIDE) {
        if (phase == STARTING || !atomic_compare_exchange_weak(&frozen.phase, &phase, STARTING)) {
            arch_pause();
            continue;
        }
        int saved_errno = errno;
        frozen.page_size = getauxval(AT_PAGESZ);
        serving_decide();
        phase = frozen.aside ? ASIDE : create_heap() ? STARTED : NOT_STARTED;
        store_release(&frozen.phase, phase);
        if (phase == STARTED) {
            fork_register();
        }
        if (phase != NOT_STARTED) {
            finish();
        }
        errno = saved_errno;
        return phase != NOT_STARTED;
    }
    return true;
}

bool ensure_heap(void) {
    if (!ensure_started() || started()) {
        return started();
    }
    while (atomic_exchange(&frozen.making_late_heap, true)) {
        arch_pause();
    }
    if (!started() && pages_protect(&frozen, frozen_length(), PROT_READ_WRITE)) {
        if (create_heap()) {
            fork_register();
            store_release(&frozen.phase, STARTED);
        }
        freeze();
    }
    store_release(&frozen.making_late_heap, false);
    return started();
}

// The library is linked to run this before all other constructors, libc's included. The dynamic
// linker grants that to one library only, so nothing depends on it.
__attribute__((constructor(101))) static void construct(void) {
    if (!ensure_started()) {
        fatal("no memory to start", "start-up", NULL);
    }
    if (!BUILD_INTERPOSES) {
        uint32_t rights = state_open();
        store_relaxed(&frozen.state->libc_ready, true);
        state_close(rights);
    }
}
