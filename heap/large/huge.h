// Huge pages for long blocks. The kernel zeroes one as fast as we could, and moving it to a random
// address would break it up, so a long block that is filled gets new pages and is not recycled.
// Huge pages would bloat a sparse buffer, so they are earned by freeing blocks that were filled.
#pragma once

#include "heap/state/state.h"

// Looks at a block that is being freed, and returns whether its pages should go back to the kernel.
// Needs the space lock, as does the next.
bool huge_note_free(const struct large *large);
// Asks for huge pages for a cell with `new_bytes`, if they have been earned.
void huge_ask(struct large *large, size_t new_bytes);
// The ends of such a block are too short for huge pages: gets theirs in two calls, not in faults.
void huge_fill_ends(char *body, size_t size);
