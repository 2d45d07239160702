#include "heap/small/slab.h"

#include "heap/small/long_slot.h"
#include "heap/space/supply.h"

// The first two batches of a pool have short slabs, and those of a bin have few, since most see
// little use. A pool's first has no colours either.
enum { SHORT_BATCHES = 2, SHORT_BATCH_COUNT = 4, BATCH_COUNT = 16 };

static size_t lead_room(const struct supply *supply) {
    return longest_lead(supply->size_class, supply->partition, frozen.page_size);
}

static struct cell_shape next_shape(struct bin *bin) {
    const struct supply *supply = &bin->pool->supply;
    size_t stride = class_stride(supply->size_class);
    size_t limit = class_slab_limit(supply->size_class, supply->partition, frozen.page_size);
    if (supply->batches < SHORT_BATCHES) {
        limit = min_size(limit, max_size(frozen.page_size, stride) << (2 * supply->batches));
    }
    bool has_lead = supply->batches != 0 || (supply->partition & PARTITION_ALIGNED);
    size_t lead = has_lead ? lead_room(supply) : 0;
    size_t slots = max_size((limit - lead) / stride, 1);
    // Where the slots end with a page, one slot less leaves room for the lead in their pages.
    slots -= lead != 0 && stride % frozen.page_size != 0 && slots * stride % frozen.page_size == 0;
    size_t length = round_to_pages(lead + slots * stride);
    size_t per_slot = VARIANT_STRICT ? 1 + sizeof(uint32_t) : 1;
    return (struct cell_shape){
        .fresh = &bin->fresh,
        .batch_count = bin->batches < SHORT_BATCHES ? SHORT_BATCH_COUNT : BATCH_COUNT,
        .record_size = sizeof(struct slab) + align_up(length / stride, 8) * per_slot,
        .alignment = 1,
        .length = length};
}

// Neighbours take the colours in turn.
static void set_up_slots(struct slab *slab) {
    const struct region *region = slab->cell.region;
    size_t room =
        slab->cell.length > round_to_pages(region->stride) ? lead_room(region->supply) : 0;
    size_t colour = (size_t)slab->cell.index * CACHE_LINE % (room + CACHE_LINE);
    size_t slots = (slab->cell.length - room) / region->stride;
    slab->lead = (uint32_t)(region->partition & PARTITION_ALIGNED ? room : colour);
    slab->slots = (uint16_t)slots;
    slab->refill_level = (uint16_t)((slots + 3) / 4);
    store_relaxed(&slab->free_count, (int32_t)slots);
    for (size_t padding = slots; padding % 8 != 0; padding++) {
        store_relaxed(&slab->states[padding], SLOT_BUSY);
    }
}

static void write_canaries(struct slab *slab, struct random *random) {
    const struct region *region = slab->cell.region;
    if (region->size_class == ZERO_CLASS) {
        return;
    }
    if (slab->slots > 1) {
        pages_populate(slab->cell.body, slab->cell.length);
    }
    slab->canary_key = random_u64(random);
    uintptr_t slot_end = (uintptr_t)first_slot(slab);
    if (canary_size() != 0 && slab->lead != 0) {
        *canary_before(slot_end) = canary_for(slab, slot_end);
    }
    for (size_t slot = 0; canary_size() != 0 && slot < slab->slots; slot++) {
        slot_end += region->stride;
        *canary_before(slot_end) = canary_for(slab, slot_end);
    }
}

static void verify_slots(struct slab *slab, enum call call) {
    const struct region *region = slab->cell.region;
    if (is_long_slot(slab)) {
        long_slot_verify(slab, call);
        return;
    }
    for (size_t slot = 0; slot < slab->slots; slot++) {
        if (load_acquire(&slab->states[slot]) & SLOT_USED) {
            slot_verify(first_slot(slab) + slot * region->stride, region->room, call);
        }
    }
}

bool slabs_close(struct cell *const *run, size_t count, enum call call) {
    struct pool *pool = pool_of((struct slab *)run[0]);
    for (size_t i = 0; checks_writes_after_free() && i < count; i++) {
        verify_slots((struct slab *)run[i], call);
    }
    struct space *space = space_lock();
    cells_close_run(run, count);
    bool marked = load_relaxed(&run[0]->state) == CELL_MARKED;
    for (size_t i = 0; i < count; i++) {
        space->slab_bytes -= run[i]->length;
        add_unshared(&frozen.state->class_bytes[pool->supply.size_class], -run[i]->length);
        space->open_slots -= ((struct slab *)run[i])->slots;
        pool->purged_bytes += run[i]->length;
    }
    space_unlock();
    return marked;
}

void slabs_return(struct cell *const *run, size_t count) {
    struct pool *pool = pool_of((struct slab *)run[0]);
    space_lock();
    for (size_t i = 0; i < count; i++) {
        supply_return_later(&pool->purged, run[i]);
    }
    space_unlock();
}

struct slab *slab_open(struct bin *bin, struct random *random, bool *cycles) {
    struct pool *pool = bin->pool;
    struct space *space = space_lock();
    struct cell_shape shape = next_shape(bin);
    bool had_fresh = bin->fresh != NULL;
    struct slab *slab = (struct slab *)supply_open(&pool->supply, &shape);
    bin->batches += !had_fresh && bin->fresh != NULL;
    *cycles = !space->tight && pool->purged_bytes > 0;
    if (slab != NULL) {
        space->slab_bytes += slab->cell.length;
        note_held();
        if (slab->slots == 0) {
            set_up_slots(slab);
        }
        space->open_slots += slab->slots;
        add_unshared(&frozen.state->class_bytes[pool->supply.size_class], slab->cell.length);
        pool->purged_bytes -= min_size(pool->purged_bytes, slab->cell.length);
        add_unshared(&space->slab_growth, *cycles ? 0 : slab->cell.length);
    }
    space_unlock();
    if (slab == NULL) {
        return NULL;
    }
    slab->resident_pages = 0;
    write_canaries(slab, random);
    return slab;
}

void slabs_visit(const struct pool *pool, void (*visit)(struct slab *, void *), void *context) {
    FOR_EACH_REGION (region) {
        bool wanted = region->supply == &pool->supply;
        for (size_t index = wanted ? load_acquire(&region->cell_count) : 0; index-- > 0;) {
            struct cell *cell = cell_number(region, index);
            if (cell != NULL) {
                visit((struct slab *)cell, context);
            }
        }
    }
}
