// A C++ plugin, and with HOST the program that opens it with RTLD_DEEPBIND and trades objects.
#include "check.h"

#include <dlfcn.h>

struct alignas(64) Wide {
    char bytes[64];
};

struct Goods {
    int *single = new int;
    char *array = new char[100];
    Wide *wide = new Wide;
};

static void consume(Goods *goods) {
    delete goods->single;
    delete[] goods->array;
    delete goods->wide;
    delete goods;
}

#ifdef HOST
int main(int, char **arguments) {
    void *plugin = dlopen(arguments[1], RTLD_NOW | RTLD_DEEPBIND);
    CHECK(plugin != nullptr);
    consume(reinterpret_cast<Goods *(*)(Goods *)>(dlsym(plugin, "trade"))(new Goods));
}
#else
extern "C" Goods *trade(Goods *goods) {
    consume(goods);
    return new Goods;
}
#endif
