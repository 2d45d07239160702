// Page faults are most of the cost of a large block. So when a program keeps asking for a size, a
// freed block's addresses go to quarantine as ever, but its pages move to a new address, are
// zeroed, and wait there as a spare. Each function needs the space lock, but for spare_scrub.
#pragma once

#include "heap/state.h"

// A zeroed block with `length` accessible bytes, or NULL.
struct large *spare_take(size_t length);

// Moves the pages of a freed block to a new cell and closes the old one, or returns NULL.
struct large *spare_rescue(struct large *freed);
// Zeroes the rescued pages. False if the program did something to them that cannot be undone.
bool spare_scrub(struct large *spare);
void spare_keep(struct large *spare, bool scrubbed);

// Unmaps what a spare had beyond the block made from it.
bool spare_drop_surplus(struct large *large);
// The heap has grown by `bytes`: gives up as much in spares, so that they do not add to its peak.
void spares_shed(size_t bytes);
// Returns whether there were any.
bool spares_drop_all(void);
