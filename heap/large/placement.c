#include "heap/large/placement.h"

// A cell costs only addresses, so a block that is likely to grow gets this many times its length.
enum { ROOM_FACTOR = 8, BATCH_COUNT = 16, FIRST_BATCH_COUNT = 4 };
// A frame keeps its offset, so the choice of cell is all that a move has to chance.
enum { FRAMES_BATCH_COUNT = 128 };
#define LIKELY_TO_GROW (32 * MIB)
#define ROOMY_WINDOW ((size_t)1 << 43)

static size_t largest_guard(size_t length) {
    size_t pages = length / CONFIG_GUARD_SIZE_DIVISOR / frozen.page_size;
    return max_size(pages, 1) * frozen.page_size;
}

static size_t draw_guard(size_t length) {
    size_t pages = largest_guard(length) / frozen.page_size;
    return (1 + random_below_u64(&frozen.state->space.random, pages)) * frozen.page_size;
}

// Zones are never given back, so they go neither to a request that the kernel would refuse anyway,
// nor, once large blocks have a good part of the window, to keeping the quarantine full.
static bool worth_new_zones(struct supply *supply, size_t length) {
    if (frozen.state->space.large_zones > frozen.zone_count / 4) {
        supply_cut_wait_short(&frozen.state->large.freed);
    }
    return !supply_exhausted(supply) || supply->cell_size < window_region_span() ||
           pages_available(length);
}

bool window_is_roomy(void) {
    const struct space *space = &frozen.state->space;
    return window_size() >= ROOMY_WINDOW && !space->contested &&
           space->large_zones < frozen.zone_count / 8;
}

static struct large *open_cell(enum region_kind kind, unsigned partition, size_t span,
                               struct cell_shape shape) {
    struct supply *supply = span <= window_size() ? supply_for_blocks(kind, partition, span) : NULL;
    if (supply == NULL || (supply_exhausted(supply) && !worth_new_zones(supply, shape.length))) {
        return NULL;
    }
    size_t later_count = kind == REGION_FRAMES ? FRAMES_BATCH_COUNT : BATCH_COUNT;
    shape.batch_count = supply->batches == 0 ? FIRST_BATCH_COUNT : later_count;
    shape.record_size = sizeof(struct large);
    shape.resets = true;
    struct large *large = (struct large *)supply_open(supply, &shape);
    if (large != NULL) {
        store_relaxed(&large->status, LARGE_UNUSED);
        store_relaxed(&large->lent, false);
        large->resident = 0;
    }
    return large;
}

// The rear guard is the rest of the cell, so it varies with the front one, and is never the
// smaller.
static struct large *place(size_t length, size_t alignment, unsigned partition,
                           enum opening opening, bool grows) {
    if (length > window_size() || alignment > window_size()) {
        return NULL;
    }
    struct cell_shape shape = {.offset = draw_guard(length),
                               .alignment = max_size(alignment, frozen.page_size),
                               .length = length,
                               .opening = opening};
    size_t longest = opening >= OPEN_FRAME ? class_length(length) : length;
    size_t margins = 2 * largest_guard(longest) + shape.alignment - frozen.page_size;
    struct large *large = NULL;
    if (grows && length < window_region_span() && window_is_roomy()) {
        large = open_cell(REGION_LARGE, partition, length * (ROOM_FACTOR - 2) + margins, shape);
    }
    return large != NULL ? large : open_cell(REGION_LARGE, partition, longest + margins, shape);
}

struct large *place_block(size_t length, size_t alignment, unsigned partition) {
    return place(length, alignment, partition, OPEN_ANYHOW, length >= LIKELY_TO_GROW);
}

struct large *place_frame(size_t length, enum opening opening) {
    return place(length, 1, PARTITION_PLAIN, opening, length >= LIKELY_TO_GROW);
}

struct large *place_in_tables(size_t length, size_t offset, enum opening opening) {
    return open_cell(REGION_FRAMES, PARTITION_PLAIN,
                     offset + class_length(length) + frozen.page_size,
                     (struct cell_shape){
                         .offset = offset, .alignment = 1, .length = length, .opening = opening});
}

bool resize_in_place(struct large *large, size_t length) {
    struct cell *cell = &large->cell;
    size_t room = (size_t)(cell_start(cell) + cell->region->cell_size - cell->body);
    bool shrinks = length < cell->length;
    if (!shrinks && (length > room || draw_guard(length) > room - length)) {
        return false;
    }
    cell_unlock_space(cell);
    bool resized = shrinks ? pages_unmap(cell->body + length, cell->length - length)
                           : pages_grow(cell->body, cell->length, length);
    cell_lock_space(cell);
    cell->length = resized ? length : cell->length;
    return resized;
}

struct large *move_pages(struct large *large, size_t length) {
    // mremap overwrites its target, so the target is mapped first to prove that it is ours.
    struct large *target = place(length, 1, large->cell.region->partition, OPEN_LONE, true);
    if (target == NULL) {
        return NULL;
    }
    cell_unlock_space(&large->cell);
    bool moved = pages_move(large->cell.body, large->cell.length, target->cell.body, length);
    cell_lock_space(&large->cell);
    if (!moved) {
        supply_discard(&target->cell);
        return NULL;
    }
    cell_set_state(&large->cell, CELL_ABSENT);
    return target;
}
