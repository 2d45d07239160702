// Uses the prefixed archive beside libc's allocator, from before any constructor.
#include "check.h"

#include <h_malloc.h>

static void *early;

static void before_constructors(void) {
    early = h_reallocarray(h_malloc(10), 100, 3000);
}
__attribute__((section(".preinit_array"),
               used)) static void (*const first)(void) = before_constructors;

int main(void) {
    void *theirs = malloc(10);
    CHECK(h_malloc_usable_size(early) >= 300000 && h_malloc_object_size(theirs) == SIZE_MAX);
    h_free(early);
    free(theirs);
    return 0;
}
