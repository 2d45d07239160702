// Opened with RTLD_DEEPBIND by host.c.
#include "check.h"

#include <dlfcn.h>
#include <malloc.h>
#include <string.h>

const char *whose(void) {
    return "plugin";
}

void *trade(void *callers) {
    void *aligned = NULL;
    CHECK(strcmp(whose(), "plugin") == 0 && dlopen("libneighbour.so", RTLD_NOW) != NULL);
    CHECK(malloc_usable_size(callers) >= 100 && posix_memalign(&aligned, 64, 10) == 0);
    free(realloc(callers, 5000));
    free(opaque(calloc(1, 10)));
    return aligned;
}
