// faulty BUG SIZE: commits one bug. The lines at fault are marked, for the tests of diagnose.
#include "check.h"

#include <stdbool.h>
#include <string.h>

static __attribute__((noinline)) char *make_victim(size_t size) {
    return opaque(malloc(size)); // ALLOCATES
}

static __attribute__((noinline)) void drop_victim(char *victim) {
    free(victim); // FREES
    opaque(NULL);
}

static __attribute__((noinline)) void scribble(volatile char *byte) {
    *byte = (char)0x80; // WRITES
    opaque(NULL);
}

static void churn(size_t size, size_t count) {
    for (size_t i = 0; i < count; i++) {
        free(opaque(malloc(size)));
    }
}

int main(int count, char **arguments) {
    size_t size = strtoul(arguments[2], NULL, 10);
    bool late = strcmp(arguments[1], "late") == 0;
    CHECK(getchar() == 'x');
    for (size_t i = 0; late && i < 2000000; i++) {
        opaque(malloc(i % 100 == 0 ? size : 8));
    }
    char *victim = make_victim(size);
    if (strcmp(arguments[1], "overflow") == 0) {
        scribble(victim + size);
    } else if (strcmp(arguments[1], "underflow") == 0) {
        scribble(victim - 8);
    }
    drop_victim(victim);
    if (late || strcmp(arguments[1], "stale") == 0) {
        churn(size, late ? 10000 : 0);
        scribble(victim + 5);
        churn(size, late ? 0 : 100000);
        for (size_t i = 0; !late && i < 100000; i++) {
            opaque(malloc(size));
        }
    }
    return count != 3;
}
