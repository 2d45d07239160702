// The one place that decides how cells get their guards (G4, G7). All of it needs the space lock.
//
// A lone cell takes a mapping, and its guard is unmapped space. Merged cells share one, and need
// guard markers (Linux 6.13). Slabs merge where markers work, once the heap is more than small. So
// do short samples. Large blocks are lone. When mappings are short, new slabs and large blocks
// merge in any case, and without markers that means fewer guards. New samples are then lone again.
#pragma once

#include "heap/space/cell.h"

// How the next cells of a supply are laid out.
struct batch {
    size_t count;
    enum cell_state state;
    bool skip_after; // Leave the following cell out, as a gap.
};

bool can_merge(const struct supply *supply);
// Maps up to `count` new cells from `index` on, if they are to merge.
enum map_result guards_for_new(struct supply *supply, size_t index, size_t count,
                               struct batch *batch);
// For an absent cell that is about to be used again: merges it and its like neighbours, if new
// cells would.
void guards_for_reused(struct cell *cell);
