// Mixes the standard names with another allocator's ALLOCATE(size, 0) and RELEASE(block, 0). With
// LATE it finds those by name, as a plugin would.
#include "check.h"

#include <dlfcn.h>

#define NAME_OF(name) #name
#define FIND(name) dlsym(RTLD_DEFAULT, NAME_OF(name))

void *ALLOCATE(size_t, int);
void RELEASE(void *, int);

int main(void) {
#ifdef LATE
    void *(*allocate)(size_t, int) = FIND(ALLOCATE);
    void (*release)(void *, int) = FIND(RELEASE);
#else
    void *(*allocate)(size_t, int) = ALLOCATE;
    void (*release)(void *, int) = RELEASE;
#endif
    free(realloc(allocate(100, 0), 5000));
    release(malloc(100), 0);
    return 0;
}
