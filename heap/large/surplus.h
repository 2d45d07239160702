// A large block that may be recycled has a surplus: zeroed pages behind its end, which fault and so
// are part of its guard.
//
//     [ guard | block | surplus | guard ]
//
// It holds what a spare had beyond the block made from it, and is room for realloc. It is also a
// witness. Once opened, it merges into one mapping with the block only if the program has not
// locked, protected, advised or replaced the block's pages, and mremap grows only one mapping.
// All of this needs the space lock.
#pragma once

#include "heap/large/placement.h"

#define LARGEST_SPARE (32 * MIB)

INLINE size_t surplus_of(const struct large *large) {
    return large->cell.length - large->accessible;
}

// Whether a new block of this length is worth a page of surplus, and the mapping that it takes.
bool surplus_wanted(size_t length);
// Makes a lone cell's pages beyond `length` its surplus, or failing that unmaps them. If both
// fail, they stay part of the block.
void surplus_close(struct large *large, size_t length);
// Adds surplus to the block, to make it `length` long. False if it stays as it was, as for the
// next.
bool surplus_open(struct large *large, size_t length);
bool surplus_drop(struct large *large);
// For a cell that is about to be closed.
void surplus_forget(struct large *large);
