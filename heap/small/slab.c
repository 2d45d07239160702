#include "heap/small/slab.h"

#include "heap/small/long_slot.h"
#include "heap/space/supply.h"

// The first two batches of a class have few and short slabs, since most classes see little use.
enum { SHORT_BATCHES = 2, SHORT_BATCH_COUNT = 4, BATCH_COUNT = 16 };

void slabs_start(void) {
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        struct class_pool *pool = &frozen.state->classes[size_class];
        size_t slab_limit = class_slab_limit(size_class, frozen.page_size);
        pool->supply = (struct supply){.kind = REGION_SLABS,
                                       .cell_shift = (uint8_t)ceil_log2(2 * slab_limit),
                                       .size_class = (uint8_t)size_class};
        quarantine_init(&pool->purged, CONFIG_FREE_SLABS_QUARANTINE_RANDOM_LENGTH, 0);
    }
}

static struct cell_shape next_shape(const struct supply *supply) {
    size_t stride = class_stride(supply->size_class);
    size_t limit = class_slab_limit(supply->size_class, frozen.page_size);
    bool is_short = supply->batches < SHORT_BATCHES;
    if (is_short) {
        limit = min_size(limit, max_size(frozen.page_size, stride) << (2 * supply->batches));
    }
    size_t length = round_to_pages(limit / stride * stride);
    size_t per_slot = VARIANT_STRICT ? 1 + sizeof(uint32_t) : 1;
    return (struct cell_shape){.batch_count = is_short ? SHORT_BATCH_COUNT : BATCH_COUNT,
                               .record_size =
                                   sizeof(struct slab) + align_up(length / stride, 8) * per_slot,
                               .alignment = 1,
                               .length = length};
}

static void set_up_slots(struct slab *slab) {
    size_t slots = slab->cell.length / slab->cell.region->stride;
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
    if (slab->slots > 1 && slab->cell.length > frozen.page_size) {
        pages_populate(slab->cell.body, slab->cell.length);
    }
    slab->canary_key = random_u64(random);
    uintptr_t slot_end = (uintptr_t)slab->cell.body;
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
            slot_verify(slab->cell.body + slot * region->stride, region->room, call);
        }
    }
}

bool slabs_close(struct cell *const *run, size_t count, enum call call) {
    struct class_pool *pool = &frozen.state->classes[run[0]->region->size_class];
    for (size_t i = 0; checks_writes_after_free() && i < count; i++) {
        verify_slots((struct slab *)run[i], call);
    }
    struct space *space = space_lock();
    cells_close_run(run, count);
    bool marked = load_relaxed(&run[0]->state) == CELL_MARKED;
    for (size_t i = 0; i < count; i++) {
        space->slab_bytes -= run[i]->length;
        add_unshared(&pool->open_bytes, -run[i]->length);
        pool->open_slots -= ((struct slab *)run[i])->slots;
        pool->purged_bytes += run[i]->length;
    }
    space_unlock();
    return marked;
}

void slabs_return(struct cell *const *run, size_t count) {
    struct class_pool *pool = &frozen.state->classes[run[0]->region->size_class];
    space_lock();
    for (size_t i = 0; i < count; i++) {
        supply_return_later(&pool->purged, run[i]);
    }
    space_unlock();
}

struct slab *slab_open(struct class_pool *pool, struct random *random, bool *cycles) {
    struct space *space = space_lock();
    struct cell_shape shape = next_shape(&pool->supply);
    struct slab *slab = (struct slab *)supply_open(&pool->supply, &shape);
    *cycles = !space->tight && pool->purged_bytes > 0;
    if (slab != NULL) {
        space->slab_bytes += slab->cell.length;
        note_held();
        pool->open_slots += slab->cell.length / slab->cell.region->stride;
        add_unshared(&pool->open_bytes, slab->cell.length);
        pool->purged_bytes -= min_size(pool->purged_bytes, slab->cell.length);
        add_unshared(&space->slab_growth, *cycles ? 0 : slab->cell.length);
    }
    space_unlock();
    if (slab == NULL) {
        return NULL;
    }
    if (slab->slots == 0) {
        set_up_slots(slab);
    }
    slab->resident_pages = 0;
    write_canaries(slab, random);
    return slab;
}

void slabs_visit(unsigned size_class, void (*visit)(struct slab *, void *), void *context) {
    FOR_EACH_REGION (region) {
        bool wanted = region->kind == REGION_SLABS && region->size_class == size_class;
        for (size_t index = wanted ? load_acquire(&region->cell_count) : 0; index-- > 0;) {
            struct cell *cell = cell_number(region, index);
            if (cell != NULL) {
                visit((struct slab *)cell, context);
            }
        }
    }
}
