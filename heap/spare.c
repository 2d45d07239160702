#include "heap/spare.h"

#include "heap/bytes.h"
#include "heap/placement.h"

#define LARGEST_SPARE (32 * MIB)
#define SPARE_BUDGET (64 * MIB)
#define SURPLUS_BUDGET (32 * MIB)
// A spare serves lengths from a quarter of its own to four times it.
enum { FIT_FACTOR = 4, SCRUB_STEP = 4096 };
#define HUGE_FROM (4 * MIB)

static uint64_t size_bit(size_t length) {
    return (uint64_t)1 << floor_log2(length);
}

static struct large *remove_spare(struct large_pool *pool, unsigned index) {
    struct large *spare = pool->spares[index];
    for (pool->spare_count--; index < pool->spare_count; index++) {
        pool->spares[index] = pool->spares[index + 1];
    }
    pool->spare_bytes -= spare->cell.length;
    return spare;
}

// No program has seen a spare's address, so it needs no quarantine.
static void discard(struct large *spare) {
    cell_close(&spare->cell);
    supply_return(&spare->cell);
}

// The shortest spare that is long enough, or else the longest. `spare_count` if none fits.
static unsigned best_fit(const struct large_pool *pool, size_t length) {
    unsigned best = pool->spare_count;
    size_t best_cost = SIZE_MAX;
    for (unsigned i = 0; i < pool->spare_count; i++) {
        size_t have = pool->spares[i]->cell.length;
        size_t cost = have >= length ? have - length : LARGEST_SPARE + length - have;
        if (have / FIT_FACTOR <= length && length / FIT_FACTOR <= have && cost <= best_cost) {
            best = i;
            best_cost = cost;
        }
    }
    return best;
}

// Pages beyond the block stay behind its end as part of the guard, to be reused with it next time.
static bool keep_surplus(struct large_pool *pool, struct large *spare, size_t length) {
    size_t surplus = spare->cell.length - length;
    if (pool->surplus_bytes + surplus > SURPLUS_BUDGET ||
        !pages_protect(spare->cell.body + length, surplus, PROT_NONE)) {
        return false;
    }
    pool->surplus_bytes += surplus;
    spare->accessible = length;
    return true;
}

static struct large *fit(struct large_pool *pool, struct large *spare, size_t length) {
    size_t had = spare->cell.length;
    if (length < had && keep_surplus(pool, spare, length)) {
        return spare;
    }
    struct large *fitted = resize_in_place(spare, length) ? spare : NULL;
    if (fitted == NULL && length > had && (fitted = move_pages(spare, length, PLACE_LONE))) {
        supply_return(&spare->cell);
    }
    if (fitted == NULL) {
        discard(spare);
    } else if (length > had) {
        spare_expect_use(fitted, length - had);
    }
    return fitted;
}

struct large *spare_take(size_t length) {
    struct large_pool *pool = &frozen.state->large;
    pool->reused_sizes |= pool->freed_sizes & size_bit(length);
    unsigned index = best_fit(pool, length);
    if (index == pool->spare_count) {
        spares_shed(length);
        return NULL;
    }
    return fit(pool, remove_spare(pool, index), length);
}

// Huge pages would bloat a sparse buffer, so they go only to as many bytes as were seen dense.
void spare_expect_use(struct large *large, size_t new_bytes) {
    struct large_pool *pool = &frozen.state->large;
    if (large->accessible >= HUGE_FROM && large->cell.mapping == CELL_LONE &&
        pool->dense_bytes >= new_bytes) {
        pool->dense_bytes -= new_bytes;
        pages_advise(large->cell.body, large->cell.length, MADV_HUGEPAGE);
    }
}

