// A seeded random workload, checked against a model of what each block should hold.
#include "test/inside/inside.h"

#include "heap/small/small.h"

struct entry {
    pthread_mutex_t mutex;
    char *block;
    size_t size;
    size_t alignment; // Zero if it came from malloc, calloc or realloc.
    char fill;
};

static struct entry entries[1500];
static _Atomic uint64_t seeds = 1;

static size_t draw_size(uint64_t *seed) {
    unsigned bits = next_random(seed) % 50 == 0 ? 20 : 12;
    return next_random(seed) % ((size_t)4 << next_random(seed) % bits);
}

static void release_entry(struct entry *entry, uint64_t choice) {
    if (choice % 2 == 0 || entry->block == NULL) {
        h_free(entry->block);
    } else if (entry->alignment == 0) {
        h_free_sized(entry->block, entry->size);
    } else {
        h_free_aligned_sized(entry->block, entry->alignment, entry->size);
    }
}

static void replace_entry(struct entry *entry, uint64_t *seed) {
    CHECK(all_bytes(entry->block, entry->size, entry->fill));
    size_t size = draw_size(seed);
    uint64_t choice = next_random(seed) % 8;
    if (choice < 2 && size != 0) {
        entry->block = h_realloc(entry->block, size);
        CHECK(all_bytes(entry->block, min_size(size, entry->size), entry->fill));
        entry->alignment = 0;
    } else {
        release_entry(entry, next_random(seed));
        entry->alignment = choice == 2 ? (size_t)1 << next_random(seed) % 15 : 0;
        entry->block = choice == 2   ? h_aligned_alloc(entry->alignment, size)
                       : choice == 3 ? h_calloc(size, 1)
                                     : h_malloc(size);
        CHECK(!(choice == 3 || CONFIG_ZERO_ON_FREE) || all_bytes(entry->block, size, 0));
    }
    CHECK(entry->block != NULL && address(entry->block) % max_size(entry->alignment, 16) == 0);
    CHECK(h_malloc_usable_size(entry->block) >= size);
    entry->size = size;
    entry->fill = (char)(1 + next_random(seed) % 255);
    memset(entry->block, entry->fill, size);
}

static void *work(void *steps) {
    uint64_t seed = seeds++;
    for (size_t step = (size_t)steps / (emulated() ? 10 : 1); step > 0; step--) {
        struct entry *entry = &entries[next_random(&seed) % COUNT(entries)];
        pthread_mutex_lock(&entry->mutex);
        replace_entry(entry, &seed);
        pthread_mutex_unlock(&entry->mutex);
        if (step % 5000 == 0) {
            h_malloc_trim(0);
        }
    }
    return NULL;
}

static size_t blocks_in_model(void) {
    size_t count = 0;
    for (size_t i = 0; i < COUNT(entries); i++) {
        count += entries[i].block != NULL;
    }
    return count;
}

static void run_rounds(size_t threads) {
    size_t others = check_heap();
    for (size_t round = 0; round < 5; round++) {
        if (threads == 1) {
            work((void *)30000);
        } else {
            in_threads(threads, work, (void *)(30000 / threads));
        }
        CHECK(check_heap() == others + blocks_in_model());
    }
    for (size_t i = 0; i < COUNT(entries); i++) {
        release_entry(&entries[i], i);
    }
    CHECK(check_heap() == others);
}

TEST(model_in_one_thread) {
    run_rounds(1);
}

TEST(model_in_threads, .sizes = {3, 16}) {
    run_rounds(size);
}

TEST(model_in_sampled_heap, .sizes = {4}, .options = "sample=40") {
    run_rounds(size);
}

// An entry whose mutex a lost thread held may be half changed, so the child starts it afresh.
static void carry_on_in_child(void *unused) {
    for (size_t i = 0; i < COUNT(entries); i++) {
        if (pthread_mutex_trylock(&entries[i].mutex) != 0) {
            entries[i] = (struct entry){0};
        } else {
            pthread_mutex_unlock(&entries[i].mutex);
        }
    }
    threads_were_lost = true;
    size_t others = check_heap() - blocks_in_model();
    work((void *)5000);
    CHECK(check_heap() == others + blocks_in_model());
    (void)unused;
}

static void *fork_or_work(void *steps) {
    static _Atomic int arrivals;
    if (arrivals++ != 1) {
        return work(steps);
    }
    for (size_t i = 0; i < 6; i++) {
        work((void *)1000);
        CHECK(in_child(carry_on_in_child, NULL) == 0);
    }
    return NULL;
}

TEST(model_across_fork) {
    size_t others = check_heap();
    in_threads(4, fork_or_work, (void *)40000);
    CHECK(check_heap() == others + blocks_in_model());
}

enum { RACES = 20000 };
static char **contested;
static _Atomic size_t arrivals;
static _Atomic size_t wins;

// A short test could otherwise spend all its time with both threads on one processor.
static void move_to_allowed_processor(size_t number) {
    cpu_set_t set;
    CHECK(sched_getaffinity(0, sizeof(set), &set) == 0);
    for (size_t processor = 0; processor < CPU_SETSIZE; processor++) {
        if (CPU_ISSET(processor, &set) && number-- != 0) {
            CPU_CLR(processor, &set);
        }
    }
    (void)sched_setaffinity(0, sizeof(set), &set);
}

static void *race_for_each(void *unused) {
    static _Atomic size_t racers;
    uint64_t seed = ++racers;
    move_to_allowed_processor(seed - 1);
    uint32_t rights = state_open();
    for (size_t i = 0; i < RACES; i++) {
        struct block block = block_at(contested[i]);
        arrivals++;
        for (size_t spins = 0; arrivals < 2 * (i + 1); spins++) {
            if (spins > 2000) {
                sched_yield();
            }
        }
        for (size_t delay = next_random(&seed) % 64; delay > 0; delay--) {
            opaque_size(delay);
        }
        wins += slot_retire(block.slab, block.slot, contested[i], 0);
    }
    state_close(rights);
    return unused;
}

// A real double free ends the process, so it gets one try at a race. This gets thousands.
TEST(racing_frees_have_one_winner) {
    contested = allocate_many(RACES, 24);
    in_threads(2, race_for_each, NULL);
    CHECK(wins == RACES);
}
