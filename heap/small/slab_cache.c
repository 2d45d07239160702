#include "heap/small/slab_cache.h"

#define BASE_CACHE (128 * KIB)
#define EARNED_CACHE_BUDGET (32 * MIB)
// Slabs fall empty out of order. With this much waiting, most have neighbours to be purged with. A
// pool earns it only while all pools together have earned less than the budget.
#define SORTING_ROOM MIB
#define SORTING_BUDGET (8 * MIB)
enum { LONGEST_RUN = 32 };

static size_t base_amount(const struct pool *pool) {
    const struct supply *supply = &pool->supply;
    size_t one_slab = class_slab_limit(supply->size_class, supply->partition, frozen.page_size);
    return max_size(one_slab,
                    without_alignment(supply->partition) == PARTITION_PLAIN ? BASE_CACHE : 0);
}

// Needs the pool's lock, as do the next three.
static void earn(struct pool *pool, size_t bytes) {
    _Atomic size_t *total = &frozen.state->earned_bytes;
    if (atomic_fetch_add_explicit(total, bytes, memory_order_relaxed) + bytes <=
        EARNED_CACHE_BUDGET) {
        pool->earned_bytes += bytes;
    } else {
        atomic_fetch_sub_explicit(total, bytes, memory_order_relaxed);
    }
}

static void forfeit(struct pool *pool, size_t bytes) {
    bytes = min_size(bytes, pool->earned_bytes);
    pool->earned_bytes -= bytes;
    atomic_fetch_sub_explicit(&frozen.state->earned_bytes, bytes, memory_order_relaxed);
}

static struct cell *cached_at(struct region *region, const char *address) {
    struct slab *slab = (struct slab *)cell_at(region, (uintptr_t)address);
    return slab != NULL && slab->cached ? &slab->cell : NULL;
}

// Takes the oldest slab out of the cache, with neighbours of up to `most` bytes in all.
static size_t take_run(struct pool *pool, size_t most, struct cell **run) {
    struct cell *cell = &pool->empty->cell;
    struct region *region = cell->region;
    size_t limit = min_size(max_size(most / cell->length, 1), LONGEST_RUN);
    for (size_t back = 1; back < limit && cached_at(region, cell->body - region->cell_size);
         back++) {
        cell = cached_at(region, cell->body - region->cell_size);
    }
    size_t count = 0;
    for (; count < limit && cell != NULL;
         cell = cached_at(region, cell->body + region->cell_size)) {
        struct slab *slab = (struct slab *)cell;
        ring_remove(&pool->empty, slab);
        slab->cached = false;
        add_unshared(&pool->empty_bytes, -cell->length);
        run[count++] = cell;
    }
    return count;
}

enum keep { KEEP_NOTHING, KEEP_BASE, KEEP_EARNED };

// Purges some slabs if the pool has more than it may keep. Returns their length.
static size_t purge_some(struct pool *pool, enum keep keep, enum call call) {
    struct cell *run[LONGEST_RUN];
    size_t allowed = keep == KEEP_NOTHING ? 0 : base_amount(pool);
    if (load_relaxed(&pool->empty_bytes) <= allowed) {
        return 0;
    }
    lock_acquire(&pool->lock);
    allowed += keep == KEEP_EARNED ? pool->earned_bytes : 0;
    size_t before = load_relaxed(&pool->empty_bytes);
    size_t count = before > allowed ? take_run(pool, before - allowed / 2, run) : 0;
    size_t length = before - load_relaxed(&pool->empty_bytes);
    lock_release(&pool->lock);
    if (count == 0) {
        return 0;
    }
    bool runs_pay = slabs_close(run, count, call);
    slabs_return(run, count);
    lock_acquire(&pool->lock);
    if (keep == KEEP_EARNED && runs_pay && pool->earned_bytes < SORTING_ROOM &&
        load_relaxed(&frozen.state->earned_bytes) < SORTING_BUDGET) {
        earn(pool, length / 4);
    } else {
        forfeit(pool, keep == KEEP_EARNED ? length / 2 : length);
    }
    lock_release(&pool->lock);
    return length;
}

// A pool that grows past its old peak is paid for out of the others' caches, in turn, so that
// caches do not add to the peak of the process.
static void shrink_other_pools(size_t bytes) {
    struct state *state = frozen.state;
    if (load_relaxed(&state->earned_bytes) == 0 || keeps_memory()) {
        return;
    }
    struct pool *payer = load_acquire(&state->next_payer);
    for (size_t asked = 0, purged = 0; asked < CLASS_COUNT && purged < bytes;) {
        payer = payer != NULL ? payer : load_acquire(&state->newest_pool);
        size_t length = purge_some(payer, KEEP_BASE, CALL_MALLOC);
        purged += length;
        asked += length == 0;
        payer = length == 0 ? payer->older : payer;
    }
    store_release(&state->next_payer, payer);
}

static struct slab *open_another(struct bin *bin, struct random *random) {
    struct pool *pool = bin->pool;
    bool cycles;
    struct slab *slab = slab_open(bin, random, &cycles);
    if (slab != NULL && cycles) {
        lock_acquire(&pool->lock);
        earn(pool, slab->cell.length);
        lock_release(&pool->lock);
    } else if (slab != NULL) {
        shrink_other_pools(slab->cell.length);
    }
    return slab;
}

struct slab *slab_take(struct bin *bin, struct random *random, bool *untouched) {
    struct pool *pool = bin->pool;
    struct slab *slab = NULL;
    lock_acquire(&pool->lock);
    if (pool->empty != NULL) {
        slab = ring_take_random(&pool->empty, RING_NEWEST, random);
        slab->cached = false;
        add_unshared(&pool->empty_bytes, -slab->cell.length);
    }
    lock_release(&pool->lock);
    *untouched = slab == NULL;
    return slab != NULL ? slab : open_another(bin, random);
}

void slab_give_back(struct slab *slab, enum call call) {
    struct pool *pool = pool_of(slab);
    lock_acquire(&pool->lock);
    ring_append(&pool->empty, slab);
    slab->cached = true;
    add_unshared(&pool->empty_bytes, slab->cell.length);
    bool over = load_relaxed(&pool->empty_bytes) > base_amount(pool) + pool->earned_bytes;
    lock_release(&pool->lock);
    if (over && keeps_memory()) {
        count_thinned(THINNED_CLOSING, 1);
        return;
    }
    while (over) {
        over = purge_some(pool, KEEP_EARNED, call) != 0;
    }
}

bool slabs_trim(enum call call) {
    bool any = false;
    FOR_EACH_POOL (pool) {
        while (purge_some(pool, KEEP_NOTHING, call) != 0) {
            any = true;
        }
    }
    return any;
}
