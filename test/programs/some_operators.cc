// Replaces only some of the operators. The standard has the others call these.
#include "check.h"

#include <new>

// With ONLY_OPERATORS this is a library, and with ONLY_MAIN the program that is linked with it.
extern int news;
extern int deletes;

#ifndef ONLY_MAIN
int news;
int deletes;

// With both replaced, blocks carry a header that only the program's delete knows about.
static const size_t header = OWN_NEW && OWN_DELETE ? 16 : 0;

#if OWN_NEW
void *operator new(size_t size) {
    if (size == 12345) {
        throw std::bad_alloc();
    }
    news++;
    return static_cast<char *>(malloc(size + 100)) + header;
}
#endif

#if OWN_DELETE
void operator delete(void *block) noexcept {
    deletes++;
    free(static_cast<char *>(block) - header);
}
#endif
#endif

#ifndef ONLY_OPERATORS
int main() {
    news = deletes = 0;
    operator delete(opaque(operator new(40)), 40);
    operator delete[](opaque(operator new[](40)));
    operator delete[](opaque(operator new[](40, std::nothrow)), 40);
    operator delete(opaque(operator new(40, std::nothrow)), std::nothrow);
    auto al = static_cast<std::align_val_t>(256);
    operator delete(opaque(operator new(40, al)), 40, al);
    CHECK(news == 4 * OWN_NEW && deletes == 4 * OWN_DELETE);
    CHECK(!OWN_NEW || opaque(operator new[](12345, std::nothrow)) == nullptr);
}
#endif
