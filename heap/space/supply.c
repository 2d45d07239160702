#include "heap/space/supply.h"

#include "heap/space/guards.h"

// After this many cells in a row turn out to be someone else's, the region is left for another.
enum { COLLISIONS_PER_REGION = 24, FIRST_TABLE_CAPACITY = 8 };

static void enqueue(struct cell_queue *queue, struct cell *cell) {
    cell->next = NULL;
    in_this_order();
    *(queue->first == NULL ? &queue->first : &queue->last->next) = cell;
    queue->last = cell;
}

static struct cell *dequeue(struct cell_queue *queue) {
    struct cell *cell = queue->first;
    queue->first = cell->next;
    in_this_order();
    return cell;
}

static bool region_full(const struct supply *supply) {
    return supply->region == NULL || supply->collisions >= COLLISIONS_PER_REGION ||
           load_relaxed(&supply->region->cell_count) >= supply->region->cell_limit;
}

static bool add_region(struct supply *supply) {
    struct space *space = &frozen.state->space;
    size_t size = supply->cell_size;
    size_t alignment = supply->kind == REGION_FRAMES ? HUGE_PAGE : frozen.page_size;
    size_t least = size + alignment - frozen.page_size;
    space->contested |= supply->collisions >= COLLISIONS_PER_REGION;
    // Allocating the record may itself take a zone, so room is found a second time after it.
    struct region *region =
        window_find_room(least).window != NULL ? state_allocate(sizeof(*region)) : NULL;
    struct room room = region != NULL ? window_find_room(least) : (struct room){0};
    if (room.window == NULL) {
        return false;
    }
    region->base = align_up(room.base, alignment);
    size_t span = room.span - (region->base - room.base);
    span = supply->kind == REGION_SLABS ? min_size(span, CONFIG_CLASS_REGION_SIZE) : span;
    region->kind = supply->kind;
    region->cell_size = size;
    region->cell_reciprocal = cell_reciprocal_of(size);
    region->size_class = supply->size_class;
    region->partition = supply->partition;
    region->stride = (uint32_t)class_stride(supply->size_class);
    region->room = supply->size_class != ZERO_CLASS ? region->stride - (uint32_t)canary_size() : 0;
    region->reciprocal = reciprocal_of(region->stride);
    region->cell_limit = span / size;
    region->supply = supply;
    region->older = load_relaxed(&space->newest_region);
    window_assign(room, region);
    store_release(&space->newest_region, region);
    in_this_order();
    supply->region = region;
    supply->collisions = 0;
    return true;
}

static bool reserve_table(struct region *region, size_t count) {
    if (count <= region->table_capacity) {
        return true;
    }
    size_t capacity = max_size(max_size(count, FIRST_TABLE_CAPACITY), region->table_capacity * 2);
    struct cell **table = state_allocate(capacity * sizeof(struct cell *));
    if (table == NULL) {
        return false;
    }
    for (size_t i = 0; i < load_relaxed(&region->cell_count); i++) {
        table[i] = load_relaxed(&region->cells)[i];
    }
    store_release(&region->cells, table);
    in_this_order();
    region->table_capacity = capacity;
    return true;
}

static void add_cell(struct supply *supply, struct cell *cell, size_t index,
                     const struct batch *batch, size_t length) {
    *cell = (struct cell){.length = length,
                          .region = supply->region,
                          .index = (uint32_t)index,
                          .state = (uint8_t)batch->state};
    cell->body = cell_start(cell);
    load_relaxed(&supply->region->cells)[index] = cell;
}

// False for want of memory. True may mean only that a collision was stepped over.
static bool add_batch(struct supply *supply, const struct cell_shape *shape, struct cell **fresh) {
    if (region_full(supply) && !add_region(supply)) {
        return false;
    }
    struct region *region = supply->region;
    size_t index = load_relaxed(&region->cell_count);
    size_t count = min_size(shape->batch_count, region->cell_limit - index);
    size_t record_size = align_up(shape->record_size, CACHE_LINE);
    if (!reserve_table(region, index + count + 1) || !state_reserve(count * record_size)) {
        return false;
    }
    struct batch batch;
    enum map_result result = guards_for_new(supply, index, count, &batch);
    if (result == MAP_NO_MEMORY) {
        return false;
    }
    for (size_t i = 0; result == MAPPED && i < batch.count; i++) {
        add_cell(supply, state_allocate(record_size), index + i, &batch, shape->length);
    }
    supply->collisions += result == MAP_TAKEN;
    supply->batches += supply->batches < UINT32_MAX;
    size_t end = index + batch.count + (size_t)batch.skip_after;
    store_release(&region->cell_count, min_size(end, region->cell_limit));
    for (size_t i = 0; result == MAPPED && i < batch.count; i++) {
        struct cell *cell = load_relaxed(&region->cells)[index + i];
        cell->next = *fresh;
        in_this_order();
        *fresh = cell;
    }
    return true;
}

