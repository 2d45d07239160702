// Opening and closing cells: the one place that decides how a guard is made. All of it needs the
// space lock.
//
// A process may have about 65,000 mappings. A lone cell takes one, and its guard is unmapped space.
// Whole cells merge into one mapping, and need guard markers (Linux 6.13). Slabs are whole where
// markers work, once the heap is more than small. So are short samples. Large blocks are lone. When
// half of the mappings are spent, new slabs and large blocks are whole, and without markers that
// means fewer guards. New samples are then lone again.
#pragma once

#include "heap/state/window.h"
#include "pages.h"

// Makes the body accessible and zero. With `lone`, it gets a mapping to itself.
enum map_result cell_open(struct cell *cell, char *body, size_t length, bool lone);
// Discards the body and makes it fault.
void cell_close(struct cell *cell);
// The same for slabs that follow one another in a region.
void cells_close_run(struct cell *const *run, size_t count);
// Closes a lone cell whose pages have been moved elsewhere.
void cell_close_moved(struct cell *cell);

bool mappings_short(void);
bool can_be_whole(const struct supply *supply);

// How the next cells of a supply are to be laid out.
struct batch {
    size_t count;
    uint8_t mapping;
    bool marked;
    bool skip_after; // Leave the following cell out, as a gap.
};

// Maps up to `count` new cells from `index` on, if they are to be whole.
enum map_result cells_prepare(struct supply *supply, size_t index, size_t count,
                              struct batch *batch);

// Unmaps guards and closed cells, to make room under an address-space limit, and keeps it so.
void cells_tighten(void);
