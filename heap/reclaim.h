// Giving memory back, on request and when an allocation has failed. Call with no lock held.
#pragma once

#include "heap/state/request.h"

// Drops cached slabs and spare pages. Returns whether there were any.
bool heap_trim(enum call call);
// Gives up whatever might let the request succeed. False if a retry is pointless.
bool heap_reclaim(struct request request);
