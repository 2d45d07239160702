// Opening and closing cells. Each function is called with the space lock, and lets go of it for its
// system calls.
#pragma once

#include "heap/space/budget.h"
#include "heap/state/window.h"
#include "pages.h"

enum opening {
    OPEN_ANYHOW,
    OPEN_LONE,    // As a mapping of its own.
    OPEN_FRAME,   // With all of its frame accessible. The caller makes the guards.
    OPEN_LANDING, // With all of its frame inaccessible. The caller moves another frame there.
};

// Makes the body accessible and zero.
enum map_result cell_open(struct cell *cell, char *body, size_t length, enum opening opening);
// Discards the body and makes it fault.
void cell_close(struct cell *cell);
// The same for slabs that follow one another in a region.
void cells_close_run(struct cell *const *run, size_t count);
// Makes an open cell lone. False if it stays as it was. This one keeps the lock.
bool cell_unmap_guards(struct cell *cell);

// Records what a system call has done.
void cell_set_state(struct cell *cell, enum cell_state state);

// Around a system call on a cell that is in no list.
INLINE void cell_unlock_space(struct cell *cell) {
    cell->busy = true;
    space_unlock();
}

INLINE void cell_lock_space(struct cell *cell) {
    space_lock();
    cell->busy = false;
}

struct span_of_pages {
    char *start;
    size_t length;
};

// What is mapped for a cell that is not absent.
struct span_of_pages cell_mapping(const struct cell *cell);
size_t cell_merged_neighbours(const struct cell *cell);

// Installs guard markers, if they work. Needs no lock.
enum mark_result cell_mark(void *address, size_t length);

INLINE bool markers_usable(void) {
    return load_relaxed(&frozen.state->space.markers) != MARKERS_UNUSABLE &&
           !frozen.state->space.locked;
}

INLINE bool in_zero_class(const struct supply *supply) {
    return supply->kind == REGION_SLABS && supply->size_class == ZERO_CLASS;
}

INLINE int protection_of(const struct supply *supply) {
    if (in_zero_class(supply)) {
        return PROT_NONE;
    }
    return PROT_READ_WRITE | (supply->kind == REGION_SLABS && tagging() ? PROT_TAGGED : 0);
}
