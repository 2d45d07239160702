// The area that holds all state, at a random address between gaps (G1).
#pragma once

#include "heap/state/state.h"

// Chooses the window and maps the first state. False if there is no memory for it.
bool state_create(unsigned address_bits, bool may_use_keys);
// Zeroed and aligned to a cache line, or NULL. Never given back. Needs the space lock.
void *state_allocate(size_t size);
// The same, for callers that do not hold it.
void *state_allocate_locking(size_t size);
// After true, allocations that add up to `size` succeed. Needs the space lock.
bool state_reserve(size_t size);
