// stress-ng 0.15 stores a pointer in each block, though its calloc(n, length / n) may ask for less,
// or for nothing. Preloaded first, this mends that bug, so that any other death is ours.
#include <dlfcn.h>
#include <stddef.h>

void *calloc(size_t count, size_t size) {
    void *(*next)(size_t, size_t) = (void *(*)(size_t, size_t))dlsym(RTLD_NEXT, "calloc");
    return count * size < sizeof(void *) ? next(1, sizeof(void *)) : next(count, size);
}
