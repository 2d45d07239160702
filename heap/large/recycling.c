#include "heap/large/recycling.h"

#define BASE_IDLE (32 * MIB)
#define MOST_EARNED (224 * MIB)
#define LONGEST_RECYCLED (32 * MIB) // Beyond this glibc maps each block anew, too.
#define LONGEST_EVER (16384 * MIB)
enum {
    MOST_FRAMES = 1024,
    MEAN_TURNS = 512,
    REGROWTH_TO_COPY = 3,
    MOST_REGROWTH = 8,
    NEAR_CLASSES = 4
};

static bool recyclable(size_t length) {
    const struct state *state = frozen.state;
    size_t longest = load_relaxed(&state->recycles_any_size) ? LONGEST_EVER : LONGEST_RECYCLED;
    return length >= MAX_SLOT_SIZE && length < longest &&
           !load_relaxed(&state->recycling.cannot_move) && (!state->space.tight || keeps_memory());
}

static struct frame_class *class_for_length(size_t length) {
    return &frozen.state->recycling.classes[class_of(length)];
}

static size_t cost_of(const struct large *large) {
    return max_size(large->resident, cell_mapping(&large->cell).length / IDLE_ADDRESSES_PER_BYTE);
}

static struct large *take_idle(struct frame_class *frames) {
    struct recycling *recycling = &frozen.state->recycling;
    struct large *large = (struct large *)frames->idle;
    frames->idle = large->cell.next;
    in_this_order();
    recycling->idle_bytes -= min_size(recycling->idle_bytes, large->idle_cost);
    return large;
}

// Drops a frame of the class that has gone unused for longest, and returns its cost, or zero.
static size_t drop_one(void) {
    struct recycling *recycling = &frozen.state->recycling;
    uint32_t now = (uint32_t)frozen.state->large.frees;
    struct frame_class *stalest = NULL;
    for (struct frame_class *frames = recycling->classes;
         frames < recycling->classes + FRAME_CLASSES; frames++) {
        if (frames->idle != NULL &&
            (stalest == NULL || now - frames->last_use > now - stalest->last_use)) {
            stalest = frames;
        }
    }
    if (stalest == NULL) {
        recycling->idle_bytes = 0;
        return 0;
    }
    struct large *large = take_idle(stalest);
    size_t cost = large->idle_cost;
    // What goes beyond all that could be earned back shows that the program has moved on.
    size_t missable = min_size(cost, MOST_EARNED - recycling->dropped_bytes);
    recycling->dropped_bytes += missable;
    recycling->earned_bytes -= min_size(recycling->earned_bytes, cost - missable);
    supply_discard(&large->cell);
    return cost;
}

// Growth is paid for once it adds up to a frame. What a frame pays beyond that is forgotten.
void recycling_note_growth(size_t bytes) {
    struct recycling *recycling = &frozen.state->recycling;
    recycling->owed_bytes += keeps_memory() ? 0 : bytes;
    while (recycling->idle_bytes != 0 &&
           recycling->owed_bytes >= min_size(recycling->idle_bytes, BASE_IDLE / 8)) {
        size_t cost = drop_one();
        recycling->owed_bytes -= min_size(recycling->owed_bytes, cost);
    }
    recycling->owed_bytes = recycling->idle_bytes != 0 ? recycling->owed_bytes : 0;
}

void recycling_note_total(size_t bytes) {
    struct recycling *recycling = &frozen.state->recycling;
    if (bytes > recycling->peak_bytes) {
        size_t growth = bytes - recycling->peak_bytes;
        recycling->peak_bytes = bytes;
        recycling_note_growth(growth);
    }
}

static bool may_add_frame(void) {
    return frozen.state->recycling.frames < MOST_FRAMES && !mappings_short();
}

bool recycling_prefers_copy(size_t length) {
    const struct frame_class *frames = recyclable(length) ? class_for_length(length) : NULL;
    return frames != NULL &&
           (frames->idle != NULL || (frames->regrowth >= REGROWTH_TO_COPY && may_add_frame()));
}

