// Giving memory back: on request, when one part of the heap grows, and when an allocation has
// failed. Call with no lock held.
#pragma once

#include "heap/state/state.h"

// Gives back all that costs no protection. Returns whether there was any.
bool heap_trim(enum call call);

// Idle frames pay for new slabs.
void heap_pay_for_growth(void);

INLINE void heap_balance(void) {
    if (load_relaxed(&frozen.state->space.slab_growth) >= 256 * KIB) {
        heap_pay_for_growth();
    }
}

// What a failed request tries, in this order.
enum remedy { REMEDY_NONE, REMEDY_TRIM, REMEDY_ADDRESSES, REMEDY_SCRAPS, REMEDIES };

// False if a retry is pointless.
bool heap_reclaim(struct request request, enum remedy remedy);