static struct cell *take_fresh(struct cell **link) {
    uint32_t count = 1;
    for (const struct cell *cell = *link; cell->next != NULL; cell = cell->next) {
        count++;
    }
    uint32_t skip = random_below(&frozen.state->space.random, count);
    for (; skip > 0 && (*link)->next != NULL; skip--) {
        link = &(*link)->next;
    }
    struct cell *cell = *link;
    *link = cell->next;
    in_this_order();
    return cell;
}

// An unmapped cell may take a mapping to open, where a new one could merge with the last.
static bool reuses_unmapped(const struct supply *supply) {
    return supply->unmapped.first != NULL && !(can_merge(supply) && mappings_spent());
}

static struct cell *take_closed(struct supply *supply, const struct cell_shape *shape) {
    if (supply->mapped.first != NULL) {
        return dequeue(&supply->mapped);
    }
    if (reuses_unmapped(supply)) {
        return dequeue(&supply->unmapped);
    }
    struct cell **fresh = shape->fresh != NULL ? shape->fresh : &supply->fresh;
    while (*fresh == NULL) {
        if (!add_batch(supply, shape, fresh)) {
            return supply->unmapped.first != NULL ? dequeue(&supply->unmapped) : NULL;
        }
    }
    return take_fresh(fresh);
}

struct cell *supply_open(struct supply *supply, const struct cell_shape *shape) {
    budget_review();
    for (;;) {
        struct cell *cell = take_closed(supply, shape);
        if (cell == NULL) {
            return NULL;
        }
        if (cell->busy) {
            continue; // A thread that a fork has lost was unmapping it.
        }
        if (shape->opening == OPEN_ANYHOW) {
            guards_for_reused(cell);
        }
        cell->resets = shape->resets;
        uintptr_t body = align_up((uintptr_t)cell_start(cell) + shape->offset, shape->alignment);
        size_t length = supply->kind == REGION_SLABS ? cell->length : shape->length;
        switch (cell_open(cell, (char *)body, length, shape->opening)) {
        case MAPPED:
            supply->collisions = 0;
            return cell;
        case MAP_NO_MEMORY:
            supply_return(cell);
            return NULL;
        case MAP_TAKEN: // The cell is retired by being in no list.
            supply->collisions += cell->region == supply->region;
            break;
        }
    }
}

void supply_return(struct cell *cell) {
    struct supply *supply = cell->region->supply;
    enqueue(cell_is_merged(cell) ? &supply->mapped : &supply->unmapped, cell);
}

void supply_discard(struct cell *cell) {
    cell_close(cell);
    supply_return(cell);
}

void supply_return_later(struct quarantine *quarantine, struct cell *cell) {
    uintptr_t leaving = quarantine_push(quarantine, &frozen.state->space.random, (uintptr_t)cell);
    if (leaving != 0) {
        supply_return((struct cell *)leaving);
    }
}

void supply_cut_wait_short(struct quarantine *quarantine) {
    count_thinned(THINNED_QUARANTINE, quarantine->filled);
    quarantine->oldest = 0;
    while (quarantine->filled > 0) {
        quarantine->filled--;
        supply_return((struct cell *)quarantine->entries[quarantine->filled]);
    }
}

struct supply *supply_for_blocks(enum region_kind kind, unsigned partition, size_t span) {
    unsigned shift = ceil_log2(span);
    struct block_supplies **table = &frozen.state->block_supplies[partition];
    *table = *table != NULL ? *table : state_allocate(sizeof(**table));
    if (shift >= CELL_SHIFTS || *table == NULL) {
        return NULL;
    }
    struct supply **supply = &(*table)->by_shift[kind][shift];
    struct supply *made =
        *supply == NULL && window_has_zone_for(partition) ? state_allocate(sizeof(*made)) : NULL;
    if (made != NULL) {
        *made = (struct supply){.cell_size = (size_t)1 << shift,
                                .kind = (uint8_t)kind,
                                .partition = (uint8_t)partition};
        in_this_order();
        *supply = made;
    }
    return *supply;
}

bool supply_exhausted(const struct supply *supply) {
    return supply->mapped.first == NULL && !reuses_unmapped(supply) && supply->fresh == NULL &&
           region_full(supply);
}

static void find_last(struct cell_queue *queue) {
    for (struct cell *cell = queue->first; cell != NULL; cell = cell->next) {
        queue->last = cell;
    }
}

void supplies_recover(void) {
    struct space *space = &frozen.state->space;
    for (size_t number = 0; number < load_relaxed(&space->window_count); number++) {
        struct window *window = &space->windows[number];
        window->zones_used = 0;
        for (size_t zone = 0; zone < window->zone_count; zone++) {
            window->zones_used += load_relaxed(&window->zones[zone]) != NULL;
        }
    }
    FOR_EACH_REGION (region) {
        struct supply *supply = region->supply;
        find_last(&supply->mapped);
        find_last(&supply->unmapped);
    }
}
