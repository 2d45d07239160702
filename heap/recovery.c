#include "heap/recovery.h"

#include "heap/small/slab.h"
#include "heap/small/thread.h"
#include "heap/space/supply.h"

static void relist_if_owned(struct slab *slab, void *heap) {
    if (load_relaxed(&slab->owner) == heap) {
        slab->next = NULL;
        if (load_relaxed(&slab->free_count) >= slab->refill_level && !slab->dormant) {
            partial_add(heap, slab);
        }
    }
}

static void recover_lists(struct heap *heap) {
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        store_relaxed(&heap->partial_bytes[size_class], 0);
    }
    FOR_EACH_POOL (pool) {
        if (bin_on(heap, pool) != NULL) {
            bin_on(heap, pool)->partial = NULL;
            slabs_visit(pool, relist_if_owned, heap);
        }
    }
}

static void relist_if_cached(struct slab *slab, void *context) {
    struct pool *pool = context;
    if (slab->cached) {
        ring_append(&pool->empty, slab);
        add_unshared(&pool->empty_bytes, slab->cell.length);
    }
}

static void recover_cache(struct pool *pool) {
    pool->empty = NULL;
    store_relaxed(&pool->empty_bytes, 0);
    slabs_visit(pool, relist_if_cached, pool);
}

void heap_recover(uint64_t ticket) {
    struct state *state = frozen.state;
    store_relaxed(&state->forked, true);
    state->space.locked = false; // A child inherits no memory lock.
    if (lock_recover(&state->space.lock)) {
        supplies_recover();
    }
    FOR_EACH_POOL (pool) {
        if (lock_recover(&pool->lock)) {
            recover_cache(pool);
        }
    }
    lock_recover(&state->gate.lock);
    state->gate.generation++;
    for (size_t lane = 0; BUILD_PREFIXED && lane < GATE_LANES; lane++) {
        store_relaxed(&state->gate.lanes[lane].inside, 0);
    }
    struct divergence divergence;
    random_draw_divergence(&state->space.random, ticket, &divergence);
    random_diverge(&state->space.random, &divergence);
    for (unsigned index = 0; index < heap_count(); index++) {
        struct heap *heap = heap_at(index);
        if (heap == NULL) {
            continue;
        }
        if (lock_recover(&heap->list_lock)) {
            recover_lists(heap);
        }
        heap_inherit(heap);
        random_diverge(&heap->random, &divergence);
    }
    wipe(&divergence, sizeof(divergence));
}
