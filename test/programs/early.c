// A library that takes -z initfirst. Its fork handlers come before the allocator's, and it
// allocates before libc has started.
#include "check.h"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void allocate(void) {
    for (size_t size = 10; size < 1000000; size *= 10) {
        free(opaque(malloc(size)));
    }
}

static void prepare(void) {
    pthread_mutex_lock(&mutex);
    allocate();
}

static void resume(void) {
    allocate();
    pthread_mutex_unlock(&mutex);
}

__attribute__((constructor)) static void run_first(void) {
    CHECK(pthread_atfork(prepare, resume, resume) == 0);
    allocate();
}

static void *allocate_for_good(void *under_mutex) {
    for (;;) {
        if (under_mutex != NULL) {
            prepare();
            resume();
            usleep(50);
        } else {
            allocate();
        }
    }
}

__attribute__((destructor)) static void fork_last(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, allocate_for_good, &mutex) == 0);
    CHECK(pthread_create(&thread, NULL, allocate_for_good, NULL) == 0);
    for (int i = 0; i < FORKS; i++) {
        int status;
        if (fork() == 0) {
            _exit(0);
        }
        CHECK(wait(&status) > 0 && status == 0);
    }
}
