// Where a large block lies in its cell, and how its pages grow, shrink and move. All of it needs
// the space lock, and lets go of it for its system calls.
#pragma once

#include "heap/space/supply.h"

// An open cell with a body of `length` bytes, or NULL.
struct large *place_block(size_t length, size_t alignment, unsigned partition);
// The same for a frame.
struct large *place_frame(size_t length, enum opening opening);
// The same in a cell of REGION_FRAMES, `offset` bytes into it.
struct large *place_in_tables(size_t length, size_t offset, enum opening opening);
// Changes the length of a lone cell's body where it is. False if it stays as it was.
bool resize_in_place(struct large *large, size_t length);
// Moves a lone cell's pages to a new cell with a longer body, and closes the old one. NULL if it
// stays as it was.
struct large *move_pages(struct large *large, size_t length);

// Whether addresses are plentiful.
bool window_is_roomy(void);
