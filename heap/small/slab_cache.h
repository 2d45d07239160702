// The empty slabs that each pool keeps open (G5). Heaps get their slabs here and bring them back.
//
// A pool always keeps a base amount, and earns room for more out of a budget for the whole
// process: by having to reopen purged slabs, and up to a point by purging. It loses that room as it
// goes on purging, and when another pool grows.
#pragma once

#include "heap/small/slab.h"

// An empty slab for a heap to own, or NULL. `*untouched` says that its pages are new.
struct slab *slab_take(struct bin *bin, struct random *random, bool *untouched);
// Takes back a slab whose slots are all free.
void slab_give_back(struct slab *slab, enum call call);
// Purges every cached slab. Returns whether there was any.
bool slabs_trim(enum call call);
