// All writable allocator state, which lives in an area of its own (G1).
//
// Locks nest in this order: the secrets lock or a heap's tenant, then one heap's list lock or one
// pool's lock, then the space lock.
#pragma once

#include "heap/state/lock.h"
#include "heap/state/records.h"
#include "heap/state/size_class.h"
#include "random.h"

enum {
    MAX_ZONES = 2048,
    CELL_SHIFTS = 48,
    WINDOWS = 9,
    ANNEX_ZONES = 256,
    FRAME_CLASSES = 128,
};

enum { LONGEST_BATCH = 32 };

// What one heap allocates from one pool. Only the thread that is in the heap writes it, unless a
// field says otherwise. All zero is a bin that has not been used.
struct bin {
    const uint16_t *next;      // The slots claimed from the current slab, in the order of use.
    const uint16_t *stop;      // `end`, or earlier if a sample is due.
    char *slots;               // The current slab's first.
    struct slab *_Atomic slab; // Set under the list lock. Others leave this one alone.
    uint32_t stride;
    uint32_t unverified; // The bytes of a slot to check for writes. Zero if none can have any.
    _Atomic uint64_t allocations;
    struct pool *pool;
    uint16_t *claimed;
    const uint16_t *end; // NULL while there is no claim, or the fields of one do not yet agree.
    uint16_t claim_capacity;
    bool shuffled;
    bool merged;          // It will never have a pool.
    uint64_t sample_gap;  // Allocations from `stop` to the next sample.
    struct slab *partial; // Under the list lock.
    // Under the space lock. The records of different heaps' slabs lie apart, in batches, since a
    // processor also fetches the neighbours of the lines that it writes.
    struct cell *fresh;
    uint32_t batches;
} __attribute__((aligned(CACHE_LINE)));

// What one heap has freed of one class, in any partition. Written as a bin is.
struct outbox {
    _Atomic uint32_t batch_count;
    uint32_t batch_length;
    _Atomic uint64_t frees; // Not counting those in the batch.
    struct quarantine quarantine;
    const struct slab *swept; // The last one brought into the cache because it was being freed.
    // Freed slots, on their way into the quarantine. Once counted they are under the list lock, as
    // the quarantine is. A slot that had to leave early leaves a zero.
    uintptr_t batch[LONGEST_BATCH];
} __attribute__((aligned(CACHE_LINE)));

struct heap {
    struct bin plain_bins[CLASS_COUNT];
    struct outbox outboxes[CLASS_COUNT];
    struct bin *_Atomic bins[PARTITIONS];      // One for each class. Set once, with release.
    _Atomic size_t partial_bytes[CLASS_COUNT]; // In the bins' rings. Under the list lock.
    struct random random;
    struct lock list_lock;
    // Held by the thread that is in the heap: for one call if the heap is shared, else until it
    // ends.
    struct lock tenant;
    bool shared;            // Constant.
    _Atomic uint8_t legacy; // Set in a forked child, and cleared by the next thread to enter.
};

// What a fork has left in a heap: choices that the parent will make too, or also half a call.
enum { LEGACY_CHOICES = 1, LEGACY_LOST_THREAD = 2 };

// The heaps. A pointer is set once, under the space lock and with release.
struct roster {
    struct heap *_Atomic heaps[CONFIG_N_ARENA]; // Exclusive ones first, then shared ones.
    struct heap *reserve;                       // Memory for the first shared heap.
    uintptr_t first_thread;                     // Constant.
    _Atomic bool full;                          // No exclusive heap was free at the last look.
};

// The slabs of one class in one partition that no heap owns.
struct pool {
    struct supply supply; // Under the space lock, as are the next three.
    struct quarantine purged;
    size_t purged_bytes; // How far the pool is below its peak.
    struct pool *older;  // The list of all pools. Constant.
    struct lock lock;
    struct slab *empty; // A ring, oldest first. Under the pool's lock, as are the next two.
    _Atomic size_t empty_bytes;
    size_t earned_bytes; // What the pool may cache beyond the base amount.
};

// A stretch of addresses, cut into zones. Constant once counted, but for the last two fields.
struct window {
    uintptr_t base;
    uint32_t zone_shift;
    uint32_t zone_count;
    struct region *_Atomic *zones; // Each is set once, with release.
    uint32_t zones_used;
};

enum markers { MARKERS_UNTRIED, MARKERS_WORK, MARKERS_UNUSABLE };

// Written under the space lock, but for `markers`.
struct space {
    struct lock lock;
    _Atomic enum markers markers;
    bool tight;  // The process began with a limit on addresses, so none goes to guards or frames.
    bool grown;  // The heap has been more than small.
    bool locked; // mlockall is in force.
    bool contested;        // The program has mappings where a region was to be.
    ptrdiff_t mappings;    // An estimate of ours.
    ptrdiff_t short_at;    // With this many, mappings are short,
    ptrdiff_t spent_at;    // and with this many they are spent.
    ptrdiff_t next_census; // With this many, the program's are counted again.
    uint32_t openings;
    size_t open_slots;
    size_t slab_bytes;          // In open slabs.
    size_t most_held;           // In those and idle frames, at any time.
    _Atomic size_t slab_growth; // Beyond their pools' peaks, since heap/reclaim.c last looked.
    uint32_t large_zones;
    _Atomic uint32_t window_count;
    struct window windows[WINDOWS];
    struct region *_Atomic newest_region; // Stored with release.
    char *state_next;                     // The state area is handed out from here,
    char *state_mapped;                   // is mapped up to here,
    char *state_limit; // and may grow up to here. NULL while the three do not agree.
    struct random random;
};

