// Small blocks off the beaten path: those that own pages, were shrunk in place, or are damaged.
#include "heap/small/small.h"

#include "pages.h"
#include "platform/syscall.h"

// Whatever a program does to its block's pages splits them from the slab's lead, which is no
// block's. So if all from there to the canary's page is one mapping, there is nothing to undo.
static bool pages_are_untouched(const struct slab *slab, const void *block) {
    const struct region *region = slab->cell.region;
    size_t length = address_of(block) + region->stride - (uintptr_t)slab->cell.body;
    return slab->lead != 0 && region->room != region->stride &&
           pages_count_mappings(slab->cell.body, length, frozen.page_size) == ONE_MAPPING;
}

// Undoes what the program may have done to the block's pages. New pages would undo it all, but cost
// a fault each, so they are kept for locked memory, which shows by refusing MADV_COLD.
static void reset_pages(const struct region *region, void *block) {
    size_t length = region->room & ~(frozen.page_size - 1);
    void *pages = (void *)address_of(block);
    int protection = PROT_READ_WRITE | (tagging() ? PROT_TAGGED : 0);
    bool plain = pages_protect(pages, length, protection) &&
                 pages_advise(pages, length, ADVICE_COLD) && pages_forget_advice(pages, length);
    if (!plain && pages_replace(pages, length, protection) && tagging()) {
        arch_tag_and_zero(block, length); // The strict variant has yet to read the slack.
    }
}

// New pages would lose the strict variant's slack, so it is checked before and made good after.
static void reset_pages_and_slack(struct block found, char *block, enum call call) {
    const struct region *region = found.slab->cell.region;
    if (VARIANT_STRICT && !pages_fault(block + found.usable)) {
        size_t room = min_size(region->room, round_to_pages(found.usable + 1));
        slack_check(block, found.usable, room, call);
    }
    reset_pages(region, block);
    if (VARIANT_STRICT) {
        slack_fill(block, found.usable, region->room);
    }
}

void small_free_unusual(struct heap *heap, void *block, struct request request) {
    struct block found = block_starting_at(block, request.call);
    unsigned live = found.slab != NULL ? load_relaxed(&found.slab->states[found.slot]) : 0;
    if (!(live & SLOT_LIVE) ||
        !slot_retire(found.slab, found.slot, block, (uint8_t)(live & ~(unsigned)SLOT_TAG_MASK))) {
        block_reject(block, request.call);
    }
    struct region *region = found.slab->cell.region;
    if ((live & LIVE_OWNS_PAGES) && !pages_are_untouched(found.slab, block)) {
        reset_pages_and_slack(found, block, request.call);
    }
    if (!(live & LIVE_AS_ASKED) && request.size <= region->room) {
        request.states = 0;
    }
    slot_check(region, found.slab, found.slot, block, request);
    slot_dispose(heap, region, found.slab, found.slot, block, request.call);
}

void small_shrink_in_place(struct block found, char *block, struct request request) {
    if (VARIANT_STRICT) {
        extent_store(found.slab, found.slot, request);
        slack_fill(block, request.size, found.slab->cell.region->room);
        return;
    }
    _Atomic uint8_t *state = &found.slab->states[found.slot];
    uint8_t live = load_relaxed(state);
    if (!(live & SLOT_LIVE) ||
        !atomic_compare_exchange_strong(state, &live, (uint8_t)(live & ~LIVE_AS_ASKED))) {
        block_reject(block, request.call);
    }
}

void slot_report_canary(const struct slab *slab, const char *block, enum call call) {
    const struct region *region = slab->cell.region;
    uintptr_t end = (uintptr_t)block + region->stride;
    uint64_t damage = *canary_before(end) ^ canary_for(slab, end);
    if (damage == 0) {
        end = (uintptr_t)block;
        damage = *canary_before(end) ^ canary_for(slab, end);
    }
    size_t first_byte = damage != 0 ? (size_t)__builtin_ctzl(damage) / 8 : 0;
    ptrdiff_t offset = (ptrdiff_t)(end - sizeof(word) + first_byte - (uintptr_t)block);
    block_fatal("canary corrupted", call, block, block_at(block).usable, offset);
}