// The nearest class with an idle frame. Shortening one costs no fault, so the longer comes first.
static struct frame_class *donor_for(struct frame_class *frames) {
    struct frame_class *classes = frozen.state->recycling.classes;
    for (ptrdiff_t distance = 1; distance <= NEAR_CLASSES; distance++) {
        if (frames - classes + distance < FRAME_CLASSES && frames[distance].idle != NULL) {
            return frames + distance;
        }
        if (frames[-distance].idle != NULL) {
            return frames - distance;
        }
    }
    return NULL;
}

// Returns the class whose frame is to serve in place of a new one, if one would be dropped anyway.
static struct frame_class *note_miss(struct frame_class *frames, size_t length, enum call call) {
    struct recycling *recycling = &frozen.state->recycling;
    frames->regrowth =
        (uint8_t)(frames->regrowth - (call == CALL_REALLOC && frames->regrowth != 0));
    bool full = recycling->idle_bytes + length > BASE_IDLE + recycling->earned_bytes;
    struct frame_class *donor =
        (full || !frames->freed) && !keeps_memory() ? donor_for(frames) : NULL;
    if (frames->freed) {
        size_t missed = donor != NULL ? length : min_size(length, recycling->dropped_bytes);
        recycling->dropped_bytes -= min_size(missed, recycling->dropped_bytes);
        recycling->earned_bytes = min_size(recycling->earned_bytes + missed, MOST_EARNED);
    } else if (donor == NULL) {
        recycling_note_growth(length);
    }
    return donor;
}

struct large *recycling_allocate(size_t length, struct request request) {
    struct recycling *recycling = &frozen.state->recycling;
    if (!recyclable(length) || alignment_of(request) > frozen.page_size) {
        return NULL;
    }
    struct frame_class *frames = class_for_length(length);
    frames = frames->idle != NULL ? frames : note_miss(frames, length, request.call);
    if (frames != NULL) {
        return frame_resize(take_idle(frames), length);
    }
    bool needs_credit = length < HUGE_PAGE && !keeps_memory();
    if ((needs_credit && recycling->credit == 0) || !may_add_frame()) {
        return NULL;
    }
    recycling->credit -= needs_credit;
    return frame_create(length);
}

static void note_free(const struct large *freed, enum call call) {
    struct recycling *recycling = &frozen.state->recycling;
    struct frame_class *frames = class_for_length(freed->cell.length);
    frames->freed = true;
    frames->last_use = (uint32_t)frozen.state->large.frees;
    if (freed->origin.call == CALL_REALLOC && call != CALL_REALLOC) {
        for (struct frame_class *passed = recycling->classes; passed <= frames; passed++) {
            passed->regrowth = (uint8_t)min_size(passed->regrowth + 1U, MOST_REGROWTH);
        }
    }
    if (!cell_has_frame(&freed->cell) || recycling->credit == 0) {
        recycling->credit = (uint32_t)min_size(recycling->credit + 2, MOST_FRAMES);
    }
}

static bool worth_moving(const struct large *freed) {
    if (!cell_has_frame(&freed->cell) || load_relaxed(&freed->lent) || mappings_short()) {
        return false;
    }
    bool retires = random_below(&frozen.state->space.random, MEAN_TURNS) == 0;
    if (retires && keeps_memory()) {
        count_thinned(THINNED_OFFSETS, freed->cell.region->kind == REGION_FRAMES);
        return true;
    }
    return !retires;
}

static void keep_idle(struct large *large) {
    struct recycling *recycling = &frozen.state->recycling;
    struct frame_class *frames = class_for_length(large->cell.length);
    large->idle_cost = cost_of(large);
    recycling->idle_bytes += large->idle_cost;
    note_held();
    large->cell.next = frames->idle;
    in_this_order();
    frames->idle = &large->cell;
    while (recycling->idle_bytes > BASE_IDLE + recycling->earned_bytes && !keeps_memory()) {
        drop_one();
    }
}

void recycling_free(struct large *freed, enum call call) {
    struct large *moved = NULL;
    if (recyclable(freed->cell.length)) {
        note_free(freed, call);
        moved = worth_moving(freed) ? frame_move(freed) : NULL;
    }
    if (moved != NULL) {
        keep_idle(moved);
    } else {
        cell_close(&freed->cell);
    }
}

bool recycling_drop_all(void) {
    struct recycling *recycling = &frozen.state->recycling;
    bool any = false;
    while (drop_one() != 0) {
        any = true;
    }
    recycling->earned_bytes = recycling->dropped_bytes = 0;
    return any;
}
