#include "heap/quarantine.h"

#include "heap/state.h"

// A short process touches little memory, and the arrays left behind add up to little.
enum { FIRST_CAPACITY = 32, GROWTH_FACTOR = 16 };

void quarantine_init(struct quarantine *quarantine, size_t random_length, size_t queue_length) {
    *quarantine = (struct quarantine){.random_length = (uint32_t)random_length,
                                      .length = (uint32_t)(random_length + queue_length)};
}

static bool grow(struct quarantine *quarantine) {
    size_t capacity = max_size((size_t)quarantine->capacity * GROWTH_FACTOR, FIRST_CAPACITY);
    capacity = capacity * 4 > quarantine->length ? quarantine->length : capacity;
    uintptr_t *entries = state_allocate(capacity * sizeof(*entries));
    if (entries == NULL) {
        count_thinned(THINNED_QUARANTINE, 1);
        return false;
    }
    for (uint32_t i = 0; i < quarantine->filled; i++) {
        entries[i] = quarantine->entries[i];
    }
    quarantine->entries = entries;
    quarantine->capacity = (uint32_t)capacity;
    return true;
}

void quarantine_redraw(struct quarantine *quarantine, struct random *random) {
    if (quarantine->random_length != 0 && quarantine->filled >= quarantine->random_length) {
        quarantine_draw_victim(quarantine, random);
    }
}

uintptr_t quarantine_fill(struct quarantine *quarantine, struct random *random, uintptr_t entry) {
    if (quarantine->random_length != 0 && quarantine->filled >= quarantine->random_length) {
        entry = quarantine_swap_victim(quarantine, random, entry);
    }
    quarantine->entries[quarantine->filled++] = entry;
    quarantine->oldest = quarantine->random_length;
    if (quarantine->filled == quarantine->random_length) {
        quarantine_draw_victim(quarantine, random);
    }
    return 0;
}

uintptr_t quarantine_push(struct quarantine *quarantine, struct random *random, uintptr_t entry) {
    if (quarantine->filled == quarantine->length) {
        return quarantine_exchange(quarantine, random, entry, quarantine->random_length != 0,
                                   quarantine->length != quarantine->random_length);
    }
    if (quarantine->filled == quarantine->capacity && !grow(quarantine)) {
        return entry;
    }
    return quarantine_fill(quarantine, random, entry);
}
