// The window: a random stretch of address space that the kernel's own placement does not reach.
// It is claimed and not reserved, so it costs nothing under an address-space or mlock limit.
#pragma once

#include "heap/state/state.h"

// Sets the window in `frozen`, and returns a random address in it for the first state.
uintptr_t window_choose(struct random *random, unsigned address_bits);

INLINE size_t window_size(void) {
    return (size_t)frozen.zone_count << frozen.zone_shift;
}

// How far a region may extend from its base without leaving its zone.
INLINE size_t window_region_span(void) {
    return (size_t)1 << (frozen.zone_shift - 1);
}

// A random base from which `span` bytes lie in unused zones, or zero. Both need the space lock.
uintptr_t window_find_room(size_t span);
void window_assign(uintptr_t base, size_t span, struct region *region);

INLINE struct region *region_at(uintptr_t address) {
    size_t zone = (address - frozen.window) >> frozen.zone_shift;
    return likely(zone < frozen.zone_count) ? load_acquire(&frozen.state->zones[zone]) : NULL;
}

INLINE struct cell *cell_at(struct region *region, uintptr_t address) {
    size_t index = (address - region->base) >> region->cell_shift;
    if (unlikely(index >= load_acquire(&region->cell_count))) {
        return NULL;
    }
    return load_acquire(&region->cells)[index];
}

INLINE size_t cell_size(const struct region *region) {
    return (size_t)1 << region->cell_shift;
}

INLINE char *cell_start(const struct cell *cell) {
    return (char *)(cell->region->base + ((size_t)cell->index << cell->region->cell_shift));
}

// Needs no lock.
#define FOR_EACH_REGION(region) \
    for (struct region *region = load_acquire(&frozen.state->space.newest_region); region != NULL; \
         region = region->older)
