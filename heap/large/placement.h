// Where a large block lies in its cell, and how its pages grow, shrink and move. All of it needs
// the space lock.
#pragma once

#include "heap/space/supply.h"

enum placement {
    PLACE_ANYHOW,
    PLACE_LONE,
    PLACE_LONE_WITH_ROOM, // For a block that has been growing.
};

// An open cell with a body of `length` bytes, or NULL.
struct large *place_block(size_t length, size_t alignment, enum placement placement);
// Changes the length of a lone cell's body where it is. False if it stays as it was.
bool resize_in_place(struct large *large, size_t length);
// Moves a lone cell's pages to a new cell with a body of `length`, and closes the old one. NULL if
// it stays as it was.
struct large *move_pages(struct large *large, size_t length, enum placement placement);
