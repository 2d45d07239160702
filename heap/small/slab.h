// The life of a slab outside any heap (G4, G5):
//
//     supply -> open -> owned by a heap -> empty, cached -> closed -> random delay -> supply
//                             '-> dormant: closed while its last slots wait ---^
#pragma once

#include "heap/check/bounds.h"
#include "heap/small/pool.h"

// A slab with new pages, or NULL. `*cycles` says that it only makes up for one that was purged.
struct slab *slab_open(struct bin *bin, struct random *random, bool *cycles);
// Verifies and closes slabs without live slots that follow one another in a region. Returns whether
// markers closed them, in which case a run costs little more than one slab.
bool slabs_close(struct cell *const *run, size_t count, enum call call);
// For closed slabs whose slots are all free.
void slabs_return(struct cell *const *run, size_t count);

// Calls `visit` for every slab that a pool has had. Needs no lock.
void slabs_visit(const struct pool *pool, void (*visit)(struct slab *, void *), void *context);

// Fatal if the slot was written to while it was free (G11).
INLINE void slot_verify(const char *slot, size_t room, enum call call) {
    if (unlikely(!bytes_are_zero(slot, room))) {
        report_write_after_free(slot, room, call);
    }
}

// The canary that ends at `slot_end`: a zero byte, then seven that depend on the slab's key and the
// address (G10). Written when the slab is opened, and never again.
INLINE uint64_t canary_for(const struct slab *slab, uintptr_t slot_end) {
    return arch_folded_product(slot_end ^ slab->canary_key, frozen.canary_factor) << 8;
}

INLINE word *canary_before(uintptr_t slot_end) {
    return (word *)slot_end - 1;
}

INLINE bool checks_writes_after_free(void) {
    return CONFIG_WRITE_AFTER_FREE_CHECK && !tagging();
}

// Rings of slabs. A ring is a pointer to its oldest member.
INLINE void ring_append(struct slab **ring, struct slab *slab) {
    struct slab *first = *ring != NULL ? *ring : slab;
    struct slab *last = *ring != NULL ? first->previous : slab;
    slab->next = first;
    slab->previous = last;
    first->previous = slab;
    last->next = slab;
    *ring = first;
}

INLINE void ring_remove(struct slab **ring, struct slab *slab) {
    slab->previous->next = slab->next;
    slab->next->previous = slab->previous;
    if (*ring == slab) {
        *ring = slab->next != slab ? slab->next : NULL;
    }
    slab->next = NULL;
}

enum ring_end { RING_OLDEST, RING_NEWEST };

// Removes one of the four slabs nearest an end of a ring that is not empty (G15).
INLINE struct slab *ring_take_random(struct slab **ring, enum ring_end end, struct random *random) {
    struct slab *slab = end == RING_OLDEST ? *ring : (*ring)->previous;
    for (uint32_t steps = CONFIG_SLOT_RANDOMIZE ? random_u32(random) % 4 : 0; steps > 0; steps--) {
        slab = end == RING_OLDEST ? slab->next : slab->previous;
    }
    ring_remove(ring, slab);
    return slab;
}

// The owner's ring of partly free slabs. All three need its list lock.
INLINE void partial_add(struct heap *owner, struct slab *slab) {
    ring_append(&owners_bin(owner, slab)->partial, slab);
    add_unshared(&owner->partial_bytes[slab->cell.region->size_class], slab->cell.length);
}

INLINE void partial_remove(struct heap *owner, struct slab *slab) {
    if (slab->next != NULL) {
        ring_remove(&owners_bin(owner, slab)->partial, slab);
        add_unshared(&owner->partial_bytes[slab->cell.region->size_class], -slab->cell.length);
    }
}

INLINE struct slab *partial_take(struct heap *owner, struct bin *bin) {
    struct slab *slab = ring_take_random(&bin->partial, RING_OLDEST, &owner->random);
    add_unshared(&owner->partial_bytes[slab->cell.region->size_class], -slab->cell.length);
    return slab;
}

// Whether the heap may take a slab out of use: it is its own, open, and not being allocated from.
// Needs the heap's list lock.
INLINE bool slab_is_spare(struct heap *heap, const struct slab *slab) {
    return load_relaxed(&slab->owner) == heap && !slab->dormant &&
           load_acquire(&owners_bin(heap, slab)->slab) != slab;
}
