// The slow paths of small blocks.
#include "heap/small.h"

#include "pages.h"
#include "platform/syscall.h"

#define QUARANTINE_UNIT (128 * KIB)
#define NO_SAMPLE_DRAWN UINT64_MAX

void bin_init(struct heap *heap, unsigned size_class) {
    struct bin *bin = &heap->bins[size_class];
    size_t stride = class_stride(size_class);
    size_t unit = max_size(QUARANTINE_UNIT / stride, 1);
    bin->next = bin->stop = bin->end = NULL;
    bin->stride = (uint32_t)stride;
    bin->sample_gap = NO_SAMPLE_DRAWN;
    quarantine_init(&bin->quarantine, unit * CONFIG_SLAB_QUARANTINE_RANDOM_LENGTH,
                    unit * CONFIG_SLAB_QUARANTINE_QUEUE_LENGTH);
}

// Eight state bytes at a time. The second load of each free one pairs with the store that freed it.
static size_t list_free_slots(struct slab *slab, uint16_t *slots) {
    const uint64_t busy_bits = UINT64_MAX / 0xff * SLOT_BUSY;
    size_t count = 0;
    for (size_t first = 0; first < slab->slots; first += 8) {
        uint64_t states = __atomic_load_n((const word *)&slab->states[first], __ATOMIC_RELAXED);
        for (uint64_t free = ~states & busy_bits; free != 0; free &= free - 1) {
            size_t slot = first + (size_t)__builtin_ctzl(free) / 8;
            slots[count] = (uint16_t)slot;
            count += !(load_acquire(&slab->states[slot]) & SLOT_BUSY);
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
    bin->unverified = skip ? 0 : (uint32_t)slot_room(slab->cell.region);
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
            __builtin_prefetch(bin->body + (size_t)bin->next[i] * bin->stride, 1);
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
void bin_forget_choices(struct bin *bin, struct random *random) {
    bin->stop = bin->next;
    bin->shuffled = false;
    quarantine_redraw(&bin->quarantine, random);
}

uintptr_t bin_fill_quarantine(struct heap *heap, struct bin *bin, uintptr_t entry) {
    struct quarantine *quarantine = &bin->quarantine;
    if (quarantine->filled < quarantine->capacity) {
        return quarantine_fill(quarantine, &heap->random, entry);
    }
    space_lock();
    uintptr_t leaving = quarantine_push(quarantine, &heap->random, entry);
    space_unlock();
    return leaving;
}

void slab_reclassify(struct slab *slab, enum call call) {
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

// Undoes what the program may have done to the block's pages. New pages would undo it all, but cost
// a fault each, so they are kept for locked memory, which shows by refusing MADV_COLD.
static void reset_pages(const struct region *region, void *block) {
    size_t length = slot_room(region) & ~(frozen.page_size - 1);
    void *pages = (void *)address_of(block);
    int protection = PROT_READ_WRITE | (tagging() ? PROT_TAGGED : 0);
    bool plain = pages_protect(pages, length, protection) &&
                 pages_advise(pages, length, ADVICE_COLD) && pages_forget_advice(pages, length);
    if (!plain && pages_replace(pages, length, protection) && tagging()) {
        arch_tag_and_zero(block, length); // The strict variant has yet to read the slack.
    }
}

void slot_retire_slowly(struct slab *slab, size_t slot, void *block, enum call call) {
    uint8_t tag = (uint8_t)(tag_of(block) << SLOT_TAG_SHIFT);
    uint8_t live = STATE_LIVE | SLOT_OWNS_PAGES | tag;
    if (!atomic_compare_exchange_strong_explicit(&slab->states[slot], &live,
                                                 STATE_QUARANTINED | tag, memory_order_acquire,
                                                 memory_order_relaxed)) {
        block_reject(block, call);
    }
    if (!VARIANT_STRICT) {
        reset_pages(slab->cell.region, block);
        return;
    }
    // New pages would lose the slack, so the caller's check of it is made here and made good.
    size_t size = extent_load(slab, slot).size;
    size_t room = slot_room(slab->cell.region);
    if (!pages_fault((char *)block + size)) {
        slack_check(block, size, min_size(room, round_to_pages(size + 1)), call);
    }
    reset_pages(slab->cell.region, block);
    slack_fill(block, size, room);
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
