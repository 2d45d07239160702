// Plays the attacker of a use after free: frees an object that holds a function pointer, and then
// allocates and frees buffers of its size until one lands on it. Prints the median number of tries,
// or "never" if none of a few victims was hit in the number given.
#include "check.h"

#include <algorithm>
#include <cstring>

struct session {
    void (*on_close)();
    char name[56];
};

static size_t tries_to_hit(size_t limit) {
    session *victim = static_cast<session *>(opaque(new session{abort, "victim"}));
    delete static_cast<session *>(opaque(victim));
    size_t tries = 0;
    for (bool hit = false; !hit && tries < limit; tries++) {
        char *buffer = static_cast<char *>(malloc(sizeof(char) * 64));
        hit = opaque(memset(buffer, 'A', sizeof(session))) == victim;
        free(buffer);
    }
    return tries;
}

int main(int, char **arguments) {
    size_t limit = strtoul(arguments[1], nullptr, 10);
    size_t tries[21];
    for (size_t &each : tries) {
        each = tries_to_hit(limit);
    }
    std::sort(tries, tries + 21);
    if (tries[0] == limit) {
        puts("never");
    } else {
        printf("%zu\n", tries[10]);
    }
}
