#include "heap/reclaim.h"

#include "heap/large/recycling.h"
#include "heap/small/dormant.h"
#include "heap/small/slab_cache.h"
#include "heap/small/thread.h"
#include "heap/space/release.h"

// The slabs of `wanted_class` stay open, since their slots may be all that its request can have.
static bool trim(enum call call, unsigned wanted_class) {
    heaps_give_up_claims(call);
    bool any = false;
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        any |= size_class != wanted_class && class_make_dormant(size_class, call);
    }
    any |= slabs_trim(call);
    space_lock();
    any |= recycling_drop_all();
    space_unlock();
    return space_release(RELEASE_LONG_RUNS) || any;
}

bool heap_trim(enum call call) {
    return trim(call, NO_CLASS);
}

void heap_pay_for_growth(void) {
    struct space *space = space_lock();
    recycling_note_growth(atomic_exchange_explicit(&space->slab_growth, 0, memory_order_relaxed));
    space_unlock();
}

static bool would_fit(size_t size, size_t given_back) {
    return size <= given_back || pages_available(round_to_pages(size - given_back));
}

// A request far beyond the machine, such as a probe for the largest size, must change nothing.
static bool trim_could_help(size_t size) {
    struct space *space = space_lock();
    size_t held = space->slab_bytes + frozen.state->recycling.idle_bytes * IDLE_ADDRESSES_PER_BYTE;
    space_unlock();
    return would_fit(size, held + space_releasable());
}

static bool find_addresses(size_t size) {
    if (!pages_available(round_to_pages(max_size(size, 2 * MIB)))) {
        size_t releasable = space_releasable();
        return releasable != 0 && would_fit(size, releasable) && space_release(RELEASE_ALL);
    }
    // The kernel has the memory, so it is the window that is full. Freed blocks are unmapped, and
    // their wait costs nothing else.
    space_lock();
    supply_cut_wait_short(&frozen.state->large.freed);
    space_unlock();
    return true;
}

bool heap_reclaim(struct request request, enum remedy remedy) {
    unsigned size_class = class_for(request);
    if (alignment_of(request) >= window_size() || request.size >= window_size()) {
        return false;
    }
    size_t size = size_class == NO_CLASS ? large_length(request.size) : 0;
    if (remedy == REMEDY_TRIM) {
        return (size == 0 || trim_could_help(size)) && trim(request.call, size_class);
    }
    return remedy == REMEDY_ADDRESSES ? find_addresses(size) : size_class != NO_CLASS;
}
