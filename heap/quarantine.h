// A delay for slots, slabs and large blocks alike (G5, G13, G14):
//
//     entry -> [ random array ] -> [ FIFO ] -> entry
//
// Nothing leaves a stage until that stage is full. Entries are never zero. The holder of a
// quarantine is its only user.
#pragma once

#include "random.h"

struct quarantine {
    uintptr_t *entries; // The random array, then the FIFO. Grows as it fills.
    uint32_t random_length;
    uint32_t length; // Of both stages.
    uint32_t filled;
    uint32_t capacity;
    uint32_t victim; // Drawn one push ahead, so that it can be prefetched.
    uint32_t oldest;
};

void quarantine_init(struct quarantine *quarantine, size_t random_length, size_t queue_length);
// Forgets the victim drawn ahead, which a forked child shares with its parent.
void quarantine_redraw(struct quarantine *quarantine, struct random *random);
// A push while `filled` is below `capacity`. Returns zero.
uintptr_t quarantine_fill(struct quarantine *quarantine, struct random *random, uintptr_t entry);
// Any push, for callers that hold the space lock. Without memory to grow, `entry` comes right back.
uintptr_t quarantine_push(struct quarantine *quarantine, struct random *random, uintptr_t entry);

INLINE void quarantine_draw_victim(struct quarantine *quarantine, struct random *random) {
    quarantine->victim = random_below(random, quarantine->random_length);
    __builtin_prefetch(&quarantine->entries[quarantine->victim], 1);
}

INLINE uintptr_t quarantine_swap_victim(struct quarantine *quarantine, struct random *random,
                                        uintptr_t entry) {
    uintptr_t leaving = quarantine->entries[quarantine->victim];
    quarantine->entries[quarantine->victim] = entry;
    quarantine_draw_victim(quarantine, random);
    return leaving;
}

// A push into a full quarantine. The flags say which stages it has.
INLINE uintptr_t quarantine_exchange(struct quarantine *quarantine, struct random *random,
                                     uintptr_t entry, bool has_array, bool has_queue) {
    if (has_array) {
        entry = quarantine_swap_victim(quarantine, random, entry);
    }
    if (!has_queue) {
        return entry;
    }
    uint32_t oldest = quarantine->oldest;
    uintptr_t leaving = quarantine->entries[oldest];
    quarantine->entries[oldest] = entry;
    quarantine->oldest = oldest + 1 == quarantine->length ? quarantine->random_length : oldest + 1;
    return leaving;
}
