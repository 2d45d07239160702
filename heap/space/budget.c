#include "heap/space/budget.h"

#include "pages.h"

enum { FIRST_CENSUS = 1024, MOST_RESERVE = 8192, OPENINGS_BETWEEN_RECOUNTS = 1 << 16 };

// The mappings to leave for the program.
static ptrdiff_t reserve(void) {
    return (ptrdiff_t)min_size(frozen.mapping_limit / 8, MOST_RESERVE);
}

static ptrdiff_t eighths_of_limit(size_t eighths) {
    return (ptrdiff_t)(frozen.mapping_limit / 8 * eighths);
}

void budget_start(void) {
    struct space *space = &frozen.state->space;
    space->short_at = eighths_of_limit(4);
    space->spent_at = eighths_of_limit(5);
    space->next_census = FIRST_CENSUS;
}

// Only /proc could count them, and a sandbox may kill for opening it. So this makes up to `wanted`
// mappings, and sees how far it gets. Without the addresses for that, it assumes the best.
static ptrdiff_t mappings_left(ptrdiff_t wanted) {
    size_t length = ((size_t)wanted + 2) * frozen.page_size;
    char *pages = pages_reserve(length);
    if (pages == NULL) {
        return wanted;
    }
    ptrdiff_t made = 0;
    while (made < wanted && pages_protect(pages + ((size_t)made + 1) * frozen.page_size,
                                          frozen.page_size, PROT_READ)) {
        made += 2;
    }
    pages_unmap(pages, length);
    return made;
}

void budget_review(void) {
    struct space *space = &frozen.state->space;
    bool crowded = space->short_at < eighths_of_limit(4);
    // A real-time program could not afford one out of the blue.
    bool recount = ++space->openings % OPENINGS_BETWEEN_RECOUNTS == 0 && !keeps_memory() &&
                   (crowded ? mappings_short() : space->mappings >= FIRST_CENSUS);
    ptrdiff_t next = space->mappings + reserve() / 2;
    if (space->mappings < space->next_census && !recount) {
        space->next_census = next < space->next_census ? next : space->next_census;
        return;
    }
    space->next_census = next;
    space_unlock();
    ptrdiff_t left = mappings_left(reserve());
    space_lock();
    if (left >= reserve()) {
        space->short_at = eighths_of_limit(4);
        space->spent_at = eighths_of_limit(5);
    } else if (!crowded && !mappings_spent()) {
        space->short_at = space->mappings < space->short_at ? space->mappings : space->short_at;
        space->spent_at = space->mappings + left / 4;
    }
}
