// tokens CASE: for clang's -fsanitize=alloc-token. Calls everything that the compiler has a twin
// for.
#include "check.h"

#include <cerrno>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <malloc.h>
#include <new>
#include <sys/resource.h>

// tcmalloc's additions, which the compiler also knows, and BSD's reallocf.
enum class __hot_cold_t : uint8_t {}; // NOLINT: the name is part of the symbols.
using hint = __hot_cold_t;
using std::align_val_t;
using std::nothrow_t;
struct sized {
    void *block;
    size_t size;
};
#define HINTED(NEW) \
    void *NEW(size_t, hint); \
    void *NEW(size_t, align_val_t, hint); \
    void *NEW(size_t, const nothrow_t &, hint) noexcept; \
    void *NEW(size_t, align_val_t, const nothrow_t &, hint) noexcept
HINTED(operator new);
HINTED(operator new[]);
extern "C" {
void *reallocf(void *, size_t);
sized sized_new(size_t) __asm__("__size_returning_new");
sized sized_new_hinted(size_t, hint) __asm__("__size_returning_new_hot_cold");
sized sized_new_aligned(size_t, align_val_t) __asm__("__size_returning_new_aligned");
sized sized_new_both(size_t, align_val_t, hint) __asm__("__size_returning_new_aligned_hot_cold");
}

struct node {
    node *next;
    char rest[120];
};

struct numbers {
    long values[16];
};

static volatile size_t impossible = SIZE_MAX / 4;
static const align_val_t wide{128};
static int own_blocks;

#ifdef OWN_OPERATORS
void *operator new(size_t size) {
    char *block = static_cast<char *>(calloc(1, size + 16));
    if (block == nullptr) {
        throw std::bad_alloc();
    }
    own_blocks++;
    return block + 16;
}

void operator delete(void *block) noexcept {
    own_blocks--;
    free(static_cast<char *>(block) - 16);
}
#endif

static void *used(void *block, size_t size, size_t alignment) {
    CHECK(opaque(block) != nullptr && reinterpret_cast<uintptr_t>(block) % alignment == 0);
    return opaque(memset(block, 1, size));
}

#define TYPED(call, alignment) used(static_cast<node *>(call), size, alignment)

static void functions(size_t size) {
    void *block = nullptr;
    free(TYPED(malloc(size), 8));
    free(TYPED(calloc(size, 1), 8));
    free(TYPED(realloc(TYPED(realloc(opaque(nullptr), size), 8), 2 * size), 8));
    free(TYPED(reallocarray(TYPED(reallocarray(opaque(nullptr), size, 1), 8), size, 2), 8));
    free(TYPED(reallocf(TYPED(reallocf(opaque(nullptr), size), 8), 2 * size), 8));
    free(TYPED(aligned_alloc(128, size), 128));
    free(TYPED(memalign(128, size), 128));
    free(TYPED(valloc(size), 4096));
    free(TYPED(pvalloc(size), 4096));
    CHECK(posix_memalign(&block, 256, size) == 0);
    free(TYPED(block, 256));
}

#define OPERATORS(NEW, DELETE) \
    DELETE(TYPED(NEW(size), 8), size); \
    DELETE(TYPED(NEW(size, std::nothrow), 8)); \
    DELETE(TYPED(NEW(size, wide), 128), size, wide); \
    DELETE(TYPED(NEW(size, wide, std::nothrow), 128), wide); \
    DELETE(TYPED(NEW(size, hint{}), 8), size); \
    DELETE(TYPED(NEW(size, std::nothrow, hint{}), 8)); \
    DELETE(TYPED(NEW(size, wide, hint{}), 128), size, wide); \
    DELETE(TYPED(NEW(size, wide, std::nothrow, hint{}), 128), wide)

static void operators(size_t size) {
    OPERATORS(operator new, operator delete);
    OPERATORS(operator new[], operator delete[]);
    for (sized each : {sized_new(size), sized_new_hinted(size, hint{})}) {
        operator delete(used(each.block, size, 8), each.size);
    }
    for (sized each : {sized_new_aligned(size, wide), sized_new_both(size, wide, hint{})}) {
        operator delete(used(each.block, size, 128), each.size, wide);
    }
    CHECK(own_blocks == 0);
}

static void failures() {
    void *block = &block;
    CHECK(opaque(calloc(impossible, 8)) == nullptr && errno == ENOMEM);
    CHECK(opaque(reallocarray(opaque(nullptr), impossible, 8)) == nullptr);
    CHECK(opaque(pvalloc(impossible * 4)) == nullptr);
    CHECK(opaque(reallocf(opaque(malloc(8)), impossible)) == nullptr && errno == ENOMEM);
    CHECK(posix_memalign(&block, 24, 8) == EINVAL && block == &block);
    CHECK(posix_memalign(&block, 32, impossible) == ENOMEM && block == &block);
    CHECK(opaque(operator new[](impossible, std::nothrow)) == nullptr);
    try {
        opaque(operator new[](impossible));
        CHECK(false);
    } catch (const std::bad_alloc &) {
    }
}

static bool near(void *a, void *b) {
    return labs(static_cast<char *>(opaque(a)) - static_cast<char *>(opaque(b))) < 1 << 23;
}

static void types_lie_apart() {
    CHECK(near(new node, malloc(sizeof(node))) && near(new numbers, calloc(1, sizeof(numbers))));
    CHECK(!near(new node, new numbers) && !near(new node[2], new numbers[2]));
    CHECK(!near(new node, strdup(static_cast<char *>(memset(calloc(1, 200), 'a', 127)))));
}

static long merged_blocks() {
    static char text[16384];
    FILE *stream = fmemopen(text, sizeof(text), "w");
    CHECK(malloc_info(0, stream) == 0 && fclose(stream) == 0);
    return strtol(strchr(strstr(text, "partitions_merged="), '"') + 1, nullptr, 10);
}

static void *reserve;
static long merged_before;

static void block_from_a_handler_is_counted() {
    const rlimit limit = {200 << 20, 200 << 20};
    reserve = opaque(malloc(64 << 20));
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    std::set_new_handler([] {
        free(reserve);
        reserve = nullptr;
        merged_before = merged_blocks();
    });
    while (opaque(reserve) != nullptr) {
        CHECK(opaque(new (std::nothrow) node[100]) != nullptr);
    }
    CHECK(merged_blocks() == merged_before + 1);
}

int main(int, char **arguments) {
    if (strcmp(arguments[1], "apart") == 0) {
        types_lie_apart();
    } else if (strcmp(arguments[1], "handler") == 0) {
        block_from_a_handler_is_counted();
    } else if (strcmp(arguments[1], "wrong_size") == 0) {
        operator delete(opaque(new node), 1000);
    } else {
        for (size_t size = 1; size < 400000; size += 1 + size / 3) {
            functions(size);
            operators(size);
        }
        if (strcmp(arguments[1], "all") == 0) {
            failures();
        }
    }
}
