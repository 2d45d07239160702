// The slow paths of small blocks.
#include "heap/small.h"

#include "pages.h"
#include "platform/syscall.h"

#define QUARANTINE_UNIT (128 * KIB)
#define BATCH_BYTES (16 * KIB)
#define NO_SAMPLE_DRAWN UINT64_MAX

void bin_init(struct heap *heap, unsigned size_class) {
    struct bin *bin = &heap->bins[size_class];
    size_t stride = class_stride(size_class);
    size_t unit = max_size(QUARANTINE_UNIT / stride, 1);
    bin->next = bin->stop = bin->end = NULL;
    bin->stride = (uint32_t)stride;
    bin->sample_gap = NO_SAMPLE_DRAWN;
    store_relaxed(&bin->batch_count, 0);
    bin->batch_length = (uint32_t)min_size(max_size(BATCH_BYTES / stride, 1), LONGEST_BATCH);
    quarantine_init(&bin->quarantine, unit * CONFIG_SLAB_QUARANTINE_RANDOM_LENGTH,
                    unit * CONFIG_SLAB_QUARANTINE_QUEUE_LENGTH);
}

// A bit for each free one of up to 64 slots. The product gathers the low bits of eight bytes.
static uint64_t free_among(const struct slab *slab, size_t first) {
    uint64_t free = 0;
    for (size_t slot = first; slot < min_size(first + 64, slab->slots); slot += 8) {
        uint64_t states = __atomic_load_n((const word *)slab->states + slot / 8, __ATOMIC_RELAXED);
        uint64_t low_bits = ~states & UINT64_MAX / 0xff * SLOT_BUSY;
        free |= (low_bits * 0x0102040810204080) >> 56 << (slot - first);
    }
    return free;
}

// The second load of each state pairs with the store that freed the slot.
static size_t list_free_slots(struct slab *slab, uint16_t *slots) {
    size_t count = 0;
    for (size_t first = 0; first < slab->slots; first += 64) {
        for (uint64_t free = free_among(slab, first); free != 0; free &= free - 1) {
            size_t slot = first + (size_t)__builtin_ctzl(free);
            (void)load_acquire(&slab->states[slot]);
            slots[count++] = (uint16_t)slot;
        }
    }
    return count;
}

// Needs the list lock, so that the slab cannot be seen as empty between the scan and the
// subtraction.
static size_t claim_slots(struct bin *bin, struct slab *slab) {
    int32_t count = (int32_t)list_free_slots(slab, bin->claimed);
    int32_t left =
        atomic_fetch_sub_explicit(&slab->free_count, count, memory_order_acq_rel) - count;
    if (left >= slab->refill_level) {
        ring_append(&bin->partial, slab);
    }
    return (size_t)count;
}

// Prefetching reads past the last claimed slot, hence the padding.
static bool reserve_claims(struct bin *bin, size_t slots) {
    if (slots > bin->claim_capacity) {
        space_lock(); // Held throughout, so that a fork sees the array and its capacity agree.
        uint16_t *claimed = state_allocate((slots + PREFETCH_DISTANCE) * sizeof(uint16_t));
        if (claimed != NULL) {
            bin->claimed = claimed;
            bin->claim_capacity = (uint16_t)slots;
        }
        space_unlock();
    }
    return slots <= bin->claim_capacity;
}

static bool claim_next_slab(struct heap *heap, unsigned size_class) {
    struct bin *bin = &heap->bins[size_class];
    bool untouched = false;
    struct slab *slab;
    lock_acquire(&heap->list_lock);
    if (bin->partial != NULL) {
        slab = ring_take_random(&bin->partial, RING_OLDEST, &heap->random);
    } else {
        lock_release(&heap->list_lock);
        slab = slab_take(size_class, &heap->random, &untouched);
        if (slab == NULL) {
            return false;
        }
        if (!reserve_claims(bin, slab->slots)) {
            slab_give_back(slab, CALL_MALLOC);
            return false;
        }
        lock_acquire(&heap->list_lock);
        store_release(&slab->owner, heap);
    }
    size_t count = claim_slots(bin, slab);
    lock_release(&heap->list_lock);

    bin->shuffled = false;
    bin->slab = slab;
    bin->body = slab->cell.body;
    // Reading a new page before the program writes it would cost a second fault.
    bool skip = untouched && bin->stride > frozen.page_size;
    bin->unverified = skip ? 0 : slab->cell.region->room;
    bin->next = bin->claimed;
    bin->end = bin->claimed + count;
    return true;
}

// Sampling costs the fast path nothing: the bin merely stops early when a sample is due.
bool bin_sample_due(struct heap *heap, unsigned size_class) {
    struct bin *bin = &heap->bins[size_class];
    uint32_t rate = size_class != ZERO_CLASS ? frozen.options.sample : 0;
    if (rate != 0 && bin->sample_gap == NO_SAMPLE_DRAWN) {
        bin->sample_gap = random_below(&heap->random, rate); // Begin in the middle of a gap.
    }
    if (rate != 0 && bin->sample_gap == 0) {
        bin->sample_gap = random_below(&heap->random, 2 * rate - 1);
        return true;
    }
    return false;
}

bool bin_fill(struct heap *heap, unsigned size_class) {
    struct bin *bin = &heap->bins[size_class];
    if (bin_has_slot(bin)) {
        return true;
    }
    if (bin->next == bin->end && !claim_next_slab(heap, size_class)) {
        return false;
    }
    size_t run = (size_t)(bin->end - bin->next);
    if (!bin->shuffled) {
        if (CONFIG_SLOT_RANDOMIZE) {
            random_shuffle(&heap->random, bin->claimed + (bin->next - bin->claimed), run);
        }
        bin->shuffled = true;
        for (size_t i = 0; i < min_size(run, PREFETCH_DISTANCE); i++) {
            bin_prefetch(bin, bin->next[i]);
        }
    }
    if (bin->sample_gap != NO_SAMPLE_DRAWN) {
        run = min_size(run, max_size(bin->sample_gap, 1));
        bin->sample_gap -= min_size(run, bin->sample_gap);
    }
    bin->stop = bin->next + run;
    return true;
}

// The new shuffle waits for the bin's next use, since most children only call exec.
void bin_forget_choices(struct bin *bin) {
    bin->stop = bin->next;
    bin->shuffled = false;
}

void *small_verify_long(const struct bin *bin, char *block, enum call call) {
    const char *coming = bin->body + (size_t)bin->next[1] * bin->stride;
    for (size_t offset = CACHE_LINE; offset < min_size(bin->stride, 1024); offset += CACHE_LINE) {
        __builtin_prefetch(coming + offset, 1);
    }
    if (unlikely(!bytes_are_zero_long(block, bin->unverified))) {
        slab_report_write(block, bin->unverified, call);
    }
    return block;
}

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
        store_release(state, STATE_FREE | (tagging() ? load_relaxed(state) & SLOT_TAG_MASK : 0));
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
    // Two wipes, so that the usual one is a tail call and saves no registers.
    if (load_relaxed(&bin->batch_count) != bin->batch_length) {
        slot_wipe(block, room);
        return;
    }
    slot_wipe(block, room);
    pass_batch(heap, bin, call);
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
