// Giving back what is mapped and holds nothing: closed cells, and guards. It has no pages, but
// counts against RLIMIT_AS, RLIMIT_DATA and the commit limit. Call with no lock held.
#pragma once

#include "heap/space/cell.h"

enum release {
    RELEASE_LONG_RUNS, // Of closed cells.
    RELEASE_ALL,       // Open cells become lone, while mappings last.
};

// Returns whether there was any.
bool space_release(enum release what);
// The most that RELEASE_ALL could give.
size_t space_releasable(void);
