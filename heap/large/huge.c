#include "heap/large/huge.h"

#include "heap/check/bytes.h"
#include "pages.h"

#define HUGE_FROM (2 * HUGE_PAGE)
#define USUAL_CREDIT (64 * MIB)
enum { PROBES = 8, PROBE_BYTES = 4096 };

// All but one of a few places hold something. The program may have made any of them unreadable.
static bool looks_filled(const struct large *large) {
    size_t places = large->origin.size / PROBE_BYTES;
    unsigned empty = 0;
    for (unsigned probe = 0; probe < PROBES && empty < 2; probe++) {
        const char *place =
            large->cell.body + random_below_u64(&frozen.state->space.random, places) * PROBE_BYTES;
        empty += pages_fault(place) || bytes_are_zero_long(place, PROBE_BYTES);
    }
    return empty < 2;
}

bool huge_note_free(const struct large *large) {
    struct large_pool *pool = &frozen.state->large;
    size_t length = large->accessible;
    if (large->origin.size < HUGE_FROM) {
        return large->huge;
    }
    bool filled = looks_filled(large);
    // Twice the length, since the next block may be longer.
    size_t earned = min_size(pool->huge_credit + 2 * length, max_size(USUAL_CREDIT, length));
    pool->huge_credit = filled ? earned : 0;
    // The successor of a block that grew will start short, and so have no use for huge pages.
    return filled ? large->origin.call != CALL_REALLOC : large->huge;
}

void huge_ask(struct large *large, size_t new_bytes) {
    struct large_pool *pool = &frozen.state->large;
    if (large->accessible >= HUGE_FROM && large->cell.mapping == CELL_LONE &&
        pool->huge_credit >= new_bytes) {
        pool->huge_credit -= new_bytes;
        large->huge |= pages_advise(large->cell.body, large->cell.length, MADV_HUGEPAGE);
    }
}

void huge_fill_ends(char *body, size_t size) {
    uintptr_t start = (uintptr_t)body;
    uintptr_t end = start + round_to_pages(size);
    uintptr_t first_huge = min_size(align_up(start, HUGE_PAGE), end);
    uintptr_t after_huge = max_size(end - end % HUGE_PAGE, first_huge);
    pages_populate(body, first_huge - start);
    pages_populate((void *)after_huge, end - after_huge);
}
