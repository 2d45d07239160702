// A supply has the closed cells of one kind and size, and says which comes next: one that was given
// back, or a random one of a new batch (G15). All of it needs the space lock, and supply_open lets
// go of it for a while.
#pragma once

#include "heap/space/cell.h"
#include "heap/state/area.h"
#include "heap/state/quarantine.h"

struct cell_shape {
    // For new cells, if any have to be made.
    struct cell **fresh; // Where the rest of a batch waits. NULL for the supply's own list.
    size_t batch_count;
    size_t record_size;
    // The body starts at the first multiple of `alignment` at or after `offset`. A slab keeps the
    // length that its batch was made with.
    size_t offset;
    size_t alignment;
    size_t length;
    enum opening opening;
    bool resets; // As in a cell.
};

// An open cell, or NULL for want of memory.
struct cell *supply_open(struct supply *supply, const struct cell_shape *shape);
// Takes back a closed cell, for use after those that came back before it.
void supply_return(struct cell *cell);
// Closes a cell first.
void supply_discard(struct cell *cell);
// Takes back a closed cell after a wait in `quarantine`.
void supply_return_later(struct quarantine *quarantine, struct cell *cell);
void supply_cut_wait_short(struct quarantine *quarantine);

// The supply for blocks of `kind` that need `span` bytes with their guards, or NULL.
struct supply *supply_for_blocks(enum region_kind kind, unsigned partition, size_t span);
// Whether the next cell would take new zones from the window.
bool supply_exhausted(const struct supply *supply);

// In a forked child, if a lost thread held the lock.
void supplies_recover(void);
