// The records that describe the address space. They live in the state area and are never freed,
// so a lookup needs no lock.
//
//     window   [ zone | zone | zone | ... ]     each zone serves one region, for good
//     zone     [ random gap | region | gap ]
//     region   [ cell | cell | cell | ... ]     cells of one size
//     cell     [ slab | guard ]   or   [ guard | large block | guard ]
//
// Unless a field says otherwise, it is written under the space lock.
#pragma once

#include "heap/state/request.h"
#include "trace/trace.h"

enum region_kind {
    REGION_SLABS,
    REGION_LARGE,
    REGION_FRAMES, // Large blocks too, in cells that begin where a page table does.
    REGION_SAMPLES,
    REGION_SECRETS,
    REGION_STATE,
};

// Constant once published, but for the table of cells.
struct region {
    uintptr_t base;
    uint8_t kind;
    uint8_t size_class;
    uint8_t partition;
    uint32_t stride;     // Between slots.
    uint32_t room;       // The bytes of a slot before its canary.
    uint64_t reciprocal; // Of the stride.
    size_t cell_size;
    uint64_t cell_reciprocal;
    // Both are stored with release, the table first. An entry is constant once counted, and NULL
    // for a cell that was left out. An outgrown table stays valid.
    _Atomic size_t cell_count;
    struct cell **_Atomic cells;
    size_t table_capacity;
    size_t cell_limit;
    struct supply *supply;
    struct region *older; // The list of all regions.
};

// heap/space/cell.c has the table of these, and of the moves between them.
enum cell_state {
    CELL_ABSENT,
    CELL_MARKED,
    CELL_BARE,
    CELL_STALE,
    CELL_WHOLE,
    CELL_LONE,
    CELL_FRAMED,
    CELL_FENCED,
};

// The head of every slab, large block and secret. Its user may read it while the cell is open.
struct cell {
    char *body; // The part that is accessible while the cell is open.
    size_t length;
    struct region *region;
    struct cell *next; // In one list of its supply, or among the idle frames.
    uint32_t index;
    _Atomic uint8_t state;
    bool busy;   // A system call is changing it. Whoever set this has the cell alone.
    bool resets; // The program may lock, protect or advise the body, so closing gives it new pages.
};

INLINE bool cell_is_open(const struct cell *cell) {
    return load_relaxed(&cell->state) >= CELL_WHOLE;
}

// Whether all of it is mapped, as one mapping with its like neighbours.
INLINE bool cell_is_merged(const struct cell *cell) {
    uint8_t state = load_relaxed(&cell->state);
    return state != CELL_ABSENT && state <= CELL_WHOLE;
}

INLINE bool cell_has_frame(const struct cell *cell) {
    return load_relaxed(&cell->state) >= CELL_FRAMED;
}

// See quarantine.h.
struct quarantine {
    uintptr_t *entries; // The random array, then the FIFO. Grows as it fills.
    uint32_t random_length;
    uint32_t length; // Of both stages.
    uint32_t filled;
    uint32_t capacity;
    uint32_t oldest; // In the FIFO.
};

struct cell_queue {
    struct cell *first;
    struct cell *last;
};

// The closed cells of one kind and size, and the region in which more are made.
struct supply {
    size_t cell_size;
    uint8_t kind;
    uint8_t size_class;
    uint8_t partition;
    uint32_t batches;    // Made so far. Stops counting at its maximum.
    uint32_t collisions; // With other mappings, in a row.
    uint32_t unguarded;  // Cells since the last guard, where not each has one.
    struct region *region;
    struct cell *fresh; // The rest of the last batch. For slabs, each bin has its own.
    struct cell_queue mapped;
    struct cell_queue unmapped;
};

// The state byte of a slot. Its high half keeps the slot's last memory tag.
enum {
    SLOT_BUSY = 1, // Not to be handed out.
    SLOT_LIVE = 2,
    SLOT_USED = 4,
    SLOT_SPECIAL = 8,
    SLOT_TAG_SHIFT = 4,
    SLOT_TAG_MASK = 0xf0,

    STATE_FREE = SLOT_USED, // Or zero, if it has never been handed out.
    STATE_LIVE = SLOT_USED | SLOT_BUSY | SLOT_LIVE,
    STATE_FREEING = SLOT_USED | SLOT_BUSY,        // Its bytes may still be in use by `free`.
    STATE_WAITING = STATE_FREEING | SLOT_SPECIAL, // In quarantine.
    // Two changes to STATE_LIVE, either of which keeps a block off the fast path of `free`.
    LIVE_OWNS_PAGES = SLOT_SPECIAL, // Set.
    LIVE_AS_ASKED = SLOT_USED,      // Cleared, if realloc had to shrink the block where it was.
};

struct slab {
    struct cell cell;
    // In its owner's ring of partly free slabs, under that heap's list lock, or in its pool's ring
    // of empty ones, under the pool's lock. NULL in neither.
    struct slab *previous;
    struct slab *next;
    // Set by the heap that takes the slab, and cleared under that heap's list lock.
    struct heap *_Atomic owner;
    uint64_t canary_key; // Drawn at each opening, before any slot is handed out.
    // Free slots that no bin has claimed. Any thread adds one after it frees a slot, and the owner
    // subtracts under its list lock, so the count may lag and even be negative.
    _Atomic int32_t free_count;
    uint16_t slots;        // Constant.
    uint16_t refill_level; // Constant: the count at which the slab is worth using again.
    uint32_t lead;         // Constant: the bytes before the first slot.
    // Of a slab with one slot: its pages known to be in memory. Written by whoever has the slot.
    uint8_t resident_pages;
    bool cached;  // In the ring of empty ones. Under the pool's lock.
    bool dormant; // Closed while slots still wait. Under the owner's list lock.
    // The owner turns free into live, any thread turns live into freeing with one
    // compare-and-swap, and the heap that it is in goes on to waiting and free, with release.
    // Padded to a multiple of 8 with busy bytes. The strict variant's extents follow.
    _Alignas(8) _Atomic uint8_t states[];
};

INLINE char *first_slot(const struct slab *slab) {
    return slab->cell.body + slab->lead;
}

enum large_status { LARGE_UNUSED, LARGE_LIVE, LARGE_FREED };

// A block with a cell to itself. Whoever takes it out of LARGE_LIVE, with one compare-and-swap,
// has it alone until it is closed or live again.
struct large {
    struct cell cell;
    _Atomic uint8_t status; // Stored with release, after the rest.
    _Atomic uint8_t tag;
    _Atomic bool lent; // The kernel may hold on to its pages, so they serve no other block.
    _Atomic uintptr_t start;
    _Atomic size_t usable;
    size_t idle_cost; // While its frame is idle: what that counts for against their limit.
    size_t resident;  // In a frame: the bytes from its start that are known to be in memory.
    struct request origin;
};

struct sample {
    struct large large;
    struct trace allocated; // Written by the thread that has the block, as is the next.
    struct trace freed;
};
