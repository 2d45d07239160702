#include "heap/small/long_slot.h"

#include "heap/check/erase.h"

// Zeroing is cheaper than a system call, so a class this small keeps the slots that it reuses
// whole.
#define SMALL_CLASS MIB

// The canary keeps the last page in memory. These are the bytes before that page.
static size_t paged_bytes(const struct slab *slab) {
    return slab->cell.region->room & ~(frozen.page_size - 1);
}

static size_t resident_bytes(const struct slab *slab) {
    return slab->resident_pages * frozen.page_size;
}

static void erase(struct slab *slab, size_t resident) {
    size_t paged = paged_bytes(slab);
    resident = erase_pages(slab->cell.body, paged, resident, slab->resident_pages == 0);
    slab->resident_pages = (uint8_t)(resident / frozen.page_size);
    bytes_zero(slab->cell.body + paged, slab->cell.region->room - paged);
}

void long_slot_wipe(struct slab *slab, struct random *random) {
    const struct class_pool *pool = &frozen.state->classes[slab->cell.region->size_class];
    size_t paged = paged_bytes(slab);
    bool whole = keeps_memory() ||
                 (slab->resident_pages != 0 && load_relaxed(&pool->open_bytes) <= SMALL_CLASS);
    erase(slab,
          whole ? paged
                : erase_survey(slab->cell.body, paged, resident_bytes(slab), random_u64(random)));
}

void long_slot_verify(const struct slab *slab, enum call call) {
    const char *slot = slab->cell.body;
    size_t room = slab->cell.region->room;
    size_t paged = paged_bytes(slab);
    if (!bytes_are_zero(slot, resident_bytes(slab)) ||
        !bytes_are_zero(slot + paged, room - paged)) {
        report_write_after_free(slot, room, call);
    }
}

void long_slot_renew(struct slab *slab, enum call call) {
    size_t resident = resident_bytes(slab);
    if (CONFIG_WRITE_AFTER_FREE_CHECK) {
        long_slot_verify(slab, call);
        erase_pages(slab->cell.body + resident, paged_bytes(slab) - resident, 0, resident == 0);
    } else if (call == CALL_CALLOC) {
        erase(slab, resident);
    }
}
