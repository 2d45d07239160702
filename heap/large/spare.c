#include "heap/large/spare.h"

#include "heap/check/bytes.h"
#include "heap/large/huge.h"
#include "heap/large/surplus.h"

#define SPARE_BUDGET (64 * MIB)
#define CLEAN_ALLOWANCE (128 * KIB)
// A spare serves lengths from a quarter of its own to four times it. For a block that is growing
// the limit is where protecting the surplus costs as much as faults on the block.
enum { FIT_FACTOR = 4, GROWING_FIT_FACTOR = 64, SCRUB_STEP = 4096 };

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
static unsigned best_fit(const struct large_pool *pool, size_t length, bool growing) {
    unsigned best = pool->spare_count;
    size_t best_cost = SIZE_MAX;
    size_t factor = growing ? GROWING_FIT_FACTOR : FIT_FACTOR;
    for (unsigned i = 0; length < LARGEST_SPARE && i < pool->spare_count; i++) {
        size_t have = pool->spares[i]->cell.length;
        size_t cost = have > length ? have - length : LARGEST_SPARE + length - have;
        if (have / factor <= length && length / FIT_FACTOR <= have && cost <= best_cost) {
            best = i;
            best_cost = cost;
        }
    }
    return best;
}

static struct large *lengthen(struct large *spare, size_t length) {
    size_t new_bytes = length - spare->cell.length;
    if (!resize_in_place(spare, length)) {
        struct large *moved = move_pages(spare, length, PLACE_LONE);
        if (moved == NULL) {
            discard(spare);
            return NULL;
        }
        supply_return(&spare->cell);
        spare = moved;
    }
    huge_ask(spare, new_bytes);
    return spare;
}

void spare_note_request(size_t length) {
    struct large_pool *pool = &frozen.state->large;
    pool->reused_sizes |= pool->freed_sizes & size_bit(length);
}

struct large *spare_take(size_t length, bool growing) {
    struct large_pool *pool = &frozen.state->large;
    unsigned index = best_fit(pool, length, growing);
    if (index == pool->spare_count) {
        spares_shed(length);
        return NULL;
    }
    struct large *spare = remove_spare(pool, index);
    if (spare->cell.length <= length) {
        spare = lengthen(spare, length + frozen.page_size);
    }
    if (spare != NULL) {
        surplus_close(spare, length);
    }
    return spare;
}

bool spare_covers(size_t length) {
    const struct large_pool *pool = &frozen.state->large;
    unsigned index = best_fit(pool, length, true);
    return index != pool->spare_count && pool->spares[index]->cell.length > length;
}

struct large *spare_rescue(struct large *freed) {
    struct large_pool *pool = &frozen.state->large;
    size_t used = freed->accessible;
    pool->freed_sizes |= size_bit(used);
    if (!(pool->reused_sizes & size_bit(used)) || surplus_of(freed) == 0 ||
        frozen.state->space.tight || mappings_short() || !surplus_open(freed, freed->cell.length)) {
        return NULL;
    }
    // The extra page makes the kernel insist on one mapping, which is the surplus's testimony.
    struct large *spare = move_pages(freed, freed->cell.length + frozen.page_size, PLACE_LONE);
    if (spare != NULL) {
        spare->accessible = used;
    }
    return spare;
}

static bool is_dirty(const char *page) {
    return *(const word *)page != 0 || !bytes_are_zero_long(page, SCRUB_STEP);
}

// The first page is clean. It is used as proof, since qemu-user may take the advice and do nothing.
static bool discard_pages(char *pages, size_t length) {
    volatile char *proof = pages;
    *proof = 1;
    if (pages_advise(pages, length, MADV_DONTNEED) && *proof == 0) {
        return true;
    }
    *proof = 0;
    return false;
}

// Reading a page that was never touched costs a fault, and on some hosts the page itself. So once
// most of a block has read as zero, the rest of its pages are discarded unread.
void spare_scrub(struct large *spare) {
    char *pages = spare->cell.body;
    size_t used = spare->accessible;
    // Markers do not split a mapping. This fails only where the program cannot have put any.
    pages_unmark(pages, used);
    size_t dirty_bytes = 0;
    bool may_discard = true;
    for (size_t offset = 0; offset < used; offset += SCRUB_STEP) {
        size_t first = offset;
        while (offset < used && is_dirty(pages + offset)) {
            offset += SCRUB_STEP;
        }
        bytes_fill(pages + first, 0, offset - first);
        dirty_bytes += offset - first;
        bool sparse = offset < used && offset > 2 * dirty_bytes + CLEAN_ALLOWANCE;
        if (sparse && may_discard && offset % frozen.page_size == 0) {
            if (discard_pages(pages + offset, used - offset)) {
                break;
            }
            may_discard = false;
        }
    }
}

void spare_keep(struct large *spare) {
    struct large_pool *pool = &frozen.state->large;
    if (!resize_in_place(spare, spare->cell.length - frozen.page_size)) {
        discard(spare);
        return;
    }
    while (pool->spare_count == MAX_SPARES ||
           pool->spare_bytes + spare->cell.length > SPARE_BUDGET) {
        discard(remove_spare(pool, 0));
    }
    pool->spares[pool->spare_count++] = spare;
    pool->spare_bytes += spare->cell.length;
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
