// The states of a cell:
//
//     state    mapped        body         guards             mappings
//     ABSENT   nothing       faults       unmapped           0
//     MARKED   whole cell    markers      markers            merged with its neighbours
//     BARE     whole cell    unused (1)   few or none        merged
//     STALE    whole cell    emptied (2)  few or none        merged
//     WHOLE    whole cell    open         as it had before   merged
//     LONE     body          open         unmapped           1
//     FRAMED   its frame     open         markers            1
//     FENCED   its frame     open         PROT_NONE          3
//
// (1) Accessible, but in the zero class. (2) Accessible, for want of both markers and mappings.
//
// And the moves between them:
//
//     new                    -> ABSENT, MARKED or BARE    guards.c
//     ABSENT                 -> MARKED                    guards.c, to be used again
//     ABSENT                 -> LONE or FRAMED            cell_open
//     MARKED, BARE, STALE    -> WHOLE                     cell_open; or by way of ABSENT
//     FRAMED                 -> FENCED                    large/frame.c, without markers
//     WHOLE, FRAMED, FENCED  -> LONE                      cell_unmap_guards
//     LONE, FRAMED, FENCED   -> ABSENT                    cell_close, or its pages move away
//     WHOLE                  -> MARKED, ABSENT or STALE   cell_close, the first that can be had
//     MARKED, BARE, STALE    -> ABSENT                    release.c
#include "heap/space/cell.h"

static bool merged_at(struct region *region, size_t index) {
    const struct cell *cell = cell_number(region, index);
    return cell != NULL && cell_is_merged(cell);
}

size_t cell_merged_neighbours(const struct cell *cell) {
    return (size_t)merged_at(cell->region, (size_t)cell->index - 1) +
           (size_t)merged_at(cell->region, (size_t)cell->index + 1);
}

// A merged cell begins a run, lengthens one, or joins two.
static ptrdiff_t mappings_for(const struct cell *cell) {
    if (cell_is_merged(cell)) {
        return 1 - (ptrdiff_t)cell_merged_neighbours(cell);
    }
    return load_relaxed(&cell->state) == CELL_FENCED ? 3 : cell_is_open(cell);
}

void cell_set_state(struct cell *cell, enum cell_state state) {
    frozen.state->space.mappings -= mappings_for(cell);
    frozen.state->recycling.frames += (state >= CELL_FRAMED) - cell_has_frame(cell);
    store_relaxed(&cell->state, (uint8_t)state);
    frozen.state->space.mappings += mappings_for(cell);
}

// A frame holds the longest block of its class with a page on each side, in whole page tables where
// its region allows.
static struct span_of_pages frame_of(const struct cell *cell) {
    size_t unit = cell->region->kind == REGION_FRAMES ? HUGE_PAGE : frozen.page_size;
    uintptr_t start = ((uintptr_t)cell->body - frozen.page_size) & ~(unit - 1);
    uintptr_t end =
        align_up((uintptr_t)cell->body + class_length(cell->length) + frozen.page_size, unit);
    return (struct span_of_pages){(char *)start, end - start};
}

struct span_of_pages cell_mapping(const struct cell *cell) {
    if (cell_is_merged(cell)) {
        return (struct span_of_pages){cell_start(cell), cell->region->cell_size};
    }
    return cell_has_frame(cell) ? frame_of(cell) : (struct span_of_pages){cell->body, cell->length};
}

// The first marker is tried out, because qemu-user accepts the advice and does nothing.
enum mark_result cell_mark(void *address, size_t length) {
    _Atomic enum markers *markers = &frozen.state->space.markers;
    enum markers known = load_relaxed(markers);
    enum mark_result result =
        known != MARKERS_UNUSABLE ? pages_mark(address, length) : MARK_REFUSED;
    if (result == MARKED && known == MARKERS_UNTRIED) {
        result = pages_fault(address) ? MARKED : MARK_REFUSED;
        store_relaxed(markers, result == MARKED ? MARKERS_WORK : MARKERS_UNUSABLE);
    }
    return result;
}

static bool unmap(struct cell *cell) {
    struct span_of_pages mapped = cell_mapping(cell);
    cell_unlock_space(cell);
    bool unmapped = pages_unmap(mapped.start, mapped.length);
    cell_lock_space(cell);
    if (unmapped) {
        cell_set_state(cell, CELL_ABSENT);
    }
    return unmapped;
}

static enum map_result open_absent(struct cell *cell, enum opening opening) {
    bool framed = opening >= OPEN_FRAME;
    struct span_of_pages wanted =
        framed ? frame_of(cell) : (struct span_of_pages){cell->body, cell->length};
    cell_unlock_space(cell);
    enum map_result result =
        pages_map(wanted.start, wanted.length,
                  opening == OPEN_LANDING ? PROT_NONE : protection_of(cell->region->supply));
    cell_lock_space(cell);
    if (result == MAPPED) {
        cell_set_state(cell, framed ? CELL_FRAMED : CELL_LONE);
    }
    return result;
}