struct large *spare_rescue(struct large *freed) {
    struct large_pool *pool = &frozen.state->large;
    struct cell *cell = &freed->cell;
    size_t surplus = cell->length - freed->accessible;
    pool->surplus_bytes -= surplus;
    pool->freed_sizes |= size_bit(freed->accessible);
    bool wanted = (pool->reused_sizes & size_bit(freed->accessible)) && !frozen.state->space.tight;
    if (!wanted || cell->length > LARGEST_SPARE || cell->length < MAX_SLOT_SIZE ||
        cell->mapping != CELL_LONE || mappings_short()) {
        return NULL;
    }
    if (surplus != 0 && !pages_protect(cell->body + freed->accessible, surplus, PROT_READ_WRITE)) {
        return NULL;
    }
    // The kernel grows a range only if it is one mapping, so the extra page proves that the program
    // has treated all pages alike.
    struct large *spare = move_pages(freed, cell->length + frozen.page_size, PLACE_LONE);
    if (spare != NULL) {
        spare->accessible = freed->accessible;
    }
    return spare;
}

// Discarding the extra page fails if the memory is locked, and wipe-on-fork fails unless it is
// private and anonymous: the program may have mapped a file over its block.
static bool reset_mapping(char *pages, size_t length, size_t used) {
    size_t total = length + frozen.page_size;
    bool plain = pages_advise(pages + length, frozen.page_size, MADV_DONTNEED) &&
                 pages_advise(pages, total, MADV_WIPEONFORK) && pages_forget_advice(pages, total) &&
                 pages_protect(pages, total, PROT_READ_WRITE);
    // Fails only where the program cannot have installed markers either.
    pages_unmark(pages, used);
    return plain;
}

size_t spare_scrub(struct large *spare) {
    char *pages = spare->cell.body;
    size_t used = spare->accessible;
    if (!reset_mapping(pages, spare->cell.length - frozen.page_size, used)) {
        return NOT_SCRUBBED;
    }
    // Pages that read as zero are not written, so a sparse buffer stays sparse.
    size_t dirty_from = 0;
    size_t dirty_bytes = 0;
    for (size_t offset = 0; offset <= used; offset += SCRUB_STEP) {
        if (offset < used && (*(const word *)(pages + offset) != 0 ||
                              !bytes_are_zero_long(pages + offset, SCRUB_STEP))) {
            continue;
        }
        if (offset > dirty_from) {
            bytes_fill(pages + dirty_from, 0, offset - dirty_from);
            dirty_bytes += offset - dirty_from;
        }
        dirty_from = offset + SCRUB_STEP;
    }
    return dirty_bytes;
}

void spare_keep(struct large *spare, size_t dirty_bytes) {
    struct large_pool *pool = &frozen.state->large;
    size_t used = spare->accessible;
    if (dirty_bytes == NOT_SCRUBBED ||
        !resize_in_place(spare, spare->cell.length - frozen.page_size)) {
        discard(spare);
        return;
    }
    if (used >= HUGE_FROM) {
        bool dense = dirty_bytes > used / 4 * 3;
        pool->dense_bytes = dense ? min_size(pool->dense_bytes + dirty_bytes, SPARE_BUDGET) : 0;
    }
    while (pool->spare_count == MAX_SPARES ||
           pool->spare_bytes + spare->cell.length > SPARE_BUDGET) {
        discard(remove_spare(pool, 0));
    }
    pool->spares[pool->spare_count++] = spare;
    pool->spare_bytes += spare->cell.length;
}

bool spare_drop_surplus(struct large *large) {
    size_t surplus = large->cell.length - large->accessible;
    if (!resize_in_place(large, large->accessible)) {
        return false;
    }
    frozen.state->large.surplus_bytes -= surplus;
    return true;
}

void spares_shed(size_t bytes) {
    struct large_pool *pool = &frozen.state->large;
    pool->growth_since_shed += min_size(bytes, SPARE_BUDGET);
    while (pool->spare_count > 0 && pool->growth_since_shed >= pool->spares[0]->cell.length) {
        pool->growth_since_shed -= pool->spares[0]->cell.length;
        discard(remove_spare(pool, 0));
    }
    if (pool->spare_count == 0) {
        pool->growth_since_shed = 0;
    }
}

bool spares_drop_all(void) {
    bool any = frozen.state->large.spare_count > 0;
    spares_shed(SPARE_BUDGET);
    return any;
}
