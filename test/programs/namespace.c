// Opened with dlmopen by guest.c. Its libc has keys and threads of its own.
#include "check.h"

#include <pthread.h>
#include <string.h>

static pthread_key_t key;

static void *call_host(void *host) {
    char *text = strdup("text");
    CHECK(pthread_getspecific(key) == NULL && pthread_setspecific(key, text) == 0);
    ((void (*)(void))host)();
    CHECK(pthread_getspecific(key) == text);
    return NULL;
}

void in_namespace(void (*host)(void)) {
    pthread_t thread;
    CHECK(pthread_key_create(&key, NULL) == 0);
    CHECK(pthread_create(&thread, NULL, call_host, (void *)host) == 0);
    call_host((void *)host);
    CHECK(pthread_join(thread, NULL) == 0);
}
