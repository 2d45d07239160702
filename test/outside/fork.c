// G17: fork beside libc's locks, and from signal handlers.
#include "test/harness.h"

#include <stdatomic.h>
#include <sys/time.h>
#include <sys/wait.h>

static atomic_bool stop;

static void *repeat(void *step) {
    while (!stop) {
        ((void (*)(void))step)();
        usleep(20);
    }
    return NULL;
}

static void allocate_each_kind(void *unused) {
    (void)unused;
    for (size_t size = 16; size < MIB; size *= 4) {
        h_free(memset(must_allocate(size), 1, 16));
    }
}

static void fork_beside(void (*first)(void), void (*second)(void)) {
    pthread_t threads[2];
    CHECK(pthread_create(&threads[0], NULL, repeat, (void *)first) == 0);
    CHECK(pthread_create(&threads[1], NULL, repeat, (void *)second) == 0);
    for (size_t i = 0; i < (emulated() ? 5 : 100); i++) {
        CHECK(in_child(allocate_each_kind, NULL) == 0);
    }
    stop = true;
    CHECK(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
}

static FILE *stream;

static void allocate_under_a_stream_lock(void) {
    flockfile(stream);
    usleep(200);
    allocate_each_kind(NULL);
    funlockfile(stream);
}

static void flush_all(void) {
    (void)fflush(NULL);
}

// fflush holds the list of streams, which fork takes after the handlers, and waits for the stream.
TEST(fork_beside_stdio) {
    CHECK((stream = tmpfile()) != NULL);
    fork_beside(allocate_under_a_stream_lock, flush_all);
}

static volatile sig_atomic_t in_the_child;
static volatile sig_atomic_t children;

static void fork_now(int signal_number) {
    (void)signal_number;
    int saved_errno = errno;
    int status;
    pid_t child = fork();
    in_the_child = child == 0;
    CHECK(child == 0 || (waitpid(child, &status, 0) == child && status == 0));
    children++;
    errno = saved_errno;
}

static void churn_blocks(size_t size) {
    static _Thread_local size_t *blocks[512];
    static _Thread_local size_t step;
    size_t **block = &blocks[step % COUNT(blocks)];
    CHECK(*block == NULL || **block == step - COUNT(blocks));
    h_free(*block);
    *block = (size_t *)must_allocate(size);
    CHECK(!CONFIG_ZERO_ON_FREE || **block == 0);
    **block = step++;
}

static void *churn_beside(void *size) {
    while (!stop) {
        churn_blocks((size_t)size);
    }
    return NULL;
}

// Each child returns from the handler into the call that was interrupted, and goes on.
static void fork_from_a_timer(size_t size, size_t threads) {
    REQUIRE_NATIVE();
    sigset_t timer;
    CHECK(sigemptyset(&timer) == 0 && sigaddset(&timer, SIGALRM) == 0);
    CHECK(pthread_sigmask(SIG_BLOCK, &timer, NULL) == 0);
    for (pthread_t thread; threads > 0; threads--) {
        CHECK(pthread_create(&thread, NULL, churn_beside, (void *)size) == 0);
    }
    CHECK(signal(SIGALRM, fork_now) != SIG_ERR && pthread_sigmask(SIG_UNBLOCK, &timer, NULL) == 0);
    for (uint64_t seed = 1; children < (getenv("TEST_QUICK") != NULL ? 20 : 60) && !in_the_child;) {
        sig_atomic_t before = children;
        struct itimerval once = {.it_value.tv_usec = 50 + (long)(next_random(&seed) % 300)};
        CHECK(setitimer(ITIMER_REAL, &once, NULL) == 0);
        while (children == before) {
            churn_blocks(size);
        }
    }
    for (size_t step = 0; step < 20 + 400000 / size; step++) {
        churn_blocks(size);
    }
    _exit(0);
}

TEST(fork_in_a_signal_handler, .sizes = {40, 3000, 40000, 200000}, .young_heap = true) {
    fork_from_a_timer(size, 0);
}

TEST(fork_in_a_signal_handler_among_threads, .sizes = {40, 3000, 200000}, .young_heap = true) {
    fork_from_a_timer(size, 1);
}

static pthread_barrier_t all_have_heaps;

static void *use_a_heap_and_stay(void *unused) {
    free_many(allocate_many(30000, 100), 30000);
    pthread_barrier_wait(&all_have_heaps);
    pause();
    return unused;
}

static void next_generation(void *number) {
    static size_t early_bytes;
    CHECK(pthread_barrier_init(&all_have_heaps, NULL, 3) == 0);
    for (size_t i = 0; i < 2; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, use_a_heap_and_stay, NULL) == 0);
    }
    pthread_barrier_wait(&all_have_heaps);
    size_t bytes = statistic("held:", "slab_bytes") - statistic("held:", "cached_bytes");
    early_bytes = (size_t)number == 5 ? bytes : early_bytes;
    if ((size_t)number < (getenv("TEST_QUICK") != NULL ? 15 : 30)) {
        CHECK(in_child(next_generation, (char *)number + 1) == 0);
    } else {
        CHECK(bytes < 2 * early_bytes + MIB);
    }
}

TEST(generations_of_children_reuse_the_lost_heaps, .young_heap = true) {
    REQUIRE_NATIVE();
    next_generation(NULL);
}
