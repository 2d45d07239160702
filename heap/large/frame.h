// A frame is one mapping with a large block and its two guards in it:
//
//     cell   [ gap | guard  block  guard | gap ]
//                  '------- frame -------'
//
// Freeing the block moves the frame to a new cell. The old address faults at once (G14), the guards
// go along (G7), and the pages stay in memory for the next block. Where a frame is made of whole
// page tables, the kernel moves each in one step.
//
// Whatever the program does to its block's pages, with mprotect, mlock, madvise or mmap, splits
// them from the guards. A frame that is no longer one mapping is not used again.
//
// All of it needs the space lock, and lets go of it for its system calls. recycling.h says when.
#pragma once

#include "heap/large/placement.h"

// A zeroed block in a new frame, or NULL.
struct large *frame_create(size_t length);
// Moves a freed block's frame, erases it, and returns its new cell. NULL if that fails.
struct large *frame_move(struct large *freed);
// An idle frame with a block of `length`, perhaps in another cell. NULL if it is lost instead.
struct large *frame_resize(struct large *idle, size_t length);
// Moves the rear guard, for another length of the same class. False if it stays as it was.
bool frame_refit(struct large *large, size_t length);