static enum map_result open_merged(struct cell *cell) {
    const struct supply *supply = cell->region->supply;
    bool marked = load_relaxed(&cell->state) == CELL_MARKED;
    bool locked = frozen.state->space.locked;
    cell_unlock_space(cell);
    // A filter installed since may refuse to remove markers. New pages have none. A slab's slots
    // are verified one by one, but nothing else would find a stray write to an unused body.
    bool opened = in_zero_class(supply) || (marked && pages_unmark(cell->body, cell->length)) ||
                  (load_relaxed(&cell->state) == CELL_BARE && supply->kind == REGION_SLABS &&
                   cell->region->stride <= LONGEST_PLAIN_SLOT) ||
                  pages_replace(cell->body, cell->length, protection_of(supply));
    if (opened && locked) {
        pages_populate(cell->body, cell->length);
    }
    cell_lock_space(cell);
    if (opened) {
        cell_set_state(cell, CELL_WHOLE);
    }
    return opened ? MAPPED : MAP_NO_MEMORY;
}

// All of the cell is advised, so that it merges with its like neighbours.
static void conceal(struct cell *cell) {
    struct span_of_pages mapped = cell_mapping(cell);
    cell_unlock_space(cell);
    if (!pages_advise(mapped.start, mapped.length, MADV_DONTDUMP) &&
        atomic_fetch_add(&frozen.state->thinned[THINNED_CONCEALMENT], 1) == 0) {
        warn("the kernel refused to conceal memory; core dumps may hold it");
    }
    cell_lock_space(cell);
}

enum map_result cell_open(struct cell *cell, char *body, size_t length, enum opening opening) {
    if (opening != OPEN_ANYHOW && cell_is_merged(cell) && !unmap(cell)) {
        return MAP_NO_MEMORY;
    }
    // A slab's body never changes, and threads that free its slots read it without the lock.
    if (cell->body != body || cell->length != length) {
        cell->body = body;
        cell->length = length;
    }
    enum map_result result = cell_is_merged(cell) ? open_merged(cell) : open_absent(cell, opening);
    if (result == MAPPED && cell->region->partition == PARTITION_CONCEALED) {
        conceal(cell);
    }
    return result;
}

static bool mark_body(struct cell *cell) {
    cell_unlock_space(cell);
    bool marked = (!cell->resets ||
                   pages_replace(cell->body, cell->length, protection_of(cell->region->supply))) &&
                  cell_mark(cell->body, cell->length) == MARKED;
    cell_lock_space(cell);
    if (marked) {
        cell_set_state(cell, CELL_MARKED);
    }
    return marked;
}

// Once mappings are spent, unmapped cells are not used again, so none is made.
static void close_whole(struct cell *cell) {
    bool may_unmap = !mappings_spent() && (!mappings_short() || cell_merged_neighbours(cell) < 2);
    if ((frozen.state->space.tight && may_unmap && unmap(cell)) ||
        (markers_usable() && mark_body(cell)) || (may_unmap && unmap(cell))) {
        return;
    }
    cell_unlock_space(cell);
    if (!pages_replace(cell->body, cell->length, protection_of(cell->region->supply))) {
        pages_advise(cell->body, cell->length, MADV_DONTNEED);
    }
    cell_lock_space(cell);
    cell_set_state(cell, CELL_STALE);
    count_thinned(THINNED_CLOSING, 1);
}

void cell_close(struct cell *cell) {
    if (!cell_is_open(cell)) {
        return; // Its pages have moved away.
    }
    if (in_zero_class(cell->region->supply)) {
        cell_set_state(cell, CELL_BARE);
    } else if (cell_is_merged(cell)) {
        close_whole(cell);
    } else if (!unmap(cell)) {
        // The next opening will find the addresses taken, and retire the cell.
        pages_advise(cell->body, cell->length, MADV_DONTNEED);
        if (!pages_protect(cell->body, cell->length, PROT_NONE)) {
            count_thinned(THINNED_CLOSING, 1);
        }
        cell_set_state(cell, CELL_ABSENT);
    }
}

// The gaps between lone cells are not ours, so only whole ones can be closed in one call.
void cells_close_run(struct cell *const *run, size_t count) {
    const struct cell *last = run[count - 1];
    bool at_once = count > 1 && markers_usable() && !frozen.state->space.tight &&
                   !in_zero_class(last->region->supply);
    for (size_t i = 0; i < count; i++) {
        at_once &= cell_is_merged(run[i]);
        run[i]->busy = true;
    }
    if (at_once) {
        space_unlock();
        at_once =
            cell_mark(run[0]->body, (size_t)(last->body + last->length - run[0]->body)) == MARKED;
        space_lock();
    }
    for (size_t i = 0; i < count; i++) {
        run[i]->busy = false;
        if (at_once) {
            cell_set_state(run[i], CELL_MARKED);
        } else {
            cell_close(run[i]);
        }
    }
}

bool cell_unmap_guards(struct cell *cell) {
    struct span_of_pages mapped = cell_mapping(cell);
    char *end = cell->body + cell->length;
    enum cell_state before = load_relaxed(&cell->state);
    // The record comes first, since a forked child must not count on pages that may be gone.
    cell_set_state(cell, CELL_LONE);
    if (before != CELL_LONE && !pages_unmap(end, (size_t)(mapped.start + mapped.length - end))) {
        cell_set_state(cell, before);
        return false;
    }
    if (cell->body != mapped.start) {
        pages_unmap(mapped.start, (size_t)(cell->body - mapped.start));
    }
    return true;
}
