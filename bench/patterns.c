// patterns NAME [NUMBER]: synthetic allocation patterns. docs/benchmarks.md describes each.
#include "patterns.h"

#include <sched.h>
#include <stdatomic.h>
#include <time.h>

size_t parameter;

static void replace(char **blocks, size_t count, size_t steps, uint64_t *seed, size_t largest) {
    for (size_t step = 0; step < steps; step++) {
        char **place = &blocks[between(seed, 0, count - 1)];
        free(*place);
        *place = touched(between(seed, 8, largest));
    }
}

static void small(void) {
    static char *blocks[4096];
    uint64_t seed = 1;
    replace(blocks, 4096, 20000000, &seed, 256);
}

static void batches(void) {
    static char *blocks[1600];
    for (size_t round = 0; round < 12000; round++) {
        size_t size = (size_t)16 << round % 4;
        for (size_t i = 0; i < 1600; i++) {
            blocks[i] = written(size);
        }
        for (size_t i = 0; i < 1600; i++) {
            free(blocks[i < 800 ? i : 2399 - i]);
        }
    }
}

// Each doubling of size is half as likely as the one before.
static size_t mixed_size(uint64_t *seed, unsigned doublings) {
    size_t limit = (size_t)64 << __builtin_ctzl(next(seed) | 1UL << doublings);
    return between(seed, limit / 8, limit);
}

static void churn(void) {
    static char *blocks[20000];
    uint64_t seed = 2;
    for (size_t step = 0; step < 6000000; step++) {
        char **place = &blocks[between(&seed, 0, 19999)];
        free(*place);
        *place = written(mixed_size(&seed, 10));
    }
}

static char *server_blocks[2][5000];
static uint64_t server_seeds[2][16] = {{3}, {4}};
static size_t server_round;

static void *serve(void *number) {
    size_t set = ((size_t)number + server_round) % 2;
    replace(server_blocks[set], 5000, 500000, server_seeds[set], 1000);
    return NULL;
}

static void server(void) {
    for (server_round = 0; server_round < 16; server_round++) {
        run_threads(2, serve);
    }
}

static void *swap_blocks(void *number) {
    static char *_Atomic shared[1024];
    uint64_t seed = 5 + (size_t)number;
    char *own[1024] = {0};
    for (size_t step = 0; step < 3000000; step++) {
        char **place = &own[between(&seed, 0, 1023)];
        if (step % 4 == 0) {
            *place = atomic_exchange(&shared[between(&seed, 0, 1023)], *place);
        }
        free(*place);
        *place = written(step % 5000 == 0 ? between(&seed, 128 * KIB, MIB) : mixed_size(&seed, 9));
    }
    return NULL;
}

static void swap(void) {
    run_threads(2, swap_blocks);
}

static void *produce_or_consume(void *is_consumer) {
    enum { BATCH = 1024, RING = 16, BATCHES = 8000 };
    static char *ring[RING][BATCH];
    static _Atomic size_t done[2][16];
    size_t self = (size_t)is_consumer;
    for (size_t batch = 0; batch < BATCHES; batch++) {
        while (self ? done[0][0] == batch : batch - done[1][0] == RING) {
            sched_yield();
        }
        for (char **place = ring[batch % RING]; place < ring[batch % RING] + BATCH; place++) {
            if (self) {
                free(*place);
            } else {
                *place = written(64);
            }
        }
        done[self][0] = batch + 1;
    }
    return NULL;
}

static void producer(void) {
    run_threads(2, produce_or_consume);
}

static void *work_alone(void *number) {
    char *blocks[4096] = {0};
    uint64_t seed = 7 + (size_t)number;
    replace(blocks, 4096, 20000000 / parameter, &seed, 256);
    return NULL;
}

// A fixed amount of work, divided among `parameter` threads.
static void threads(void) {
    run_threads(parameter, work_alone);
}

static size_t resident_kib(void) {
    char text[128] = "";
    FILE *file = checked(fopen("/proc/self/statm", "r"));
    const char *resident = checked(strchr(checked(fgets(text, sizeof(text), file)), ' '));
    (void)fclose(file);
    return strtoul(resident, NULL, 10) * (size_t)getpagesize() / KIB;
}

// Prints nanoseconds for each replacement among `parameter` live blocks, and bytes for each block
// beyond its request and its pointer.
static void live(void) {
    enum { STEPS = 5000000 };
    char **blocks = checked(calloc(parameter, sizeof(*blocks)));
    uint64_t seed = 8;
    for (size_t i = 0; i < parameter; i++) {
        blocks[i] = touched(between(&seed, 8, 64));
    }
    double overhead = (double)(resident_kib() * KIB) / (double)parameter - 36 - 8;
    clock_t start = clock();
    replace(blocks, parameter, STEPS, &seed, 64);
    printf("%.1f %.1f\n", (double)(clock() - start) * 1e9 / CLOCKS_PER_SEC / STEPS, overhead);
    exit(0);
}

// Keeps about 100 MiB live while the sizes move through 40 phases, and then frees it all. Prints
// the resident MiB at the peak of the first half, at that of the second, and at the end.
static void shifting(void) {
    enum { PLACES = 1 << 21, PHASES = 40 };
    char **blocks = checked(calloc(PLACES, sizeof(*blocks)));
    size_t peaks[2] = {0};
    uint64_t seed = 9;
    for (size_t phase = 0; phase <= PHASES; phase++) {
        size_t largest = (size_t)100 << phase * 7 % 10;
        size_t spacing = largest / 100;
        for (size_t i = 0; i < PLACES; i++) {
            free(blocks[i]);
            blocks[i] =
                i % spacing == 0 && phase < PHASES ? written(between(&seed, 8, largest)) : NULL;
        }
        size_t *peak = &peaks[phase >= PHASES / 2];
        *peak = resident_kib() > *peak ? resident_kib() : *peak;
    }
    free(blocks);
    printf("%zu %zu %zu\n", peaks[0] / KIB, peaks[1] / KIB, resident_kib() / KIB);
}

static bool run_pattern(const struct pattern *patterns, const char *name) {
    for (; patterns->name != NULL; patterns++) {
        if (strcmp(name, patterns->name) == 0) {
            patterns->run();
            return true;
        }
    }
    return false;
}

int main(int count, char **arguments) {
    static const struct pattern patterns[] = {{"small", small},       {"batches", batches},
                                              {"churn", churn},       {"server", server},
                                              {"swap", swap},         {"producer", producer},
                                              {"threads", threads},   {"live", live},
                                              {"shifting", shifting}, {NULL, NULL}};
    parameter = count > 2 ? strtoul(arguments[2], NULL, 10) : 1;
    return count > 1 && (run_pattern(patterns, arguments[1]) ||
                         run_pattern(large_patterns, arguments[1]) ||
                         run_pattern(layout_patterns, arguments[1]))
               ? 0
               : 2;
}