// Under the space lock.
struct large_pool {
    struct quarantine freed;
    uint64_t allocations;
    uint64_t frees;
    size_t bytes;
};

// Under the space lock. heap/large/recycling.c gives the fields their meaning.
struct recycling {
    size_t idle_bytes;
    size_t earned_bytes;
    size_t dropped_bytes;
    size_t owed_bytes;
    size_t peak_bytes;
    uint32_t credit;
    int32_t frames;           // Live or idle.
    _Atomic bool cannot_move; // Written without the lock.
    struct frame_class {
        struct cell *idle; // Newest first.
        uint32_t last_use;
        uint8_t regrowth;
        bool freed;
    } classes[FRAME_CLASSES];
};

// Under the space lock.
struct sample_pool {
    struct quarantine freed;
    uint32_t live;
    uint64_t taken;
    bool said_unguarded;
    bool said_reused;
};

struct secret_pool {
    struct lock lock;
    struct secret **table; // By the index in a handle. Under the secrets lock, as is the rest.
    uint32_t count;
    uint32_t capacity;
    struct secret_access *open_accesses;
    struct secret_access *unused_accesses;
    struct secret *unused_secrets;
};

// See api/gate.h. Threads are counted in several lanes, so that they seldom share a cache line.
enum { GATE_LANES = BUILD_PREFIXED ? 16 : 1 };
struct gate {
    struct lock lock;    // Held while the gate is closed.
    uint32_t generation; // Of forks.
    struct {
        _Alignas(CACHE_LINE) _Atomic uint32_t inside;
    } lanes[GATE_LANES];
};

// Protections that had to give way, for the statistics.
enum thinned {
    THINNED_GUARDS,
    THINNED_CLOSING,
    THINNED_QUARANTINE,
    THINNED_OFFSETS,
    THINNED_PARTITIONS,
    THINNED_CONCEALMENT,
    THINNED_KINDS
};

struct state {
    struct roster roster;
    struct space space;
    struct large_pool large;
    struct sample_pool samples;
    struct secret_pool secrets;
    _Atomic uint64_t thinned[THINNED_KINDS];
    _Atomic bool keeps_memory;      // M_TRIM_THRESHOLD is -1: nothing goes back unasked.
    _Atomic bool recycles_any_size; // M_MMAP_MAX is 0.
    _Atomic bool libc_ready;        // A static libc allocates before it is.
    _Atomic bool tags_stopped;      // New blocks get tag 0.
    _Atomic uint64_t forks;
    _Atomic bool forked;                     // This process is a child.
    _Atomic size_t earned_bytes;             // The sum over all pools.
    struct region state_region;              // Stands for the state area in `zones`.
    struct pool *_Atomic newest_pool;        // Stored under the space lock, with release.
    struct pool *_Atomic next_payer;         // See small/slab_cache.c.
    _Atomic size_t class_bytes[CLASS_COUNT]; // In open slabs. Under the space lock, as is the next.
    struct block_supplies {
        struct supply *by_shift[REGION_STATE][CELL_SHIFTS];
    } * block_supplies[PARTITIONS];
    struct recycling recycling;
    struct gate gate;
    struct region *_Atomic zones[MAX_ZONES];                      // Of the first window,
    struct region *_Atomic annex_zones[WINDOWS - 1][ANNEX_ZONES]; // and of the others.
};

INLINE struct space *space_lock(void) {
    lock_acquire(&frozen.state->space.lock);
    return &frozen.state->space;
}

INLINE void space_unlock(void) {
    lock_release(&frozen.state->space.lock);
}

INLINE void count_thinned(enum thinned what, uint64_t amount) {
    atomic_fetch_add_explicit(&frozen.state->thinned[what], amount, memory_order_relaxed);
}

// Needs the space lock.
INLINE void note_held(void) {
    struct space *space = &frozen.state->space;
    space->most_held =
        max_size(space->most_held, space->slab_bytes + frozen.state->recycling.idle_bytes);
}

INLINE bool keeps_memory(void) {
    return unlikely(load_relaxed(&frozen.state->keeps_memory));
}

INLINE bool in_forked_child(void) {
    uint32_t rights = state_open();
    bool forked = started() && (load_relaxed(&frozen.state->forked) || forking.depth != 0);
    state_close(rights);
    return forked;
}

// Taking a stack needs libc's table of modules, and must not wait for a thread that a fork has
// lost.
INLINE bool can_trace(void) {
    uint32_t rights = state_open();
    bool ready = started() && (BUILD_INTERPOSES || load_relaxed(&frozen.state->libc_ready));
    state_close(rights);
    return ready && !(LIBC_LOCKS_TO_FIND_MODULES && in_forked_child());
}
