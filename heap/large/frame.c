#include "heap/large/frame.h"

#include "heap/check/erase.h"

// With larger pages a table covers 32 MiB or more, and locked guards would take memory.
static bool tables_suit(void) {
    return frozen.page_size == 4 * KIB && window_is_roomy() && !frozen.state->space.locked;
}

struct guards {
    struct span_of_pages front;
    struct span_of_pages rear;
};

static struct guards guards_of(const struct cell *cell) {
    struct span_of_pages frame = cell_mapping(cell);
    char *end = cell->body + cell->length;
    return (struct guards){{frame.start, (size_t)(cell->body - frame.start)},
                           {end, (size_t)(frame.start + frame.length - end)}};
}

static bool protect(struct guards guards, int protection) {
    return pages_protect(guards.front.start, guards.front.length, protection) &&
           pages_protect(guards.rear.start, guards.rear.length, protection);
}

static bool mark(struct guards guards) {
    return cell_mark(guards.front.start, guards.front.length) == MARKED &&
           cell_mark(guards.rear.start, guards.rear.length) == MARKED;
}

struct large *frame_create(size_t length) {
    struct space *space = &frozen.state->space;
    bool in_tables = tables_suit();
    // The cell's first table stays empty, to keep frames apart. The block begins anywhere in the
    // next.
    size_t page =
        in_tables ? 1 + random_below(&space->random, (uint32_t)(HUGE_PAGE / frozen.page_size)) : 0;
    struct large *large =
        in_tables ? place_in_tables(length, HUGE_PAGE + page * frozen.page_size, OPEN_FRAME)
                  : place_frame(length, OPEN_FRAME);
    if (large == NULL) {
        return NULL;
    }
    struct guards guards = guards_of(&large->cell);
    bool may_mark = markers_usable();
    cell_unlock_space(&large->cell);
    bool marked = may_mark && mark(guards);
    // An mlockall that did not come through us shows only in this refusal.
    bool locked = !marked && in_tables &&
                  !pages_advise(guards.front.start, guards.front.length, MADV_DONTNEED);
    bool fenced = !marked && !locked && protect(guards, PROT_NONE);
    cell_lock_space(&large->cell);
    space->locked |= locked;
    if (!marked && !fenced) {
        supply_discard(&large->cell);
        return NULL;
    }
    cell_set_state(&large->cell, marked ? CELL_FRAMED : CELL_FENCED);
    return large;
}

static struct large *place_landing(const struct cell *cell, size_t length) {
    if (cell->region->kind == REGION_FRAMES) {
        return place_in_tables(length, (size_t)(cell->body - cell_start(cell)), OPEN_LANDING);
    }
    return place_frame(length, OPEN_LANDING);
}

// The pages are surveyed before the move, after which a hypervisor may make first reads slow. They
// are erased after it, when no stale pointer can reach them.
static bool move_and_erase(const struct large *freed, struct large *target, uint64_t dice) {
    const struct cell *cell = &freed->cell;
    struct span_of_pages frame = cell_mapping(cell);
    enum mapping_count count = pages_count_mappings(frame.start, frame.length, frozen.page_size);
    if (count == REMAP_REFUSED) {
        store_relaxed(&frozen.state->recycling.cannot_move, true);
    }
    if (count != ONE_MAPPING) {
        return false;
    }
    // Markers of the program's own do not split a mapping. This fails only where it cannot have
    // any.
    pages_unmark(cell->body, cell->length);
    size_t resident = keeps_memory() ? cell->length
                                     : erase_survey(cell->body, round_to_pages(freed->origin.size),
                                                    freed->resident, dice);
    if (!pages_move(frame.start, frame.length, cell_mapping(&target->cell).start, frame.length)) {
        return false;
    }
    target->resident = erase_pages(target->cell.body, cell->length, resident, freed->resident == 0);
    return true;
}

// What lay behind a fence is erased, since it may be what a block once had there.
static bool move_and_resize(const struct large *idle, struct large *target, bool fenced) {
    struct span_of_pages frame = cell_mapping(&idle->cell);
    struct span_of_pages landing = cell_mapping(&target->cell);
    struct span_of_pages rear = guards_of(&idle->cell).rear;
    if (fenced) {
        erase_pages(rear.start, rear.length, 0, true);
    }
    target->resident = min_size(idle->resident, target->cell.length);
    return (fenced || pages_unmark(rear.start, rear.length)) &&
           pages_move(frame.start, frame.length, landing.start, landing.length);
}

static struct large *relocate(struct large *large, size_t length, bool freed) {
    struct cell *cell = &large->cell;
    enum cell_state state = load_relaxed(&cell->state);
    bool fenced = state == CELL_FENCED;
    uint64_t dice = random_u64(&frozen.state->space.random);
    cell->busy = true;
    struct large *target = place_landing(cell, length);
    if (target == NULL) {
        cell->busy = false;
        return NULL;
    }
    struct guards guards = guards_of(&target->cell);
    cell_unlock_space(&target->cell);
    bool moved =
        (!fenced || protect(guards_of(cell), PROT_READ_WRITE)) &&
        (freed ? move_and_erase(large, target, dice) : move_and_resize(large, target, fenced));
    bool guarded =
        moved && (fenced ? protect(guards, PROT_NONE)
                         : freed || cell_mark(guards.rear.start, guards.rear.length) == MARKED);
    cell_lock_space(&target->cell);
    cell->busy = false;
    if (moved) {
        cell_set_state(&target->cell, state);
        cell_set_state(cell, CELL_ABSENT);
    }
    if (!guarded) {
        supply_discard(&target->cell);
    }
    return guarded ? target : NULL;
}

struct large *frame_move(struct large *freed) {
    return relocate(freed, freed->cell.length, true);
}

struct large *frame_resize(struct large *idle, size_t length) {
    // A shortage of addresses may have taken its guards, and with them the frame.
    bool usable = cell_has_frame(&idle->cell);
    if (usable && class_length(idle->cell.length) == class_length(length) &&
        (idle->cell.length == length || frame_refit(idle, length))) {
        return idle;
    }
    struct large *resized = usable ? relocate(idle, length, false) : NULL;
    supply_discard(&idle->cell);
    return resized;
}

bool frame_refit(struct large *large, size_t length) {
    struct cell *cell = &large->cell;
    bool grows = length > cell->length;
    char *start = cell->body + min_size(length, cell->length);
    size_t change = grows ? length - cell->length : cell->length - length;
    bool fenced = load_relaxed(&cell->state) == CELL_FENCED;
    cell_unlock_space(cell);
    bool done = fenced  ? pages_protect(start, change, grows ? PROT_READ_WRITE : PROT_NONE)
                : grows ? pages_unmark(start, change)
                        : cell_mark(start, change) == MARKED;
    // Behind a fence, pages keep what the block had in them.
    if (done && fenced && grows) {
        erase_pages(start, change, change, false);
    }
    cell_lock_space(cell);
    if (done) {
        cell->length = length;
        large->resident = min_size(large->resident, length);
    }
    return done;
}
