// What the patterns share.
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

struct pattern {
    const char *name; // NULL ends a list.
    void (*run)(void);
};

extern const struct pattern large_patterns[];
extern const struct pattern layout_patterns[];
extern size_t parameter;

static inline uint64_t next(uint64_t *seed) {
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return *seed >> 32;
}

static inline size_t between(uint64_t *seed, size_t low, size_t high) {
    return low + (next(seed) * (high - low + 1) >> 32);
}

static inline void *checked(void *block) {
    if (block == NULL) {
        abort();
    }
    __asm__ volatile("" : : "r"(block) : "memory");
    return block;
}

static inline char *touched(size_t size) {
    char *block = checked(malloc(size));
    block[0] = block[size - 1] = 1;
    return checked(block);
}

static inline char *written(size_t size) {
    return checked(memset(checked(malloc(size)), 1, size));
}

static inline void run_threads(size_t count, void *(*work)(void *)) {
    pthread_t threads[64];
    for (size_t i = 0; i < count; i++) {
        if (pthread_create(&threads[i], NULL, work, (void *)i) != 0) {
            abort();
        }
    }
    for (size_t i = 0; i < count; i++) {
        pthread_join(threads[i], NULL);
    }
}
