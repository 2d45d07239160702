#include "heap/fork.h"

#include "heap/small/small.h"
#include "heap/small/thread.h"

static void for_each_lock(void (*act)(struct lock *)) {
    struct state *state = frozen.state;
    act(&state->secrets.lock);
    act(&state->roster.lock);
    for (unsigned index = 0; index < heap_count(); index++) {
        if (heap_at(index) != NULL) {
            act(&heap_at(index)->shared_lock);
        }
    }
    for (unsigned index = 0; index < heap_count(); index++) {
        if (heap_at(index) != NULL) {
            act(&heap_at(index)->list_lock);
        }
    }
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        act(&state->classes[size_class].lock);
    }
    act(&state->space.lock);
}

// Another fork handler may have made a heap meanwhile. Releasing a lock that is free does no harm.
static void release(struct lock *lock) {
    if (load_relaxed(&lock->word) != 0) {
        lock_release(lock);
    }
}

void heap_before_fork(void) {
    for_each_lock(lock_acquire);
    holding_all_locks = true;
    // From the parent's stream, so that each child differs even where getrandom is refused.
    random_split(&frozen.state->space.random, &frozen.state->space.child_random);
}

void heap_after_fork_in_parent(void) {
    frozen.state->space.child_random = (struct random){0};
    holding_all_locks = false;
    for_each_lock(release);
}

// The heap's thread may have been in the middle of a call. Its claimed and quarantined slots are
// written off. Its slabs are under locks, and its live blocks can still be freed.
static void abandon(struct heap *heap) {
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        bin_init(heap, size_class);
    }
    heap->has_thread = false;
    add_unshared(&frozen.state->roster.vacancies, 1);
}

void heap_after_fork_in_child(void) {
    struct state *state = frozen.state;
    struct random *random = &state->space.random;
    random_split(&state->space.child_random, random);
    random_reseed(random);
    for (unsigned index = 0; index < heap_count(); index++) {
        struct heap *heap = heap_at(index);
        if (heap == NULL) {
            continue;
        }
        if (heap->has_thread && this_thread.exclusive != index + 1) {
            abandon(heap);
        }
        random_split(random, &heap->random);
        for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
            bin_forget_choices(&heap->bins[size_class]);
        }
    }
    heap_after_fork_in_parent();
}
