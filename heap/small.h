// Small blocks: the two fast paths. The caller is in `heap`, alone, and has the state open.
//
//     free -> claimed by a bin -> live -> in a heap's quarantine -> free
//
// A bin claims all the free slots of one slab at once, and shuffles them. A claimed slot keeps its
// free state, which is safe because only the owner looks for free slots, and only when it has none.
#pragma once

#include "heap/slab.h"
#include "platform/libc.h"

enum { PREFETCH_DISTANCE = 4, ENTRY_SLOT_BITS = 16 };
enum {
    HAS_QUARANTINE_ARRAY = CONFIG_SLAB_QUARANTINE_RANDOM_LENGTH != 0,
    HAS_QUARANTINE_QUEUE = CONFIG_SLAB_QUARANTINE_QUEUE_LENGTH != 0,
};

void bin_init(struct heap *heap, unsigned size_class);
// Asked once each time that the bin is at its stop.
bool bin_sample_due(struct heap *heap, unsigned size_class);
// Sees to it that the bin has a slot. False for want of memory.
bool bin_fill(struct heap *heap, unsigned size_class);
// Drops the choices that a forked child shares with its parent.
void bin_forget_choices(struct bin *bin, struct random *random);
// A push into a quarantine that is not yet full. Returns the entry that leaves, or zero.
uintptr_t bin_fill_quarantine(struct heap *heap, struct bin *bin, uintptr_t entry);
// Puts a slab where its free count says it belongs. Any thread may call it at any time.
void slab_reclassify(struct slab *slab, enum call call);
// The rare endings of a failed compare-and-swap: a block that owns pages, or an invalid free.
void slot_retire_slowly(struct slab *slab, size_t slot, void *block, enum call call);
NORETURN void slot_report_canary(const struct slab *slab, const char *block, enum call call);

INLINE bool bin_has_slot(const struct bin *bin) {
    return bin->next != bin->stop;
}

INLINE void *small_allocate(struct heap *heap, unsigned size_class, struct request request) {
    struct bin *bin = &heap->bins[size_class];
    const uint16_t *next = bin->next++;
    struct slab *slab = bin->slab;
    size_t slot = *next;
    char *block = bin->body + slot * bin->stride;
    __builtin_prefetch(bin->body + (size_t)next[PREFETCH_DISTANCE] * bin->stride, 1);
    add_unshared(&bin->allocations, 1);

    unsigned state = STATE_LIVE | (owns_pages(request) ? SLOT_OWNS_PAGES : 0);
    if (tagging()) {
        unsigned tag = tags_next(slab, slot, &heap->random);
        state |= tag << SLOT_TAG_SHIFT;
        block = with_tag((uintptr_t)block, tag);
        arch_tag_and_zero(block, class_size(size_class));
    } else if (CONFIG_WRITE_AFTER_FREE_CHECK) {
        if (unlikely(!bytes_are_zero(block, bin->unverified))) {
            slab_report_write(block, bin->unverified, request.call);
        }
    } else if (request.call == CALL_CALLOC) {
        bytes_zero(block, bin->unverified);
    }
    if (VARIANT_STRICT) {
        extent_store(slab, slot, request);
        slack_fill(block, request.size, slot_room(slab->cell.region));
    }
    store_release(&slab->states[slot], (uint8_t)state);
    return block;
}

// Live to quarantined, in one step, so that of two racing frees exactly one fails (G8).
INLINE void slot_retire(struct slab *slab, size_t slot, void *block, enum call call) {
    _Atomic uint8_t *state = &slab->states[slot];
    uint8_t tag = (uint8_t)(tag_of(block) << SLOT_TAG_SHIFT);
    uint8_t live = STATE_LIVE | tag;
    if (single_threaded() && likely(load_relaxed(state) == live)) {
        store_relaxed(state, STATE_QUARANTINED | tag);
    } else if (unlikely(!atomic_compare_exchange_strong_explicit(
                   state, &live, STATE_QUARANTINED | tag, memory_order_acquire,
                   memory_order_relaxed))) {
        slot_retire_slowly(slab, slot, block, call);
    }
}

