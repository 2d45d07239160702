// The cost of a secret beside libsodium's guarded memory: median nanoseconds, in alternating
// batches.
#include <h_malloc.h>

#include <sodium.h>
#include <time.h>

enum { BATCHES = 201, CALLS = 200, SIZE = 32, READS = 10 };

static struct h_secret *secret;
static volatile char *guarded;

static int read_byte(const void *data, size_t size, void *unused) {
    (void)unused;
    return ((const volatile char *)data)[size - 1];
}

static int write_byte(void *data, size_t size, void *unused) {
    (void)unused;
    ((volatile char *)data)[size - 1] = 1;
    return 0;
}

static void our_life(void) {
    h_secret_free(h_secret_new(SIZE));
}

static void their_life(void) {
    void *block = sodium_malloc(SIZE);
    sodium_mprotect_noaccess(block);
    sodium_free(block);
}

static void our_read(void) {
    h_secret_read(secret, read_byte, NULL);
}

static void their_read(void) {
    sodium_mprotect_readonly((void *)guarded);
    read_byte((void *)guarded, SIZE, NULL);
    sodium_mprotect_noaccess((void *)guarded);
}

static void our_write(void) {
    h_secret_write(secret, write_byte, NULL);
}

static void their_write(void) {
    sodium_mprotect_readwrite((void *)guarded);
    write_byte((void *)guarded, SIZE, NULL);
    sodium_mprotect_noaccess((void *)guarded);
}

// A key that is made, written once, read ten times and freed.
static void our_use(void) {
    struct h_secret *kept = secret;
    secret = h_secret_new(SIZE);
    our_write();
    for (int i = 0; i < READS; i++) {
        our_read();
    }
    h_secret_free(secret);
    secret = kept;
}

// libsodium's memory starts writable, so its first write needs no call to open it.
static void their_use(void) {
    volatile char *kept = guarded;
    guarded = sodium_malloc(SIZE);
    write_byte((void *)guarded, SIZE, NULL);
    sodium_mprotect_noaccess((void *)guarded);
    for (int i = 0; i < READS; i++) {
        their_read();
    }
    sodium_free((void *)guarded);
    guarded = kept;
}

static double time_batch(void (*operation)(void)) {
    struct timespec start;
    struct timespec end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (int i = 0; i < CALLS; i++) {
        operation();
    }
    clock_gettime(CLOCK_MONOTONIC, &end);
    return ((double)(end.tv_sec - start.tv_sec) * 1e9 + (double)(end.tv_nsec - start.tv_nsec)) /
           CALLS;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void compare(const char *name, void (*ours)(void), void (*theirs)(void)) {
    double series[3][BATCHES];
    for (int i = 0; i < BATCHES; i++) {
        series[0][i] = time_batch(ours);
        series[1][i] = time_batch(theirs);
        series[2][i] = series[0][i] / series[1][i];
    }
    for (int i = 0; i < 3; i++) {
        qsort(series[i], BATCHES, sizeof(double), ascending);
    }
    printf("%s,%.0f,%.0f,%.2f\n", name, series[0][BATCHES / 2], series[1][BATCHES / 2],
           series[2][BATCHES / 2]);
}

int main(void) {
    if (sodium_init() < 0) {
        return 1;
    }
    secret = h_secret_new(SIZE);
    guarded = sodium_malloc(SIZE);
    if (secret == NULL || guarded == NULL) {
        return 1;
    }
    compare("create and free", our_life, their_life);
    compare("read", our_read, their_read);
    compare("write", our_write, their_write);
    compare("life with 10 reads", our_use, their_use);
    return 0;
}
