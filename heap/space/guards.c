#include "heap/space/guards.h"

// Below this many mappings slabs are lone. A small process then maps nothing that it does not use,
// which is what lets it fit under RLIMIT_MEMLOCK.
enum { FEW_MAPPINGS = 256, THINNED_INTERVAL = 16, MOST_REUSED = 128 };

// fork refuses to copy a mapping that is larger than the machine's memory, so runs are broken up.
#define LONGEST_RUN (256 * MIB)
#define LARGEST_MERGED_CELL (16 * MIB)
#define UPPER_TABLE (512 * HUGE_PAGE)
#define LARGEST_PINNED_CELL (32 * MIB)

bool can_merge(const struct supply *supply) {
    return supply->kind == REGION_SLABS ||
           (supply->kind == REGION_LARGE && supply->cell_size <= LARGEST_MERGED_CELL);
}

static bool wants_to_merge(const struct supply *supply) {
    struct space *space = &frozen.state->space;
    space->grown |= space->mappings >= FEW_MAPPINGS;
    bool grown = space->grown && !space->tight;
    if (supply->kind == REGION_SAMPLES) {
        // Only for speed, so never at the price of a guard, or of much committed memory.
        bool is_short = supply->cell_size <= 4 * frozen.page_size;
        return (is_short || frozen.options.guard_size != 0) && markers_usable() && grown &&
               !mappings_short();
    }
    if (supply->kind != REGION_SLABS) {
        return can_merge(supply) && mappings_short();
    }
    return in_zero_class(supply) || mappings_short() ||
           (grown && (markers_usable() || CONFIG_GUARD_SLABS_INTERVAL > 1));
}

static size_t wanted_interval(const struct supply *supply) {
    size_t between_slabs = CONFIG_GUARD_SLABS_INTERVAL;
    return supply->kind == REGION_SLABS ? between_slabs : 1;
}

// Guards a batch whose cells do not each get a marker: with one guard after it, if one is due.
static void guard_sparsely(struct supply *supply, char *end, struct batch *batch) {
    size_t half_cell = supply->cell_size / frozen.page_size / 2 * frozen.page_size;
    size_t interval = wanted_interval(supply);
    supply->unguarded += (uint32_t)batch->count;
    if (supply->unguarded + batch->count <= interval) {
        return;
    }
    bool guarded = interval > 1 && cell_mark(end - half_cell, half_cell) == MARKED;
    if (!guarded && !mappings_spent()) {
        guarded = !mappings_short() || supply->unguarded >= THINNED_INTERVAL;
        batch->skip_after = guarded;
    }
    if (!guarded || batch->count > interval) {
        count_thinned(THINNED_GUARDS, batch->count - (size_t)guarded);
    }
    supply->unguarded = guarded ? 0 : supply->unguarded;
}

// A refusal on a new mapping comes from an old kernel, a filter or mlockall, and none of those
// passes.
static bool mark_new(char *start, size_t length) {
    enum mark_result result = markers_usable() ? cell_mark(start, length) : MARK_NO_MEMORY;
    if (result == MARK_REFUSED) {
        store_relaxed(&frozen.state->space.markers, MARKERS_UNUSABLE);
    }
    return result == MARKED;
}

// When the last frame leaves a gibibyte, the kernel frees the table above its page tables, and the
// next has to make it again. That doubles the cost of a move. One page in the gap of a cell stops
// it.
static void pin_upper_tables(const struct region *region, size_t index, size_t count) {
    size_t step = region->cell_size;
    for (; count > 0 && step <= LARGEST_PINNED_CELL; count--, index++) {
        uintptr_t page = region->base + index * step + HUGE_PAGE / 2;
        if (index == 0 || page % UPPER_TABLE < step) {
            frozen.state->space.mappings +=
                pages_map((void *)page, frozen.page_size, PROT_NONE) == MAPPED;
        }
    }
}

enum map_result guards_for_new(struct supply *supply, size_t index, size_t count,
                               struct batch *batch) {
    struct region *region = supply->region;
    size_t interval = wanted_interval(supply);
    *batch = (struct batch){.count = count, .state = CELL_ABSENT};
    if (supply->kind == REGION_FRAMES) {
        pin_upper_tables(region, index, count);
    }
    if (!wants_to_merge(supply)) {
        return MAPPED;
    }
    count = interval > 1 ? min_size(count, interval) : count;
    size_t offset = index * region->cell_size;
    size_t length = count * region->cell_size;
    char *start = (char *)region->base + offset;
    enum map_result result = pages_map(start, length, protection_of(supply));
    if (result != MAPPED) {
        // A lone cell needs less memory, and may still fit.
        return result == MAP_NO_MEMORY && !in_zero_class(supply) ? MAPPED : result;
    }

    bool marks_each = interval == 1 && !in_zero_class(supply);
    bool marked = marks_each && mark_new(start, length);
    if (marks_each && !marked && !mappings_short() && pages_unmap(start, length)) {
        return MAPPED;
    }
    *batch = (struct batch){.count = count, .state = marked ? CELL_MARKED : CELL_BARE};
    if (!marked && !in_zero_class(supply)) {
        guard_sparsely(supply, start + length, batch);
    }
    batch->skip_after |= offset / LONGEST_RUN != (offset + length) / LONGEST_RUN;
    const struct cell *before = cell_number(region, index - 1);
    frozen.state->space.mappings += before == NULL || !cell_is_merged(before);
    return MAPPED;
}

static bool can_rejoin(struct region *region, size_t index) {
    const struct cell *cell = cell_number(region, index);
    return cell != NULL && !cell->busy && load_relaxed(&cell->state) == CELL_ABSENT &&
           (index + 1) * region->cell_size % LONGEST_RUN >= region->cell_size;
}

// Mappings that have been used apart never merge again, so as many cells as possible go at once.
void guards_for_reused(struct cell *cell) {
    struct region *region = cell->region;
    size_t most = min_size(MOST_REUSED, LARGEST_MERGED_CELL / region->cell_size);
    size_t first = cell->index;
    size_t end = first + 1;
    if (!can_rejoin(region, first) || !markers_usable() || !wants_to_merge(region->supply)) {
        return;
    }
    while (end - first < most && can_rejoin(region, first - 1)) {
        first--;
    }
    while (end - first < 2 * most && can_rejoin(region, end)) {
        end++;
    }
    char *start = cell_start(cell_number(region, first));
    size_t length = (end - first) * region->cell_size;
    if (pages_map(start, length, protection_of(region->supply)) != MAPPED) {
        return;
    }
    if (!mark_new(start, length)) {
        pages_unmap(start, length);
        return;
    }
    for (; first < end; first++) {
        cell_set_state(cell_number(region, first), CELL_MARKED);
    }
}
