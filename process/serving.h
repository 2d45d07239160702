// Living beside other allocators: the program's own, which comes before this library, and the next
// one, which takes over under the `off` option.
#pragma once

#include "heap/state/frozen.h"
#include "heap/state/request.h"

// Finds out what the program defines for itself. Does not allocate.
void handover_start(void);
// In the constructor: redirects libc's own entry points to ours.
void handover_finish(void);
// Whether the program's malloc calls go elsewhere.
bool handover_stands_aside(void);

void *other_allocate(const struct other_allocator *other, struct request request);

// An aligned request, from a program that has its own malloc and left this entry point to us. Its
// own free will get the block, so the block must be one that its free can take.
void *program_allocate_aligned(struct request request);

// Under the `off` option, the next allocator's function of that name. Otherwise NULL.
void *next_function_if_off(const char *name);

// Whether a pointer that is not ours may be the next allocator's.
INLINE bool next_has_blocks(void) {
    return started() && frozen.next.free != NULL;
}
