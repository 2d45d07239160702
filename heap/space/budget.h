// How many mappings are ours to use. A process may have about 65,000, and the program needs its
// own. Mappings are short once we have half, or the process is near its limit. They are spent a
// little later. All of it needs the space lock.
#pragma once

#include "heap/state/state.h"

void budget_start(void);
// Before a cell is opened. Now and then this lets go of the lock, to see what the program has left.
void budget_review(void);

INLINE bool mappings_short(void) {
    return frozen.state->space.mappings >= frozen.state->space.short_at;
}

INLINE bool mappings_spent(void) {
    return frozen.state->space.mappings >= frozen.state->space.spent_at;
}
