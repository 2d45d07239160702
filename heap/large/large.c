#include "heap/large/large.h"

#include "heap/large/huge.h"
#include "heap/large/spare.h"
#include "heap/large/surplus.h"

void large_start(void) {
    quarantine_init(&frozen.state->large.freed, CONFIG_REGION_QUARANTINE_RANDOM_LENGTH,
                    CONFIG_REGION_QUARANTINE_QUEUE_LENGTH);
}

static size_t room_from(const struct large *large, uintptr_t start) {
    return (uintptr_t)large->cell.body + large->accessible - start;
}

void *large_publish(struct large *large, char *start, size_t usable, struct request request) {
    char *block = with_tag((uintptr_t)start, load_relaxed(&large->tag));
    large->origin = request;
    slack_fill(block, usable, room_from(large, (uintptr_t)start));
    store_relaxed(&large->start, (uintptr_t)start);
    store_relaxed(&large->usable, usable);
    store_release(&large->status, LARGE_LIVE);
    return block;
}

static void *publish(struct large *large, struct request request) {
    size_t usable = VARIANT_STRICT ? request.size : large->accessible;
    return large_publish(large, large->cell.body, usable, request);
}

// Large blocks are not tagged memory, but their pointers carry a tag, which state never matches.
static void count_allocation(struct large *large) {
    store_relaxed(&large->tag, (uint8_t)random_tag(&frozen.state->space.random));
    frozen.state->large.allocations++;
}

// Needs the space lock.
static struct large *place_new(size_t length, size_t alignment) {
    size_t surplus = surplus_wanted(length) ? frozen.page_size : 0;
    struct large *large =
        place_block(length + surplus, alignment, surplus != 0 ? PLACE_LONE : PLACE_ANYHOW);
    if (large != NULL) {
        huge_ask(large, length);
        surplus_close(large, length);
    }
    return large;
}

void *large_allocate(struct request request) {
    size_t length = large_length(request.size);
    size_t alignment = alignment_of(request);
    space_lock();
    spare_note_request(length);
    struct large *large =
        alignment <= frozen.page_size ? spare_take(length, request.call == CALL_REALLOC) : NULL;
    if (large == NULL) {
        large = place_new(length, alignment);
    }
    if (large != NULL) {
        count_allocation(large);
        frozen.state->large.bytes += large->accessible;
    }
    space_unlock();
    if (large == NULL) {
        return NULL;
    }
    if (large->huge) {
        huge_fill_ends(large->cell.body, request.size);
    }
    return publish(large, request);
}

static bool same_class(struct request origin, struct request release) {
    if (release.size > PTRDIFF_MAX || class_for(release) != class_for(origin)) {
        return false;
    }
    return class_for(origin) != NO_CLASS || large_length(release.size) == large_length(origin.size);
}

static void check(struct large *large, const char *block, struct request request) {
    size_t usable = load_relaxed(&large->usable);
    if (VARIANT_STRICT) {
        check_origin(block, large->origin, request);
    } else if ((request.states & STATES_SIZE) && !same_class(large->origin, request)) {
        block_fatal("sized deallocation mismatch", request.call, block, usable, 0);
    }
    // The program may have made the block's own pages unreadable.
    size_t room = room_from(large, address_of(block));
    if (room != usable && !pages_fault(block + usable)) {
        slack_check(block, usable, room, request.call);
    }
}

struct large *large_retire(void *block, struct request request) {
    struct large *large = block_starting_at(block, request.call).large;
    uint8_t live = LARGE_LIVE;
    if (large == NULL ||
        !atomic_compare_exchange_strong_explicit(&large->status, &live, LARGE_FREED,
                                                 memory_order_acquire, memory_order_relaxed)) {
        block_reject(block, request.call);
    }
    check(large, block, request);
    return large;
}

// Needs the space lock. The cell is closed.
static void quarantine_addresses(struct large *large, size_t length) {
    struct large_pool *pool = &frozen.state->large;
    pool->frees++;
    if ((ptrdiff_t)length >= CONFIG_REGION_QUARANTINE_SKIP_THRESHOLD) {
        supply_return(&large->cell);
    } else {
        supply_return_later(&pool->freed, &large->cell);
    }
}

void large_free(void *block, struct request request) {
    struct large *large = large_retire(block, request);
    space_lock();
    size_t length = large->accessible;
    struct large *spare = huge_note_free(large) ? NULL : spare_rescue(large);
    if (spare == NULL) {
        surplus_forget(large);
        cell_close(&large->cell);
    }
    frozen.state->large.bytes -= length;
    quarantine_addresses(large, length);
    space_unlock();
    if (spare != NULL) {
        spare_scrub(spare);
        space_lock();
        spare_keep(spare);
        space_unlock();
    }
}

// These need the space lock, and return the cell that has the pages now, or NULL.

static struct large *remap(struct large *large, size_t length) {
    size_t old_length = large->accessible;
    if (resize_in_place(large, length)) {
        return large;
    }
    struct large *moved =
        length > old_length ? move_pages(large, length, PLACE_LONE_WITH_ROOM) : NULL;
    if (moved != NULL) {
        quarantine_addresses(large, old_length);
        count_allocation(moved);
    }
    return moved;
}

static struct large *remap_with_surplus(struct large *large, size_t length) {
    size_t old_length = large->accessible;
    if (!surplus_open(large, large->cell.length)) {
        return NULL;
    }
    struct large *grown = remap(large, length + frozen.page_size);
    surplus_close(grown != NULL ? grown : large, grown != NULL ? length : old_length);
    return grown;
}

// Two kinds are left to be copied. Moving pages out of a whole cell would cost the mappings that it
// is there to save, and a copy into a spare is cheaper than faults on new pages.
static struct large *change_length(struct large *large, size_t length) {
    bool grows = length > large->accessible;
    if (grows) {
        spare_note_request(length);
    }
    if (grows && length < large->cell.length) {
        return surplus_open(large, length) ? large : NULL;
    }
    if ((grows && spare_covers(length)) || large->cell.mapping != CELL_LONE) {
        return NULL;
    }
    spares_shed(length - min_size(length, large->cell.length));
    if (grows && surplus_of(large) != 0 && length < LARGEST_SPARE) {
        return remap_with_surplus(large, length);
    }
    return surplus_drop(large) ? remap(large, length) : NULL;
}

void *large_resize(void *block, struct request request) {
    struct large *large = large_retire(block, request);
    struct large *resized = large;
    size_t old_size = load_relaxed(&large->usable);
    size_t old_length = large->accessible;
    size_t old_slack = watched_slack(old_size, old_length);
    size_t length = large_length(request.size);
    if (length != old_length) {
        space_lock();
        resized = change_length(large, length);
        frozen.state->large.bytes += (resized != NULL ? resized : large)->accessible - old_length;
        space_unlock();
    }
    if (resized == NULL && large->accessible != old_length) {
        publish(large, large->origin); // It was left with its surplus open.
        return NULL;
    }
    if (resized == NULL) {
        store_release(&large->status, LARGE_LIVE);
        return NULL;
    }
    if (old_slack != 0 && request.size > old_size) {
        bytes_fill(resized->cell.body + old_size, 0, old_slack);
    }
    return publish(resized, request);
}
