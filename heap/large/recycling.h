// The policy for frames: which blocks get one, which idle ones are kept, and when they go. All of
// it needs the space lock, and may let go of it.
//
// - A block shorter than a page table gets a frame only on credit, since most of that frame is
//   guard. Each block that is freed without one earns two.
// - Idle frames wait by class. They may hold a base amount of memory, and earn room for more when
//   one that was dropped is missed.
// - When the heap grows past its peak, or asks for a class that it has never freed, as much of them
//   is dropped. So they add little to the peak of the process.
// - Where a frame would be dropped for the sake of a request of a nearby class, it is resized
//   instead.
// - realloc copies into a frame only where blocks keep being regrown. Otherwise it moves the pages.
// - Now and then a frame is retired, since its block stays at one offset in its page table.
#pragma once

#include "heap/large/frame.h"

// An idle frame with few pages still has page tables, and its addresses are charged. So it counts
// as one byte for this many of its length, at the least.
enum { IDLE_ADDRESSES_PER_BYTE = 16 };

// A zeroed block in an idle or a new frame. NULL if this request is to have none.
struct large *recycling_allocate(size_t length, struct request request);
// Closes a freed block's cell, and may keep its pages.
void recycling_free(struct large *freed, enum call call);
// Whether a block that is resized to `length` is better copied.
bool recycling_prefers_copy(size_t length);

// After the bytes in live large blocks have changed.
void recycling_note_total(size_t bytes);
// The rest of the heap has grown by this much.
void recycling_note_growth(size_t bytes);
// Returns whether there were any idle frames.
bool recycling_drop_all(void);
