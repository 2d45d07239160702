#include "heap/large/surplus.h"

#define SURPLUS_BUDGET (32 * MIB)
enum { MOST_SURPLUSES = 1024 };

static bool may_add_one(void) {
    return frozen.state->large.surplus_count < MOST_SURPLUSES && !frozen.state->space.tight &&
           !mappings_short();
}

bool surplus_wanted(size_t length) {
    return frozen.state->large.freed_sizes != 0 && length >= MAX_SLOT_SIZE &&
           length < LARGEST_SPARE && may_add_one();
}

static void count_change(size_t before, size_t after) {
    struct state *state = frozen.state;
    size_t added = (size_t)(after != 0) - (size_t)(before != 0);
    state->large.surplus_bytes += after - before;
    state->large.surplus_count += added;
    state->space.mappings += added;
}

void surplus_close(struct large *large, size_t length) {
    struct cell *cell = &large->cell;
    if (frozen.state->large.surplus_bytes + (cell->length - length) > SURPLUS_BUDGET) {
        resize_in_place(large, min_size(cell->length, length + frozen.page_size));
    }
    large->accessible = cell->length;
    if (length != cell->length && may_add_one() &&
        pages_protect(cell->body + length, cell->length - length, PROT_NONE)) {
        large->accessible = length;
        count_change(0, surplus_of(large));
    } else {
        resize_in_place(large, length);
    }
}

bool surplus_open(struct large *large, size_t length) {
    if (!pages_protect(large->cell.body + large->accessible, length - large->accessible,
                       PROT_READ_WRITE)) {
        return false;
    }
    count_change(surplus_of(large), large->cell.length - length);
    large->accessible = length;
    return true;
}

bool surplus_drop(struct large *large) {
    size_t surplus = surplus_of(large);
    if (!resize_in_place(large, large->accessible)) {
        return false;
    }
    count_change(surplus, 0);
    return true;
}

void surplus_forget(struct large *large) {
    count_change(surplus_of(large), 0);
    large->accessible = large->cell.length;
}
