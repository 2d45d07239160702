#include "test/inside/inside.h"

#include "heap/small/small.h"

bool threads_were_lost;

static size_t ring_length(const struct slab *ring) {
    size_t length = 0;
    for (const struct slab *slab = ring; slab != NULL && (length == 0 || slab != ring); length++) {
        CHECK(slab->next->previous == slab && slab->cell.open);
        slab = slab->next;
    }
    return length;
}

static size_t claimed_from(const struct slab *slab) {
    const struct heap *owner = slab->owner;
    const struct bin *bin = owner != NULL ? &owner->bins[slab->cell.region->size_class] : NULL;
    if (bin == NULL || bin->slab != slab || bin->end == NULL) {
        return 0;
    }
    for (const uint16_t *slot = bin->next; slot != bin->end; slot++) {
        // A lost thread may have been in the middle of a shuffle.
        CHECK(*slot < slab->slots && (threads_were_lost || !(slab->states[*slot] & SLOT_BUSY)));
    }
    return (size_t)(bin->end - bin->next);
}

struct totals {
    size_t live;
    size_t quarantined;
    size_t slab_bytes;
    size_t in_rings;
    size_t large_bytes;
    size_t surplus_bytes;
    size_t whole_bytes;
};

static void check_slot_bytes(const struct slab *slab, size_t slot) {
    const struct region *region = slab->cell.region;
    const char *bytes = slab->cell.body + slot * region->stride;
    uintptr_t end = (uintptr_t)bytes + region->stride;
    bool in_transit = slab->owner == NULL && !slab->cached;
    if (!in_transit && region->size_class != ZERO_CLASS && !tagging()) {
        CHECK(!CONFIG_SLAB_CANARY || *canary_before(end) == canary_for(slab, end));
        bool is_free = !(slab->states[slot] & SLOT_LIVE);
        // After a fork, a lost thread may have been about to zero it.
        CHECK(!CONFIG_ZERO_ON_FREE || !is_free || threads_were_lost ||
              all_bytes(bytes, region->room, 0));
    }
}

static void check_slab(const struct slab *slab, struct totals *totals) {
    size_t free_slots = 0;
    for (size_t slot = 0; slot < slab->slots; slot++) {
        unsigned state = slab->states[slot] & (unsigned)~(SLOT_TAG_MASK | SLOT_OWNS_PAGES);
        CHECK(state == 0 || state == STATE_FREE || state == STATE_QUARANTINED ||
              state == STATE_LIVE);
        free_slots += !(state & SLOT_BUSY);
        totals->live += state == STATE_LIVE;
        totals->quarantined += state == STATE_QUARANTINED;
        check_slot_bytes(slab, slot);
    }
    int32_t unclaimed = (int32_t)(free_slots - claimed_from(slab));
    CHECK(slab->owner != NULL ? slab->cell.open : free_slots == slab->slots);
    CHECK(slab->free_count <= unclaimed);
    if (!threads_were_lost) {
        CHECK(slab->free_count == unclaimed && (slab->owner == NULL || unclaimed < slab->slots));
        bool listed = slab->owner != NULL ? unclaimed >= slab->refill_level : slab->cell.open;
        CHECK(listed == (slab->next != NULL));
    }
    CHECK(threads_were_lost || slab->cached == (slab->owner == NULL && slab->next != NULL));
    totals->in_rings += slab->cached || (slab->owner != NULL && slab->next != NULL);
    totals->slab_bytes += slab->cell.open ? slab->cell.length : 0;
}

static void check_large(const struct large *large, struct totals *totals) {
    if (large->status != LARGE_LIVE) {
        return;
    }
    CHECK(large->cell.open && large->usable <= large->accessible);
    CHECK(large->cell.body > cell_start(&large->cell));
    totals->live++;
    if (large->cell.region->kind == REGION_LARGE) {
        totals->large_bytes += large->accessible;
        totals->surplus_bytes += large->cell.length - large->accessible;
    }
}

static void check_region(struct region *region, struct totals *totals) {
    CHECK(region_at(region->base) == region && region->cell_count <= region->cell_limit);
    for (size_t index = 0; index < region->cell_count; index++) {
        const struct cell *cell = region->cells[index];
        if (cell == NULL) {
            continue;
        }
        CHECK(cell->region == region && cell->index == index);
        CHECK(!cell->open || cell->body + cell->length < cell_start(cell) + cell_size(region));
        CHECK(threads_were_lost ||
              (cell->open ? cell->mapping != CELL_UNMAPPED : cell->mapping != CELL_LONE));
        totals->whole_bytes += cell->mapping == CELL_WHOLE ? cell_size(region) : 0;
        if (region->kind == REGION_SLABS) {
            check_slab((const struct slab *)cell, totals);
        } else if (region->kind != REGION_SECRETS) {
            check_large((const struct large *)cell, totals);
        }
    }
}

// Subtracts what the heaps and pools hold from what the slabs say.
static void check_holders(struct totals *totals) {
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        totals->in_rings -= ring_length(frozen.state->classes[size_class].empty);
        for (unsigned index = 0; index < heap_count(); index++) {
            const struct bin *bin = heap_at(index) ? &heap_at(index)->bins[size_class] : NULL;
            for (size_t i = 0; bin != NULL && i < bin->batch_count + bin->quarantine.filled; i++) {
                uintptr_t entry = i < bin->batch_count
                                      ? bin->batch[i]
                                      : bin->quarantine.entries[i - bin->batch_count];
                const struct slab *slab = (const struct slab *)(entry >> ENTRY_SLOT_BITS);
                CHECK(slab->cell.region->size_class == size_class);
                CHECK((slab->states[(uint16_t)entry] & ~SLOT_TAG_MASK) == STATE_QUARANTINED);
                totals->quarantined--;
            }
            totals->in_rings -= bin != NULL ? ring_length(bin->partial) : 0;
        }
    }
}

size_t check_heap(void) {
    uint32_t rights = state_open();
    const struct state *state = frozen.state;
    struct totals totals = {0};
    for (struct region *region = state->space.newest_region; region != NULL;
         region = region->older) {
        check_region(region, &totals);
    }
    check_holders(&totals);
    CHECK(totals.in_rings == 0);
    CHECK(threads_were_lost ||
          (totals.slab_bytes == state->space.slab_bytes &&
           totals.whole_bytes == state->space.whole_bytes && totals.quarantined == 0 &&
           totals.large_bytes == state->large.bytes &&
           totals.surplus_bytes == state->large.surplus_bytes));
    state_close(rights);
    return totals.live;
}
