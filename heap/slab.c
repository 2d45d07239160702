#include "heap/slab.h"

#include "heap/spare.h"
#include "heap/supply.h"

// A class always caches this much in empty slabs. One that has to reopen purged slabs earns room
// for more, out of a budget for the whole process, and loses it again as it purges.
#define BASE_CACHE (128 * KIB)
#define EARNED_CACHE_BUDGET (32 * MIB)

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
    if (region->stride <= frozen.page_size && slab->cell.length > frozen.page_size) {
        pages_populate(slab->cell.body, slab->cell.length);
    }
    slab->canary_key = random_u64(random);
    uintptr_t slot_end = (uintptr_t)slab->cell.body;
    for (size_t slot = 0; canary_size() != 0 && slot < slab->slots; slot++) {
        slot_end += region->stride;
        *canary_before(slot_end) = canary_for(slab, slot_end);
    }
}

void slab_report_write(const char *slot, size_t room, enum call call) {
    block_fatal("detected write after free", call, slot, room,
                (ptrdiff_t)bytes_first_other(slot, room, 0));
}

static void verify_slots(struct slab *slab, enum call call) {
    const struct region *region = slab->cell.region;
    for (size_t slot = 0; slot < slab->slots; slot++) {
        if (load_acquire(&slab->states[slot]) & SLOT_USED) {
            slot_verify(slab->cell.body + slot * region->stride, region->room, call);
        }
    }
}

static void purge(struct class_pool *pool, struct slab *slab, enum call call) {
    if (checks_writes_after_free()) {
        verify_slots(slab, call);
    }
    space_lock()->slab_bytes -= slab->cell.length;
    pool->purged_bytes += slab->cell.length;
    cell_close(&slab->cell);
    supply_return_later(&pool->purged, &slab->cell);
    space_unlock();
}

static void earn(struct class_pool *pool, size_t bytes) {
    _Atomic size_t *total = &frozen.state->earned_bytes;
    lock_acquire(&pool->lock);
    if (atomic_fetch_add_explicit(total, bytes, memory_order_relaxed) + bytes <=
        EARNED_CACHE_BUDGET) {
        pool->earned_bytes += bytes;
    } else {
        atomic_fetch_sub_explicit(total, bytes, memory_order_relaxed);
    }
    lock_release(&pool->lock);
}

enum keep { KEEP_NOTHING, KEEP_BASE, KEEP_EARNED };

// Purges the oldest cached slab if the class has more than it may keep. Returns its length.
static size_t purge_one(struct class_pool *pool, enum keep keep, enum call call) {
    lock_acquire(&pool->lock);
    size_t allowed = keep == KEEP_NOTHING ? 0 : BASE_CACHE;
    allowed += keep == KEEP_EARNED ? pool->earned_bytes : 0;
    struct slab *slab = pool->empty_bytes > allowed ? pool->empty : NULL;
    size_t length = slab != NULL ? slab->cell.length : 0;
    if (slab != NULL) {
        ring_remove(&pool->empty, slab);
        pool->empty_bytes -= length;
        size_t lost = min_size(pool->earned_bytes, keep == KEEP_EARNED ? length / 2 : length);
        pool->earned_bytes -= lost;
        atomic_fetch_sub_explicit(&frozen.state->earned_bytes, lost, memory_order_relaxed);
    }
    lock_release(&pool->lock);
    if (slab != NULL) {
        purge(pool, slab, call);
    }
    return length;
}

// A class that grows past its old peak is paid for out of the others' caches, so that caches do not
// add to the peak of the process.
static void shrink_another_class(size_t bytes, struct random *random) {
    if (load_relaxed(&frozen.state->earned_bytes) == 0) {
        return;
    }
    unsigned first = random_below(random, CLASS_COUNT);
    for (size_t i = 0, purged = 0; i < CLASS_COUNT && purged < bytes;) {
        struct class_pool *pool = &frozen.state->classes[(first + i) % CLASS_COUNT];
        size_t length = purge_one(pool, KEEP_BASE, CALL_MALLOC);
        purged += length;
        i += length == 0;
    }
}

static struct slab *open_slab(struct class_pool *pool, struct random *random) {
    struct space *space = space_lock();
    struct cell_shape shape = next_shape(&pool->supply);
    struct slab *slab = (struct slab *)supply_open(&pool->supply, &shape);
    bool is_new = slab != NULL && slab->slots == 0;
    bool cycles = !space->tight && pool->purged_bytes > 0;
    if (slab != NULL) {
        space->slab_bytes += slab->cell.length;
        pool->purged_bytes -= min_size(pool->purged_bytes, slab->cell.length);
        if (!cycles) {
            spares_shed(slab->cell.length);
        }
    }
    space_unlock();
    if (slab == NULL) {
        return NULL;
    }
    if (is_new) {
        set_up_slots(slab);
    }
    if (cycles) {
        earn(pool, slab->cell.length);
    } else {
        shrink_another_class(slab->cell.length, random);
    }
    write_canaries(slab, random);
    return slab;
}

struct slab *slab_take(unsigned size_class, struct random *random, bool *untouched) {
    struct class_pool *pool = &frozen.state->classes[size_class];
    struct slab *slab = NULL;
    lock_acquire(&pool->lock);
    if (pool->empty != NULL) {
        slab = ring_take_random(&pool->empty, RING_NEWEST, random);
        pool->empty_bytes -= slab->cell.length;
    }
    lock_release(&pool->lock);
    *untouched = slab == NULL;
    return slab != NULL ? slab : open_slab(pool, random);
}

void slab_give_back(struct slab *slab, enum call call) {
    struct class_pool *pool = &frozen.state->classes[slab->cell.region->size_class];
    lock_acquire(&pool->lock);
    ring_append(&pool->empty, slab);
    pool->empty_bytes += slab->cell.length;
    bool over = pool->empty_bytes > BASE_CACHE + pool->earned_bytes;
    lock_release(&pool->lock);
    while (over) {
        over = purge_one(pool, KEEP_EARNED, call) != 0;
    }
}

bool slabs_trim(enum call call) {
    bool any = false;
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        while (purge_one(&frozen.state->classes[size_class], KEEP_NOTHING, call) != 0) {
            any = true;
        }
    }
    return any;
}
