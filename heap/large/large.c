#include "heap/large/large.h"

#include "heap/large/recycling.h"

void large_start(void) {
    quarantine_init(&frozen.state->large.freed, CONFIG_REGION_QUARANTINE_RANDOM_LENGTH,
                    CONFIG_REGION_QUARANTINE_QUEUE_LENGTH);
}

static size_t room_from(const struct large *large, uintptr_t start) {
    return (uintptr_t)large->cell.body + large->cell.length - start;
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
    size_t usable = VARIANT_STRICT ? request.size : large->cell.length;
    return large_publish(large, large->cell.body, usable, request);
}

// Large blocks are not tagged memory, but their pointers carry a tag, which state never matches.
static void count_allocation(struct large *large) {
    store_relaxed(&large->tag, (uint8_t)random_tag(&frozen.state->space.random));
    frozen.state->large.allocations++;
}

static void count_bytes(size_t before, size_t after) {
    struct large_pool *pool = &frozen.state->large;
    pool->bytes += after - before;
    recycling_note_total(pool->bytes);
}

void *large_allocate(struct request request) {
    size_t length = large_length(request.size);
    // A frame moves before its next block is known, so other partitions share their large cells.
    bool concealed = request.partition == PARTITION_CONCEALED;
    space_lock();
    struct large *large = concealed ? NULL : recycling_allocate(length, request);
    if (large == NULL) {
        large = place_block(length, alignment_of(request),
                            concealed ? PARTITION_CONCEALED : PARTITION_PLAIN);
    }
    if (large != NULL) {
        count_allocation(large);
        count_bytes(0, length);
    }
    space_unlock();
    return large != NULL ? publish(large, request) : NULL;
}

static bool same_class(struct request origin, struct request release) {
    if (release.size > PTRDIFF_MAX || class_for(release) != class_for(origin)) {
        return false;
    }
    return class_for(origin) != NO_CLASS || large_length(release.size) == large_length(origin.size);
}

bool large_could_have_size(const struct large *large, size_t size) {
    return same_class(
        large->origin,
        (struct request){.size = size, .alignment_shift = large->origin.alignment_shift});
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
    size_t length = large->cell.length;
    if (request.call == CALL_REALLOC) {
        large->origin.size = load_relaxed(&large->usable); // The copy has read all of it.
    }
    space_lock();
    recycling_free(large, request.call);
    count_bytes(length, 0);
    quarantine_addresses(large, length);
    space_unlock();
}

// Needs the space lock. Returns the cell that has the pages now, or NULL. A merged cell is left to
// be copied, since moving its pages would cost the mappings that it is there to save.
static struct large *change_length(struct large *large, size_t length) {
    struct cell *cell = &large->cell;
    size_t old_length = cell->length;
    if (cell_has_frame(cell) && class_length(length) == class_length(old_length)) {
        return frame_refit(large, length) ? large : NULL;
    }
    bool to_a_frame = cell->region->partition == PARTITION_PLAIN && recycling_prefers_copy(length);
    if (to_a_frame || cell_is_merged(cell) || !cell_unmap_guards(cell)) {
        return NULL;
    }
    if (resize_in_place(large, length)) {
        return large;
    }
    struct large *moved = length > old_length ? move_pages(large, length) : NULL;
    if (moved != NULL) {
        quarantine_addresses(large, old_length);
        count_allocation(moved);
    }
    return moved;
}

void *large_resize(void *block, struct request request) {
    struct large *large = large_retire(block, request);
    struct large *resized = large;
    size_t old_size = load_relaxed(&large->usable);
    size_t old_length = large->cell.length;
    size_t old_slack = watched_slack(old_size, old_length);
    size_t length = large_length(request.size);
    if (length != old_length) {
        space_lock();
        resized = change_length(large, length);
        count_bytes(old_length, resized != NULL ? length : old_length);
        space_unlock();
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

void large_shrink_in_place(void *block, struct request request) {
    struct large *large = large_retire(block, request);
    struct cell *cell = &large->cell;
    if (cell->region->kind == REGION_SAMPLES) {
        large_publish(large, (char *)address_of(block), request.size, request);
        return;
    }
    size_t old_length = cell->length;
    size_t length = large_length(request.size);
    space_lock();
    if (length < old_length && !cell_is_merged(cell) && cell_unmap_guards(cell) &&
        resize_in_place(large, length)) {
        count_bytes(old_length, length);
    }
    space_unlock();
    publish(large, request);
}
