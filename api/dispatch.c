#include "api/dispatch.h"

#include "api/other.h"
#include "heap/guarded/sample.h"
#include "heap/large/large.h"
#include "heap/reclaim.h"
#include "heap/small/scraps.h"

#include <errno.h>

static void *allocate_small(unsigned size_class, struct request request, enum remedy remedy) {
    struct heap *heap = heap_enter(TO_ALLOCATE);
    if (!bin_has_slot(&heap->bins[size_class]) && bin_sample_due(heap, size_class)) {
        heap_leave(heap);
        void *sample = sample_allocate(request);
        if (sample != NULL) {
            return sample;
        }
        heap = heap_enter(TO_ALLOCATE);
    }
    bool filled = bin_fill(heap, size_class, request.call) ||
                  (remedy == REMEDY_SCRAPS && bin_scrape(heap, size_class, request.call) &&
                   bin_fill(heap, size_class, request.call));
    void *block = filled ? small_allocate(heap, &heap->bins[size_class], request) : NULL;
    heap_leave(heap);
    heap_balance();
    return block;
}

static void *allocate_from_heap(struct request request, enum remedy remedy) {
    unsigned size_class = class_for(request);
    void *sample = frozen.options.guard_size != 0 && sample_required(request)
                       ? sample_allocate(request)
                       : NULL;
    if (sample != NULL) {
        return sample;
    }
    return size_class != NO_CLASS ? allocate_small(size_class, request, remedy)
                                  : large_allocate(request);
}

static NOINLINE void *allocate_here(struct request request) {
    void *block = NULL;
    if (request.size <= PTRDIFF_MAX && started()) {
        uint32_t rights = state_open();
        block = allocate_from_heap(request, REMEDY_NONE);
        for (enum remedy remedy = REMEDY_TRIM; block == NULL && remedy < REMEDIES; remedy++) {
            block = heap_reclaim(request, remedy) ? allocate_from_heap(request, remedy) : NULL;
        }
        state_close(rights);
    }
    if (block == NULL) {
        errno = ENOMEM;
    }
    return block;
}

void *allocate_slowly(struct request request) {
    return standing_aside() ? other_allocate(&frozen.next, request) : allocate_here(request);
}

void *allocate_for_program(struct request request) {
    void *block;
    return ensure_started() && program_allocate(request, &block) ? block : allocate(request);
}

void release_slowly(void *block, struct request request) {
    struct region *region = started() ? region_at(address_of(block)) : NULL;
    if (standing_aside()) {
        frozen.next.free(block);
    } else if (region == NULL) {
        block_reject(block, request.call);
    } else if (region->kind == REGION_SLABS) {
        struct heap *heap = heap_enter(TO_FREE);
        small_free(heap, region, block, request);
        heap_leave(heap);
    } else if (region->kind == REGION_SAMPLES) {
        sample_free(block, request);
    } else {
        large_free(block, request);
    }
}

void release_apart(void *block, struct request request) {
    release(block, request);
}

void release_for_program(void *block, struct request request) {
    if (unlikely(ensure_started() && frozen.program.free != NULL)) {
        frozen.program.free(block);
    } else {
        release_apart(block, request);
    }
}

// The block at its new size without a copy, or NULL.
INLINE void *resize(void *pointer, struct block block, struct request request) {
    unsigned size_class = class_for(request);
    if (block.slab == NULL) {
        bool stays_large = block.large->cell.region->kind != REGION_SAMPLES &&
                           size_class == NO_CLASS && request.size <= PTRDIFF_MAX;
        return stays_large ? large_resize(pointer, request) : NULL;
    }
    struct region *region = block.slab->cell.region;
    if (VARIANT_STRICT || size_class != region->size_class) {
        return NULL;
    }
    slot_check(region, block.slab, block.slot, pointer, request);
    return pointer;
}

// The state is open.
INLINE struct block find_block(const void *pointer, enum call call) {
    if (unlikely(!started())) {
        block_reject(pointer, call);
    }
    return block_starting_at(pointer, call);
}

// Shrinking is how a program gives memory back when there is none, so it must not fail.
static COLD void *shrink_in_place(void *pointer, struct request request) {
    uint32_t rights = state_open();
    struct block block = find_block(pointer, CALL_REALLOC);
    if (block.slab != NULL) {
        slot_check(block.slab->cell.region, block.slab, block.slot, pointer, request);
        small_shrink_in_place(block, pointer, request);
    } else {
        large_shrink_in_place(pointer, request);
    }
    state_close(rights);
    return pointer;
}

void *reallocate(void *pointer, size_t size) {
    struct request request = {.size = size, .call = CALL_REALLOC};
    uint32_t rights = state_open();
    struct block block = find_block(pointer, CALL_REALLOC);
    void *result = resize(pointer, block, request);
    state_close(rights);
    if (result != NULL) {
        return result;
    }
    result = allocate(request);
    if (unlikely(result == NULL)) {
        return size <= block.usable ? shrink_in_place(pointer, request) : NULL;
    }
    bytes_copy(result, pointer, min_size(size, block.usable));
    release(pointer, request);
    return result;
}

size_t usable_size(const void *pointer) {
    uint32_t rights = state_open();
    size_t usable = find_block(pointer, CALL_USABLE_SIZE).usable;
    state_close(rights);
    return usable;
}
