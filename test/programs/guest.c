// guest CASE [LIBRARY]: correct programs that look closely at their process.
#include "check.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int read_segments(struct dl_phdr_info *module, size_t size, void *unused) {
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &module->dlpi_phdr[i];
        for (size_t at = 0; part->p_type == PT_LOAD && at < part->p_memsz; at += 512) {
            (void)((volatile char *)(module->dlpi_addr + part->p_vaddr))[at];
        }
    }
    return unused != NULL;
}

// What a program could tell us by, apart from our file.
static void print_traces(void) {
    pthread_key_t key;
    struct sigaction action;
    size_t keys = 0;
    size_t nameless = 0;
    char line[500];
    free(opaque(malloc(100)));
    while (pthread_key_create(&key, NULL) == 0) {
        keys++;
    }
    for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof(line), maps) != NULL;) {
        nameless += strchr(line, '/') == NULL && strtoul(line, NULL, 16) >> 40 < 0x50;
    }
    CHECK(sigaction(SIGSEGV, NULL, &action) == 0);
    printf("%zu %zu %d %zu %d\n", keys, nameless, action.sa_handler == SIG_DFL,
           malloc_usable_size(malloc(130)), aligned_alloc(24, 48) != NULL);
}

static void use_a_secret(void) {
    void *(*create)(size_t) = dlsym(RTLD_DEFAULT, "h_secret_new");
    size_t (*measure)(void *) = dlsym(RTLD_DEFAULT, "h_secret_size");
    void *secret = create(33);
    CHECK(secret != NULL && measure(secret) == 33);
}

static sem_t inside_loader;

static int stay_inside(struct dl_phdr_info *module, size_t size, void *unused) {
    sem_post(&inside_loader);
    pause();
    return 0;
}

static void *hold_loader_lock(void *unused) {
    dl_iterate_phdr(stay_inside, NULL);
    return unused;
}

static void fork_beside_the_loader(const char *library) {
    void (*fail_quietly)(void) = dlsym(dlopen(library, RTLD_NOW), "failures");
    pthread_t thread;
    int status;
    CHECK(sem_init(&inside_loader, 0, 0) == 0);
    CHECK(pthread_create(&thread, NULL, hold_loader_lock, NULL) == 0 &&
          sem_wait(&inside_loader) == 0);
    if (fork() == 0) {
        alarm(20);
        fail_quietly();
        _exit(0);
    }
    CHECK(wait(&status) > 0);
    _exit(status != 0);
}

static void churn(void) {
    static void *_Atomic shared[64];
    for (size_t i = 0; i < 100000; i++) {
        free(__atomic_exchange_n((void **)&shared[i % 64], malloc(16 << i % 9), __ATOMIC_ACQ_REL));
    }
}

int main(int count, char **arguments) {
    if (strcmp(arguments[1], "scan") == 0) {
        dl_iterate_phdr(read_segments, NULL);
    } else if (strcmp(arguments[1], "traces") == 0) {
        print_traces();
    } else if (strcmp(arguments[1], "secret") == 0) {
        use_a_secret();
    } else if (strcmp(arguments[1], "loader") == 0) {
        fork_beside_the_loader(arguments[2]);
    } else {
        void *library = dlmopen(LM_ID_NEWLM, arguments[2], RTLD_NOW);
        CHECK(library != NULL);
        ((void (*)(void (*)(void)))dlsym(library, "in_namespace"))(churn);
    }
    return 0;
}
