// Wraps those of malloc, free and memalign that WRAP has a bit for, over glibc's second names.
#include "check.h"

#include <malloc.h>

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);
void *__libc_valloc(size_t);
void *__libc_pvalloc(size_t);
void __libc_free(void *);

#if WRAP & 1
void *malloc(size_t size) {
    return __libc_malloc(size);
}
#endif

#if WRAP & 2
void free(void *block) {
    __libc_free(block);
}
#endif

#if WRAP & 4
void *memalign(size_t alignment, size_t size) {
    return __libc_memalign(alignment, size);
}
#endif

int main(int count, char **arguments) {
    for (int way = 0; way < 3; way++) {
        void *blocks[] = {
            malloc(10),        calloc(1, 10),     memalign(64, 10),     aligned_alloc(64, 64),
            valloc(10),        __libc_malloc(10), __libc_calloc(1, 10), __libc_memalign(64, 10),
            __libc_valloc(10), __libc_pvalloc(10)};
        for (size_t i = 0; i < sizeof(blocks) / sizeof(*blocks); i++) {
            CHECK(malloc_usable_size(blocks[i]) >= 10);
            void *block = way == 2 ? realloc(__libc_realloc(blocks[i], 500), 5000) : blocks[i];
            (way == 0 ? free : __libc_free)(block);
        }
    }
    void *block = malloc(10);
    for (; count > 0; count--) {
        free(opaque(block));
    }
    return 0;
}
