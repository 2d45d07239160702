// An over-read leaks a key from malloc, and fails to leak one from a secret.
//
//     cc -Iinclude docs/examples/over_read.c -Lout -lhardened_malloc -Wl,-rpath,out && ./a.out
#include <h_malloc.h>

#include <stdint.h>
#include <string.h>
#include <unistd.h>

#define KEY "correct horse battery staple"

// The bug at its worst: the attacker chooses where the reply starts. It goes out through write,
// which fails on a guard page, so guessing costs nothing.
static int leaks(uintptr_t from, size_t length) {
    int wire[2];
    char reply[sizeof(KEY)];
    int leaked = 0;
    if (pipe(wire) != 0) {
        exit(1);
    }
    for (uintptr_t at = from; at < from + length && !leaked; at += 16) {
        leaked = write(wire[1], (void *)at, sizeof(reply)) == sizeof(reply) &&
                 read(wire[0], reply, sizeof(reply)) > 0 && memcmp(reply, KEY, sizeof(KEY)) == 0;
    }
    close(wire[0]);
    close(wire[1]);
    return leaked;
}

// Tells the attacker the exact address, too.
static int store_key(void *data, size_t size, void *address) {
    *(void **)address = memcpy(data, KEY, size);
    return 0;
}

int main(void) {
    enum { REACH = 1 << 18 };
    void *address;
    char *request = malloc(sizeof(KEY));
    char *key = malloc(sizeof(KEY));
    struct h_secret *secret = h_secret_new(sizeof(KEY));
    if (request == NULL || key == NULL || secret == NULL) {
        perror("over_read");
        exit(1);
    }

    store_key(key, sizeof(KEY), &address);
    printf("malloc: %s\n",
           leaks((uintptr_t)request - REACH, (size_t)2 * REACH) ? "leaked" : "safe");

    h_secret_write(secret, store_key, &address);
    printf("secret: %s\n",
           leaks((uintptr_t)address - REACH, (size_t)2 * REACH) ? "leaked" : "safe");

    h_secret_free(secret);
    free(key);
    free(request);
    return 0;
}
