#include "heap/space/release.h"

enum { LONG_RUN = 4 };

static bool is_closed_and_mapped(struct region *region, size_t index) {
    const struct cell *cell = cell_number(region, index);
    return cell != NULL && !cell->busy && cell_is_merged(cell) && !cell_is_open(cell);
}

// These cells are in lists, so the lock is kept. A forked child passes over those that it finds
// busy.
static bool unmap_run(struct region *region, size_t first, size_t end) {
    for (size_t index = first; index < end; index++) {
        cell_number(region, index)->busy = true;
    }
    bool unmapped =
        pages_unmap(cell_start(cell_number(region, first)), (end - first) * region->cell_size);
    for (size_t index = first; index < end; index++) {
        if (unmapped) {
            cell_set_state(cell_number(region, index), CELL_ABSENT);
        }
        in_this_order();
        cell_number(region, index)->busy = false;
    }
    return unmapped;
}

// Deals with the run of closed cells at `*index`, or the one cell there, and steps over it.
static bool release_next(struct region *region, size_t *index, enum release what) {
    size_t first = *index;
    size_t end = first;
    while (is_closed_and_mapped(region, end)) {
        end++;
    }
    *index = max_size(end, first + 1);
    struct cell *cell = cell_number(region, first);
    if (end != first) {
        const struct cell *before = cell_number(region, first - 1);
        const struct cell *after = cell_number(region, end);
        bool splits =
            before != NULL && after != NULL && cell_is_merged(before) && cell_is_merged(after);
        bool worth_a_mapping =
            !mappings_short() && (what == RELEASE_ALL || end - first >= LONG_RUN);
        return (!splits || worth_a_mapping) && unmap_run(region, first, end);
    }
    if (what != RELEASE_ALL || cell == NULL || cell->busy ||
        !(cell_is_merged(cell) || cell_has_frame(cell))) {
        return false;
    }
    return (!mappings_short() || cell_has_frame(cell) || cell_merged_neighbours(cell) == 0) &&
           cell_unmap_guards(cell);
}

bool space_release(enum release what) {
    bool any = false;
    FOR_EACH_REGION (region) {
        for (size_t index = 0;
             index < load_acquire(&region->cell_count) && !in_zero_class(region->supply);) {
            space_lock();
            any |= release_next(region, &index, what);
            space_unlock();
        }
    }
    return any;
}

size_t space_releasable(void) {
    size_t bytes = 0;
    FOR_EACH_REGION (region) {
        space_lock();
        for (size_t index = 0;
             index < load_relaxed(&region->cell_count) && !in_zero_class(region->supply); index++) {
            const struct cell *cell = cell_number(region, index);
            if (cell != NULL && (cell_is_merged(cell) || cell_has_frame(cell))) {
                bytes += cell_mapping(cell).length - (cell_is_open(cell) ? cell->length : 0);
            }
        }
        space_unlock();
    }
    return bytes;
}