// The first slot has no canary before it, and needs none: the guard of the slab before is there.
INLINE void slot_check_canaries(const struct slab *slab, size_t slot, const char *block,
                                size_t stride, enum call call) {
    uintptr_t end = (uintptr_t)block + stride;
    uintptr_t start = slot != 0 ? (uintptr_t)block : end;
    uint64_t damage = (*canary_before(end) ^ canary_for(slab, end)) |
                      (*canary_before(start) ^ canary_for(slab, start));
    if (unlikely(damage != 0)) {
        slot_report_canary(slab, block, call);
    }
}

// All that a release or a realloc checks, once the block is known to be live.
INLINE void slot_check(struct region *region, struct slab *slab, size_t slot, const char *block,
                       struct request request) {
    if (VARIANT_STRICT) {
        struct request origin = extent_load(slab, slot);
        check_origin(block, origin, request);
        slack_check(block, origin.size, slot_room(region), request.call);
    } else if ((request.states & STATES_SIZE) &&
               unlikely(class_for(request) != region->size_class)) {
        block_fatal("sized deallocation mismatch", request.call, block, slot_room(region), 0);
    }
    if (canary_size() != 0 && likely(region->size_class != ZERO_CLASS)) {
        slot_check_canaries(slab, slot, block, region->stride, request.call);
    }
}

INLINE void slot_wipe(const struct region *region, char *block) {
    if (tagging()) {
        arch_tag_and_zero((void *)address_of(block), slot_room(region));
    } else if (CONFIG_ZERO_ON_FREE) {
        bytes_zero(block, slot_room(region));
    }
}

// Returns the entry that leaves the quarantine in exchange, or zero.
INLINE uintptr_t slot_quarantine(struct heap *heap, struct bin *bin, uintptr_t entry) {
    if (!HAS_QUARANTINE_ARRAY && !HAS_QUARANTINE_QUEUE) {
        return entry;
    }
    if (unlikely(bin->quarantine.filled != bin->quarantine.length)) {
        return bin_fill_quarantine(heap, bin, entry);
    }
    return quarantine_exchange(&bin->quarantine, &heap->random, entry, HAS_QUARANTINE_ARRAY,
                               HAS_QUARANTINE_QUEUE);
}

INLINE void slot_make_free(uintptr_t entry, enum call call) {
    struct slab *slab = (struct slab *)(entry >> ENTRY_SLOT_BITS);
    _Atomic uint8_t *state = &slab->states[(uint16_t)entry];
    store_release(state, STATE_FREE | (tagging() ? load_relaxed(state) & SLOT_TAG_MASK : 0));
    int32_t count;
    if (single_threaded()) {
        count = load_relaxed(&slab->free_count) + 1;
        store_relaxed(&slab->free_count, count);
    } else {
        count = atomic_fetch_add_explicit(&slab->free_count, 1, memory_order_acq_rel) + 1;
    }
    if (unlikely(count == slab->refill_level || count == slab->slots)) {
        slab_reclassify(slab, call);
    }
}

INLINE void small_free(struct heap *heap, struct region *region, void *block,
                       struct request request) {
    size_t slot;
    size_t offset;
    struct slab *slab = slot_at(region, address_of(block), &slot, &offset);
    if (unlikely(slab == NULL || offset != 0 || slot >= slab->slots)) {
        block_reject(block, request.call);
    }
    slot_retire(slab, slot, block, request.call);
    slot_check(region, slab, slot, block, request);
    slot_wipe(region, block);

    struct bin *bin = &heap->bins[region->size_class];
    add_unshared(&bin->frees, 1);
    uintptr_t leaving = slot_quarantine(heap, bin, (uintptr_t)slab << ENTRY_SLOT_BITS | slot);
    if (likely(leaving != 0)) {
        slot_make_free(leaving, request.call);
    }
}
