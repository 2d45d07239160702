#include "heap/reclaim.h"

#include "heap/large/spare.h"
#include "heap/small/slab_cache.h"
#include "heap/space/supply.h"

bool heap_trim(enum call call) {
    bool had_slabs = slabs_trim(call);
    space_lock();
    bool had_spares = spares_drop_all();
    space_unlock();
    return had_slabs || had_spares;
}

bool heap_reclaim(struct request request) {
    size_t size = request.size;
    if (alignment_of(request) >= window_size()) {
        return false;
    }
    // A request far beyond the machine, such as a probe for the largest size, must cost nothing.
    struct space *space = space_lock();
    size_t most = space->whole_bytes + space->slab_bytes + frozen.state->large.spare_bytes;
    space_unlock();
    bool has_room = pages_available(round_to_pages(max_size(size, 2 * MIB)));
    if (!has_room && size > most + MIB && !pages_available(round_to_pages(size - most))) {
        return false;
    }
    heap_trim(request.call);
    space_lock();
    if (has_room) {
        // The kernel has the memory, so it is the window that is full. Freed blocks are unmapped,
        // and their wait costs nothing else.
        supply_cut_wait_short(&frozen.state->large.freed);
    } else {
        cells_tighten();
    }
    space_unlock();
    return true;
}
