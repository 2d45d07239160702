#include "heap/small/thread.h"

#include "heap/small/small.h"

THREAD_LOCAL struct thread this_thread;

// Needs the roster lock.
static struct heap *provide_heap(unsigned index) {
    struct heap *heap = heap_at(index);
    if (heap != NULL) {
        return heap;
    }
    struct space *space = space_lock();
    bool reserved = index == frozen.exclusive_heaps;
    heap = reserved ? frozen.state->roster.reserve : state_allocate(sizeof(*heap));
    if (heap != NULL) {
        random_split(&space->random, &heap->random);
    }
    space_unlock();
    if (heap != NULL) {
        for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
            bin_init(heap, size_class);
        }
        heap->shared = index >= frozen.exclusive_heaps;
        store_release(&frozen.state->roster.heaps[index], heap);
    }
    return heap;
}

static void thread_finished(void *unused) {
    (void)unused;
    uint32_t rights = state_open();
    struct roster *roster = &frozen.state->roster;
    lock_acquire(&roster->lock);
    if (has_own_heap()) {
        own_heap()->has_thread = false;
        add_unshared(&roster->vacancies, 1);
    }
    this_thread.exclusive = 0;
    this_thread.finished = true;
    lock_release(&roster->lock);
    state_close(rights);
}

void heaps_start(unsigned processors) {
    // Each heap has quarantines of its own, so their number follows the processors, not the
    // threads.
    size_t shared = min_size(max_size(processors, 2), (CONFIG_N_ARENA + 2) / 3);
    size_t exclusive = min_size(max_size(2 * (size_t)processors, 4), CONFIG_N_ARENA - shared);
    frozen.shared_heaps = (uint32_t)shared;
    // Without a key, no heap would ever be handed on.
    bool has_key = pthread_key_create(&frozen.thread_key, thread_finished) == 0;
    frozen.exclusive_heaps = has_key ? (uint32_t)exclusive : 0;
    store_relaxed(&frozen.state->roster.vacancies, frozen.exclusive_heaps);
    // free cannot fail, so there is always the memory for one shared heap.
    frozen.state->roster.reserve = state_allocate(sizeof(struct heap));
}

static bool adopt_heap(void) {
    struct roster *roster = &frozen.state->roster;
    lock_acquire(&roster->lock);
    for (unsigned index = 0; index < frozen.exclusive_heaps && !has_own_heap(); index++) {
        struct heap *heap = provide_heap(index);
        if (heap == NULL) {
            break;
        }
        if (!heap->has_thread) {
            heap->has_thread = true;
            add_unshared(&roster->vacancies, UINT32_MAX);
            this_thread.exclusive = index + 1;
        }
    }
    lock_release(&roster->lock);
    return has_own_heap();
}

static struct heap *shared_heap(unsigned number) {
    unsigned index = frozen.exclusive_heaps + number;
    struct heap *heap = heap_at(index);
    if (heap == NULL) {
        lock_acquire(&frozen.state->roster.lock);
        heap = provide_heap(index);
        lock_release(&frozen.state->roster.lock);
    }
    return heap;
}

// A thread that finds its heap busy tries the next one the next time, so busy threads spread out.
static struct heap *enter_shared_heap(void) {
    unsigned number = this_thread.shared < frozen.shared_heaps ? this_thread.shared : 0;
    struct heap *heap = shared_heap(number);
    if (heap != NULL && lock_try(&heap->shared_lock)) {
        return heap;
    }
    this_thread.shared = number + 1 < frozen.shared_heaps ? number + 1 : 0;
    heap = shared_heap(this_thread.shared);
    heap = heap != NULL ? heap : shared_heap(0);
    lock_acquire(&heap->shared_lock);
    return heap;
}

struct heap *heap_enter(void) {
    if (has_own_heap()) {
        return own_heap();
    }
    if (!this_thread.finished && load_relaxed(&frozen.state->roster.vacancies) != 0 &&
        adopt_heap()) {
        // Any value but NULL arms the destructor. This may allocate, from the heap just adopted.
        pthread_setspecific(frozen.thread_key, &this_thread);
        return own_heap();
    }
    return enter_shared_heap();
}

void heap_leave(struct heap *heap) {
    if (heap->shared) {
        lock_release(&heap->shared_lock);
    }
}
