#include "heap/space/cell.h"

// Below this many mappings slabs are lone. A small process then maps nothing that it does not use,
// which is what lets it fit under RLIMIT_MEMLOCK.
enum { FEW_MAPPINGS = 256, THINNED_INTERVAL = 16 };

// fork refuses to copy a mapping that is larger than the machine's memory, so runs are broken up.
#define LONGEST_RUN (256 * MIB)
#define LARGEST_WHOLE_CELL (16 * MIB)

static bool mappings_above_eighths(size_t eighths) {
    return frozen.state->space.mappings >= frozen.mapping_limit / 8 * eighths;
}

bool mappings_short(void) {
    return mappings_above_eighths(4);
}

static bool in_zero_class(const struct supply *supply) {
    return supply->kind == REGION_SLABS && supply->size_class == ZERO_CLASS;
}

static int protection_of(const struct supply *supply) {
    if (in_zero_class(supply)) {
        return PROT_NONE;
    }
    return PROT_READ_WRITE | (supply->kind == REGION_SLABS && tagging() ? PROT_TAGGED : 0);
}

static bool is_whole(struct region *region, size_t index) {
    struct cell *cell =
        index < load_relaxed(&region->cell_count) ? load_relaxed(&region->cells)[index] : NULL;
    return cell != NULL && cell->mapping == CELL_WHOLE;
}

static size_t whole_neighbours(const struct cell *cell) {
    return (size_t)is_whole(cell->region, (size_t)cell->index - 1) +
           (size_t)is_whole(cell->region, (size_t)cell->index + 1);
}

// Leaving the middle of a run splits it in two, and leaving a run of one ends it.
static void leave_run(struct cell *cell, enum cell_mapping mapping) {
    struct space *space = &frozen.state->space;
    space->mappings += whole_neighbours(cell) + (size_t)(mapping == CELL_LONE) - 1;
    space->whole_bytes -= cell_size(cell->region);
    cell->mapping = (uint8_t)mapping;
    cell->marked = false;
    cell->dirty = false;
}

static bool unmap_whole(struct cell *cell) {
    if (!pages_unmap(cell_start(cell), cell_size(cell->region))) {
        return false;
    }
    leave_run(cell, CELL_UNMAPPED);
    return true;
}

// The first marker is tried out, because qemu-user accepts the advice and does nothing.
static bool mark(void *address, size_t length) {
    struct space *space = &frozen.state->space;
    if (space->markers == MARKERS_UNUSABLE || !pages_mark(address, length)) {
        return false;
    }
    if (space->markers == MARKERS_UNTRIED) {
        space->markers = pages_fault(address) ? MARKERS_WORK : MARKERS_UNUSABLE;
    }
    return space->markers == MARKERS_WORK;
}

bool can_be_whole(const struct supply *supply) {
    return supply->kind == REGION_SLABS ||
           (supply->kind == REGION_LARGE && (size_t)1 << supply->cell_shift <= LARGEST_WHOLE_CELL);
}

static bool wants_whole_cells(const struct supply *supply) {
    const struct space *space = &frozen.state->space;
    bool markers = space->markers != MARKERS_UNUSABLE;
    bool grown = !space->tight && space->mappings >= FEW_MAPPINGS;
    if (supply->kind == REGION_SAMPLES) {
        // Only for speed, so never at the price of a guard, or of much committed memory.
        bool is_short = (size_t)1 << supply->cell_shift <= 4 * frozen.page_size;
        return is_short && markers && grown && !mappings_short();
    }
    if (supply->kind != REGION_SLABS) {
        return can_be_whole(supply) && mappings_short();
    }
    return in_zero_class(supply) || mappings_short() ||
           (grown && (markers || CONFIG_GUARD_SLABS_INTERVAL > 1));
}

static size_t wanted_interval(const struct supply *supply) {
    return supply->kind == REGION_SLABS ? CONFIG_GUARD_SLABS_INTERVAL : 1;
}

// Guards a batch whose cells do not each get a marker: with one guard after it, if one is due.
static void guard_sparsely(struct supply *supply, char *end, struct batch *batch) {
    size_t half_cell = cell_size(supply->region) / 2;
    size_t interval = wanted_interval(supply);
    supply->unguarded += (uint32_t)batch->count;
    if (supply->unguarded + batch->count <= interval) {
        return;
    }
    bool guarded = interval > 1 && mark(end - half_cell, half_cell);
    if (!guarded && !mappings_above_eighths(5)) {
        guarded = !mappings_short() || supply->unguarded >= THINNED_INTERVAL;
        batch->skip_after = guarded;
    }
    if (!guarded || batch->count > interval) {
        count_thinned(THINNED_GUARDS, batch->count - (size_t)guarded);
    }
    supply->unguarded = guarded ? 0 : supply->unguarded;
}

