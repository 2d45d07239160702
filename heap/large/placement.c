#include "heap/large/placement.h"

// A cell costs only addresses, so a block that is likely to grow gets this many times its length.
enum { ROOM_FACTOR = 8, BATCH_COUNT = 16, FIRST_BATCH_COUNT = 4 };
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
    return !supply_exhausted(supply) || (size_t)1 << supply->cell_shift < window_region_span() ||
           pages_available(length);
}

// The rear guard is the rest of the cell, so it varies with the front one, and is never the
// smaller.
static struct large *place_in(size_t span, size_t length, size_t alignment, bool lone) {
    struct supply *supply = span <= window_size() ? supply_for_blocks(REGION_LARGE, span) : NULL;
    if (supply == NULL || (supply_exhausted(supply) && !worth_new_zones(supply, length))) {
        return NULL;
    }
    struct cell_shape shape = {.batch_count =
                                   supply->batches == 0 ? FIRST_BATCH_COUNT : BATCH_COUNT,
                               .record_size = sizeof(struct large),
                               .offset = draw_guard(length),
                               .alignment = alignment,
                               .length = length,
                               .lone = lone};
    struct large *large = (struct large *)supply_open(supply, &shape);
    if (large != NULL) {
        store_relaxed(&large->status, LARGE_UNUSED);
        large->accessible = length;
        large->huge = false;
    }
    return large;
}

struct large *place_block(size_t length, size_t alignment, enum placement placement) {
    if (length > window_size() || alignment > window_size()) {
        return NULL;
    }
    alignment = max_size(alignment, frozen.page_size);
    size_t margins = 2 * largest_guard(length) + alignment - frozen.page_size;
    bool lone = placement != PLACE_ANYHOW;
    bool roomy = (placement == PLACE_LONE_WITH_ROOM || length >= LIKELY_TO_GROW) &&
                 window_size() >= ROOMY_WINDOW && length < window_region_span() &&
                 frozen.state->space.large_zones < frozen.zone_count / 8;
    struct large *large = NULL;
    if (roomy) {
        large = place_in(length * (ROOM_FACTOR - 2) + margins, length, alignment, lone);
    }
    return large != NULL ? large : place_in(length + margins, length, alignment, lone);
}

bool resize_in_place(struct large *large, size_t length) {
    struct cell *cell = &large->cell;
    if (length < cell->length) {
        if (!pages_unmap(cell->body + length, cell->length - length)) {
            return false;
        }
    } else if (length > cell->length) {
        size_t room = (size_t)(cell_start(cell) + cell_size(cell->region) - cell->body);
        if (length > room || draw_guard(length) > room - length ||
            !pages_grow(cell->body, cell->length, length)) {
            return false;
        }
    }
    cell->length = length;
    large->accessible = length;
    return true;
}

struct large *move_pages(struct large *large, size_t length, enum placement placement) {
    // mremap overwrites its target, so the target is mapped first to prove that it is ours.
    struct large *target = place_block(length, 1, placement);
    if (target == NULL) {
        return NULL;
    }
    if (!pages_move(large->cell.body, large->cell.length, target->cell.body, length)) {
        cell_close(&target->cell);
        supply_return(&target->cell);
        return NULL;
    }
    target->huge = large->huge;
    cell_close_moved(&large->cell);
    return target;
}
