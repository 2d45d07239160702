// The records that describe the address space. They live in the state area and are never freed,
// so a lookup needs no lock.
//
//     window   [ zone | zone | zone | ... ]     each zone serves one region, for good
//     zone     [ random gap | region | gap ]
//     region   [ cell | cell | cell | ... ]     cells of one size, a power of two
//     cell     [ slab | guard ]   or   [ guard | large block | guard ]
//
// Unless a field says otherwise, it is written under the space lock.
#pragma once

#include "heap/state/request.h"
#include "trace/trace.h"

enum region_kind {
    REGION_SLABS,
    REGION_LARGE,
    REGION_SAMPLES,
    REGION_SECRETS,
    REGION_STATE,
};

// Constant once published, but for the table of cells.
struct region {
    uintptr_t base;
    uint8_t kind;
    uint8_t cell_shift;
    uint8_t size_class;
    uint32_t stride;     // Between slots.
    uint32_t room;       // The bytes of a slot before its canary.
    uint32_t cell_mask;  // For the offset in a cell of slabs.
    uint64_t reciprocal; // Of the stride.
    // Both are stored with release, the table first. An entry is constant once counted, and NULL
    // for a cell that was left out. An outgrown table stays valid.
    _Atomic size_t cell_count;
    struct cell **_Atomic cells;
    size_t table_capacity;
    size_t cell_limit;
    struct supply *supply;
    struct region *older; // The list of all regions.
};

// How much of a cell the kernel has mapped.
enum cell_mapping {
    CELL_UNMAPPED,
    CELL_LONE,  // The body alone, as a mapping of its own. The unmapped rest is the guard.
    CELL_WHOLE, // All of it, merged with its neighbours. Markers are the guard.
};

// The head of every slab, large block and secret. Its user may read it while the cell is open.
struct cell {
    char *body; // The part that is accessible while the cell is open.
    size_t length;
    struct region *region;
    struct cell *next; // In one list of its supply.
    uint32_t index;
    uint8_t mapping;
    bool open;
    bool marked; // Closed and whole, with markers over the body.
    bool dirty;  // Closed and whole, and left accessible for want of both markers and mappings.
};

struct cell_queue {
    struct cell *first;
    struct cell *last;
};

// A source of cells of one kind and size.
struct supply {
    uint8_t kind;
    uint8_t cell_shift;
    uint8_t size_class;
    uint8_t fresh_count;
    uint32_t batches;    // Made so far. Stops counting at its maximum.
    uint32_t collisions; // With other mappings, in a row.
    uint32_t unguarded;  // Cells since the last guard, where not each has one.
    struct region *region;
    struct cell *fresh;
    struct cell_queue mapped;
    struct cell_queue unmapped;
};

// The state byte of a slot. Its high half keeps the slot's last memory tag.
enum {
    SLOT_BUSY = 1, // Live or in quarantine: not to be handed out.
    SLOT_LIVE = 2,
    SLOT_USED = 4, // Has been handed out at some time.
    SLOT_OWNS_PAGES = 8,
    SLOT_TAG_SHIFT = 4,
    SLOT_TAG_MASK = 0xf0,

    STATE_FREE = SLOT_USED,
    STATE_QUARANTINED = SLOT_USED | SLOT_BUSY,
    STATE_LIVE = SLOT_USED | SLOT_BUSY | SLOT_LIVE,
};

struct slab {
    struct cell cell;
    // In its owner's ring of partly free slabs, under that heap's list lock, or in its class's ring
    // of empty ones, under the class lock. NULL in neither.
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
    bool cached;           // In the ring of empty ones. Under the class lock.
    // The owner turns free into live, any thread turns live into quarantined with one
    // compare-and-swap, and the heap whose quarantine held the slot turns that into free, with
    // release. Padded to a multiple of 8 with busy bytes. The strict variant's extents follow.
    _Alignas(8) _Atomic uint8_t states[];
};

enum large_status { LARGE_UNUSED, LARGE_LIVE, LARGE_FREED };

// A block with a cell to itself. Whoever takes it out of LARGE_LIVE, with one compare-and-swap,
// has it alone until it is closed or live again.
struct large {
    struct cell cell;
    _Atomic uint8_t status; // Stored with release, after the rest.
    _Atomic uint8_t tag;
    bool huge; // Has been advised to use huge pages.
    _Atomic uintptr_t start;
    _Atomic size_t usable;
    // Of the cell's body. The rest is surplus: zeroed pages that fault. A spare is accessible
    // throughout, and keeps here how much its last block could have written.
    size_t accessible;
    struct request origin;
};

struct sample {
    struct large large;
    struct trace allocated; // Written by the thread that has the block, as is the next.
    struct trace freed;
};
