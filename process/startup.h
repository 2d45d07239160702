// Start-up: the first call into the library, or its constructor, whichever comes first.
#pragma once

#include "heap/state/frozen.h"

// False for want of memory. A later call tries again.
bool start_slowly(void);

INLINE bool ensure_started(void) {
    return likely(started()) || start_slowly();
}
