// Defines malloc, calloc, realloc and free, and nothing else. With WRAPPER they count and call on
// to the next allocator. Otherwise they are an allocator, whose free insists on its own blocks.
#include "check.h"

#include <cstdint>
#include <cstring>
#include <dlfcn.h>
#include <malloc.h>
#include <string>
#include <vector>

static size_t frees;

#ifdef WRAPPER
#define NEXT(name) reinterpret_cast<decltype(&name)>(dlsym(RTLD_NEXT, #name))

extern "C" void *malloc(size_t size) noexcept {
    return NEXT(malloc)(size);
}

extern "C" void *realloc(void *block, size_t size) noexcept {
    return NEXT(realloc)(block, size);
}

extern "C" void free(void *block) noexcept {
    frees++;
    NEXT(free)(block);
}
#else
alignas(16) static char arena[1 << 22];
static size_t used;

extern "C" void *malloc(size_t size) noexcept {
    char *block = arena + used;
    used += (size + 16) / 16 * 16;
    return used < sizeof(arena) / 2 ? block : nullptr;
}

extern "C" void *realloc(void *block, size_t size) noexcept {
    return block != nullptr ? memmove(malloc(size), block, size) : malloc(size);
}

extern "C" void free(void *block) noexcept {
    frees++;
    CHECK(block == nullptr || static_cast<size_t>(static_cast<char *>(block) - arena) < used);
}
#endif

extern "C" void *calloc(size_t count, size_t size) noexcept {
    return memset(malloc(count * size), 0, count * size);
}

int main() {
    void *block = nullptr;
    auto sized_free = reinterpret_cast<void (*)(void *, size_t)>(dlsym(RTLD_DEFAULT, "free_sized"));
    size_t before = frees;
    delete static_cast<int *>(opaque(new int));
    sized_free(malloc(10), 10);
    free(strdup("text"));
    CHECK(posix_memalign(&block, 16, 100) == 0);
    free(block);
    CHECK(frees == before + 4);
    std::vector<std::string> strings(1000, std::string(100, 'a'));

    block = aligned_alloc(4096, 4096);
    CHECK(block != nullptr && reinterpret_cast<uintptr_t>(block) % 4096 == 0);
#ifdef WRAPPER
    CHECK(malloc_usable_size(block) >= 4096);
    free(realloc(block, 10000));
#endif
}
