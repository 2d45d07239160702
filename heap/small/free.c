// The slow paths of freeing a small block: from the batch through the quarantine to its slab.
#include "heap/small/small.h"

#include "heap/small/slab_cache.h"
#include "pages.h"
#include "platform/syscall.h"

// Puts a slab where its free count says it belongs. Any thread may call it at any time.
static void slab_reclassify(struct slab *slab, enum call call) {
    // A slab changes owner only by way of being empty, which leaves nothing for this call to do.
    struct heap *owner = load_acquire(&slab->owner);
    if (owner == NULL) {
        return;
    }
    struct bin *bin = &owner->bins[slab->cell.region->size_class];
    bool empty = false;
    lock_acquire(&owner->list_lock);
    if (load_relaxed(&slab->owner) == owner) {
        int32_t count = load_acquire(&slab->free_count);
        empty = count == slab->slots;
        if (empty) {
            if (slab->next != NULL) {
                ring_remove(&bin->partial, slab);
            }
            store_relaxed(&slab->owner, NULL);
        } else if (count >= slab->refill_level && slab->next == NULL) {
            ring_append(&bin->partial, slab);
        }
    }
    lock_release(&owner->list_lock);
    if (empty) {
        slab_give_back(slab, call);
    }
}

static struct slab *slab_of(uintptr_t entry) {
    return (struct slab *)(entry >> ENTRY_SLOT_BITS);
}

static void make_free(const uintptr_t *entries, size_t count, enum call call) {
    for (size_t i = 0; i < count; i++) {
        struct slab *slab = slab_of(entries[i]);
        _Atomic uint8_t *state = &slab->states[(uint16_t)entries[i]];
        __builtin_prefetch(&slab->free_count, 1);
        store_release(
            state, (uint8_t)(STATE_FREE | (tagging() ? load_relaxed(state) & SLOT_TAG_MASK : 0)));
    }
    bool alone = single_threaded();
    for (size_t i = 0; i < count; i++) {
        struct slab *slab = slab_of(entries[i]);
        int32_t now;
        if (alone) {
            now = load_relaxed(&slab->free_count) + 1;
            store_relaxed(&slab->free_count, now);
        } else {
            now = atomic_fetch_add_explicit(&slab->free_count, 1, memory_order_acq_rel) + 1;
        }
        if (unlikely(now == slab->refill_level || now == slab->slots)) {
            slab_reclassify(slab, call);
        }
    }
}

// Pushes the batch into a quarantine that is not yet full. Returns how many entries leave.
static size_t fill_quarantine(struct heap *heap, struct bin *bin) {
    size_t leaving = 0;
    for (size_t i = 0; i < bin->batch_length; i++) {
        bool grows = quarantine_must_grow(&bin->quarantine);
        if (grows) {
            space_lock();
        }
        bin->batch[leaving] = quarantine_push(&bin->quarantine, &heap->random, bin->batch[i]);
        leaving += bin->batch[leaving] != 0;
        if (grows) {
            space_unlock();
        }
    }
    return leaving;
}

// Programs tend to free in the order of allocation, or its reverse. That is slab by slab, but at
// random within each, which the processor cannot foresee. These are real loads, because it drops
// most of a long burst of prefetches. The batch keeps the slab open, and the values go nowhere.
static UNSANITIZED void warm_if_sweeping(struct bin *bin) {
    if (bin->batch_length != LONGEST_BATCH || tagging()) {
        return;
    }
    const struct slab *slab = slab_of(bin->batch[LONGEST_BATCH - 1]);
    if (slab == bin->swept || slab != slab_of(bin->batch[LONGEST_BATCH - 4]) ||
        slab->cell.region->room == 0) {
        return;
    }
    bin->swept = slab;
    const volatile char *end = slab->cell.body + slab->cell.length;
    for (const volatile char *line = slab->cell.body; line < end; line += CACHE_LINE) {
        (void)*line;
    }
}

static NOINLINE void pass_batch(struct heap *heap, struct bin *bin, enum call call) {
    size_t count = bin->batch_length;
    store_relaxed(&bin->batch_count, 0);
    in_this_order();
    add_unshared(&bin->frees, count);
    warm_if_sweeping(bin);
    if (likely(bin->quarantine.filled == bin->quarantine.length)) {
        quarantine_exchange(&bin->quarantine, &heap->random, bin->batch, count);
    } else {
        count = fill_quarantine(heap, bin);
    }
    make_free(bin->batch, count, call);
}

void small_finish_free(struct heap *heap, struct bin *bin, char *block, size_t room,
                       enum call call) {
    uint32_t count = load_relaxed(&bin->batch_count) + 1;
    slot_wipe(block, room);
    if (count != bin->batch_length) {
        store_release(&bin->batch_count, count);
    } else {
        pass_batch(heap, bin, call);
    }
}

void bin_give_up_claim(struct bin *bin, enum call call) {
    int32_t count = bin->end != NULL ? (int32_t)(bin->end - bin->next) : 0;
    bin->end = NULL;
    in_this_order();
    bin->next = bin->stop = NULL;
    if (count != 0) {
        atomic_fetch_add_explicit(&bin->slab->free_count, count, memory_order_acq_rel);
        slab_reclassify(bin->slab, call);
    }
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
    if (found.slab == NULL || !slot_retire(found.slab, found.slot, block, SLOT_OWNS_PAGES)) {
        block_reject(block, request.call);
    }
    struct region *region = found.slab->cell.region;
    reset_pages_and_slack(found, block, request.call);
    slot_check(region, found.slab, found.slot, block, request);
    slot_dispose(heap, region, found.slab, found.slot, block, request.call);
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
