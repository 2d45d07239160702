// operators CASE: the C++ side of the library. Also built as a plugin, whose entry is `failures`.
#include "check.h"

#include <cstdint>
#include <cstring>
#include <h_malloc.h>
#include <new>
#include <string>

static volatile size_t impossible = SIZE_MAX / 4;
static int handler_calls;

template <typename Allocate, typename Release>
static void pair(size_t size, size_t alignment, Allocate allocate, Release release) {
    void *block = opaque(allocate());
    CHECK(block != nullptr && reinterpret_cast<uintptr_t>(block) % alignment == 0);
    release(memset(block, 1, size));
    release(nullptr);
}

#define ALL_FORMS(NEW, DELETE) \
    pair( \
        n, 16, [&] { return NEW(n); }, [&](void *p) { DELETE(p); }); \
    pair( \
        n, 16, [&] { return NEW(n); }, [&](void *p) { DELETE(p, n); }); \
    pair( \
        n, 16, [&] { return NEW(n, std::nothrow); }, [&](void *p) { DELETE(p, std::nothrow); }); \
    pair( \
        n, a, [&] { return NEW(n, al); }, [&](void *p) { DELETE(p, al); }); \
    pair( \
        n, a, [&] { return NEW(n, al); }, [&](void *p) { DELETE(p, n, al); }); \
    pair( \
        n, a, [&] { return NEW(n, al, std::nothrow); }, \
        [&](void *p) { DELETE(p, al, std::nothrow); })

static void all_twenty() {
    for (size_t n = 0; n < 400000; n += 1 + n / 9) {
        for (size_t a = 1; a <= 16384; a *= 4) {
            auto al = static_cast<std::align_val_t>(a);
            ALL_FORMS(operator new, operator delete);
            ALL_FORMS(operator new[], operator delete[]);
        }
    }
}

template <typename Allocate> static bool throws(Allocate allocate) {
    try {
        opaque(allocate());
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

extern "C" void failures() {
    auto al = static_cast<std::align_val_t>(64);
    CHECK(throws([] { return operator new(impossible); }));
    CHECK(throws([] { return operator new[](impossible); }));
    CHECK(throws([&] { return operator new(impossible, al); }));
    CHECK(throws([&] { return operator new[](impossible, al); }));
    CHECK(opaque(operator new(impossible, std::nothrow)) == nullptr);

    std::set_new_handler([] {
        if (++handler_calls == 3) {
            std::set_new_handler(nullptr);
        }
    });
    CHECK(throws([] { return operator new(impossible); }) && handler_calls == 3);

    std::set_new_handler([] {
        handler_calls++;
        throw std::bad_alloc();
    });
    CHECK(opaque(operator new[](impossible, std::nothrow)) == nullptr);
    CHECK(opaque(operator new(impossible, al, std::nothrow)) == nullptr && handler_calls == 5);
    std::set_new_handler(nullptr);
}

#ifndef PLUGIN
static int throw_address(const void *data, size_t, void *) {
    throw data;
}

static int catch_inside(const void *data, size_t, void *secret) {
    try {
        h_secret_read(static_cast<h_secret *>(secret), throw_address, nullptr);
    } catch (const void *) {
        (void)*static_cast<const volatile char *>(data); // The outer access is still open.
        puts("inner access closed alone");
        fflush(stdout);
        throw;
    }
    return 0;
}

static void exception_through_secret() {
    h_secret *secret = h_secret_new(32);
    try {
        h_secret_read(secret, catch_inside, secret);
    } catch (const void *data) {
        h_secret_write(
            secret, [](void *, size_t, void *) { return 0; }, nullptr);
        puts("about to fault");
        fflush(stdout);
        (void)*static_cast<const volatile char *>(data);
    }
}

int main(int, char **arguments) {
    std::string name = arguments[1];
    if (name == "all") {
        all_twenty();
    } else if (name == "failures") {
        failures();
    } else if (name == "wrong_size") {
        operator delete(opaque(operator new(10)), 1000);
    } else if (name == "wrong_array_size") {
        operator delete[](opaque(operator new[](1 << 20)), 1 << 22);
    } else if (name == "new_then_free") {
        free(opaque(operator new(10)));
    } else if (name == "malloc_then_delete") {
        operator delete(opaque(malloc(1 << 20)));
    } else if (name == "array_then_single") {
        operator delete(opaque(operator new[](10)));
    } else {
        CHECK(name == "secret");
        exception_through_secret();
    }
}
#endif
