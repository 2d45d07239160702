// Page faults are most of the cost of a large block. So when a program keeps asking for a size, a
// freed block's addresses go to quarantine as ever, but its pages move to a new address, are
// zeroed, and wait there as a spare. Each function needs the space lock, but for spare_scrub.
#pragma once

#include "heap/state/state.h"

// Pages are kept only for sizes that have been asked for again after a free.
void spare_note_request(size_t length);
// A zeroed block of at least `length`, or NULL. One that is `growing` may get a long surplus.
struct large *spare_take(size_t length, bool growing);
// Whether a growing block could be had with no new pages.
bool spare_covers(size_t length);

// Moves the pages of a freed block to a new cell and closes the old one, or returns NULL.
struct large *spare_rescue(struct large *freed);
void spare_scrub(struct large *spare);
void spare_keep(struct large *spare);

// The heap has grown by `bytes`: gives up as much in spares, so that they do not add to its peak.
void spares_shed(size_t bytes);
// Returns whether there were any.
bool spares_drop_all(void);