enum map_result cells_prepare(struct supply *supply, size_t index, size_t count,
                              struct batch *batch) {
    struct space *space = &frozen.state->space;
    struct region *region = supply->region;
    size_t interval = wanted_interval(supply);
    *batch = (struct batch){.count = count, .mapping = CELL_UNMAPPED};
    if (!wants_whole_cells(supply)) {
        return MAPPED;
    }
    count = interval > 1 ? min_size(count, interval) : count;
    size_t offset = index << region->cell_shift;
    size_t length = count << region->cell_shift;
    char *start = (char *)region->base + offset;
    enum map_result result = pages_map(start, length, protection_of(supply));
    if (result != MAPPED) {
        // A lone cell needs less memory, and may still fit.
        return result == MAP_NO_MEMORY && !in_zero_class(supply) ? MAPPED : result;
    }

    bool marks_each = interval == 1 && !in_zero_class(supply);
    bool marked = marks_each && mark(start, length);
    if (marks_each && !marked) {
        // Refused on a new mapping: an old kernel, a filter or mlockall, and none of those passes.
        space->markers = MARKERS_UNUSABLE;
        if (!mappings_short() && pages_unmap(start, length)) {
            return MAPPED;
        }
    }
    *batch = (struct batch){.count = count, .mapping = CELL_WHOLE, .marked = marked};
    if (!marked && !in_zero_class(supply)) {
        guard_sparsely(supply, start + length, batch);
    }
    batch->skip_after |= offset / LONGEST_RUN != (offset + length) / LONGEST_RUN;
    space->mappings += !is_whole(region, index - 1);
    space->whole_bytes += length;
    return MAPPED;
}

static bool open_whole(struct cell *cell, char *body, size_t length) {
    if (cell->marked ? pages_unmark(body, length) : !cell->dirty) {
        return true;
    }
    // A filter installed since may refuse to remove markers. A new mapping has none.
    return pages_replace(body, length, protection_of(cell->region->supply));
}

enum map_result cell_open(struct cell *cell, char *body, size_t length, bool lone) {
    if (lone && cell->mapping == CELL_WHOLE && !unmap_whole(cell)) {
        return MAP_NO_MEMORY;
    }
    if (cell->mapping == CELL_UNMAPPED) {
        enum map_result result = pages_map(body, length, protection_of(cell->region->supply));
        if (result != MAPPED) {
            return result;
        }
        cell->mapping = CELL_LONE;
        frozen.state->space.mappings++;
    } else if (!open_whole(cell, body, length)) {
        return MAP_NO_MEMORY;
    }
    // A slab's body never changes, and threads that free its slots read it without the lock.
    if (cell->body != body || cell->length != length) {
        cell->body = body;
        cell->length = length;
    }
    cell->open = true;
    return MAPPED;
}

static void close_whole(struct cell *cell) {
    struct supply *supply = cell->region->supply;
    bool may_split = !mappings_short() || whole_neighbours(cell) < 2;
    if (frozen.state->space.tight && may_split && unmap_whole(cell)) {
        return;
    }
    // The program may have locked a large block, or changed its protection.
    int protection = protection_of(supply);
    bool is_large = supply->kind == REGION_LARGE;
    bool reset = is_large && pages_replace(cell->body, cell->length, protection);
    cell->marked = (reset || !is_large) && mark(cell->body, cell->length);
    cell->dirty = false;
    if (cell->marked || (may_split && unmap_whole(cell))) {
        return;
    }
    if (!reset && !pages_replace(cell->body, cell->length, protection)) {
        pages_advise(cell->body, cell->length, MADV_DONTNEED);
    }
    cell->dirty = true;
    count_thinned(THINNED_CLOSING, 1);
}

void cell_close_moved(struct cell *cell) {
    cell->open = false;
    cell->mapping = CELL_UNMAPPED;
    frozen.state->space.mappings--;
}

void cell_close(struct cell *cell) {
    cell->open = false;
    if (in_zero_class(cell->region->supply)) {
        return;
    }
    if (cell->mapping == CELL_WHOLE) {
        close_whole(cell);
        return;
    }
    if (!pages_unmap(cell->body, cell->length)) {
        // The next opening will find the addresses taken, and retire the cell.
        pages_advise(cell->body, cell->length, MADV_DONTNEED);
        if (!pages_protect(cell->body, cell->length, PROT_NONE)) {
            count_thinned(THINNED_CLOSING, 1);
        }
    }
    cell_close_moved(cell);
}

// The gaps between lone cells are not ours, so only whole ones can be closed in one call.
void cells_close_run(struct cell *const *run, size_t count) {
    const struct cell *last = run[count - 1];
    bool at_once = count > 1 && !frozen.state->space.tight && !in_zero_class(last->region->supply);
    for (size_t i = 0; i < count; i++) {
        at_once &= run[i]->mapping == CELL_WHOLE;
    }
    at_once = at_once && mark(run[0]->body, (size_t)(last->body + last->length - run[0]->body));
    for (size_t i = 0; i < count; i++) {
        if (at_once) {
            run[i]->open = false;
            run[i]->marked = true;
            run[i]->dirty = false;
        } else {
            cell_close(run[i]);
        }
    }
}

static void unmap_guards(struct cell *cell) {
    char *start = cell_start(cell);
    char *body_end = cell->body + cell->length;
    if (!pages_unmap(body_end, (size_t)(start + cell_size(cell->region) - body_end))) {
        return;
    }
    if (cell->body != start) {
        pages_unmap(start, (size_t)(cell->body - start));
    }
    leave_run(cell, CELL_LONE);
}

static void tighten_region(struct region *region) {
    for (size_t index = 0; index < load_relaxed(&region->cell_count); index++) {
        struct cell *cell = load_relaxed(&region->cells)[index];
        if (!is_whole(region, index)) {
            continue;
        }
        bool adds_mapping = whole_neighbours(cell) + (size_t)cell->open > 1;
        if (adds_mapping && mappings_short()) {
            continue;
        }
        if (cell->open) {
            unmap_guards(cell);
        } else {
            unmap_whole(cell);
        }
    }
}

void cells_tighten(void) {
    struct space *space = &frozen.state->space;
    space->tight = true;
    for (struct region *region = space->newest_region; region != NULL; region = region->older) {
        if (!in_zero_class(region->supply)) {
            tighten_region(region);
        }
    }
}
