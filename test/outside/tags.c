// Arm memory tagging.
#include "test/harness.h"

#include <setjmp.h>
#include <sys/auxv.h>
#include <sys/prctl.h>

enum { TAG_FAULT_ASYNC = 8, TAG_FAULT_SYNC = 9, TRIALS = 3000, STALE_REUSES = 4 };
#define TAG_SIZES .sizes = {15, 47, 1023}

static sigjmp_buf recovery;

static void note_fault(int signal_number, siginfo_t *info, void *context) {
    (void)signal_number;
    (void)context;
    siglongjmp(recovery, info->si_code);
}

static void require_tags(void) {
#ifdef __aarch64__
    REQUIRE(getauxval(AT_HWCAP2) & (1 << 18), "no memory tagging");
#else
    skip("no memory tagging");
#endif
    struct sigaction action = {.sa_sigaction = note_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
}

// The si_code of the fault that a write causes, or zero.
static int fault_of(char *pointer) {
    int code = sigsetjmp(recovery, 0);
    if (code == 0) {
        poke(pointer, peek(pointer));
        getppid(); // An asynchronous fault arrives on the way out of the kernel.
    }
    return code;
}

static unsigned tag(const char *pointer) {
    return (unsigned)((uintptr_t)pointer >> 56);
}

TEST(tags_stop_every_use_after_free, TAG_SIZES) {
    require_tags();
    size_t seen[16] = {0};
    for (size_t trial = 0; trial < TRIALS; trial++) {
        char *block = must_allocate(size);
        seen[tag(block)]++;
        CHECK(fault_of(block + size - 1) == 0);
        h_free(opaque(block));
        CHECK(fault_of(block + trial % size) == TAG_FAULT_SYNC);
    }
    for (unsigned value = 1; value < 16; value++) {
        CHECK(seen[0] == 0 && seen[value] > TRIALS / 15 / 3);
    }
}

TEST(tags_stop_every_linear_overflow, TAG_SIZES) {
    require_tags();
    char **blocks = allocate_many(TRIALS, size);
    for (size_t i = 0; i < TRIALS; i += 3) {
        h_free(blocks[i]);
        blocks[i] = must_allocate(size);
    }
    size_t by_tag = 0;
    for (size_t i = 0; i < TRIALS; i++) {
        int after = fault_of(blocks[i] + size + 1);
        int before = fault_of(blocks[i] - 1);
        CHECK(after != 0 && before != 0);
        by_tag += after == TAG_FAULT_SYNC && before == TAG_FAULT_SYNC;
    }
    CHECK(by_tag > TRIALS * 9 / 10); // The rest meet a guard.
}

// Frees the block, and allocates until its slot comes back.
static char *reuse(char *block, size_t size) {
    uintptr_t slot = address(block);
    do {
        h_free(opaque(block));
        block = must_allocate(size);
    } while (address(block) != slot);
    return block;
}

TEST(tags_keep_stale_pointers_faulting) {
    require_tags();
    for (size_t trial = 0; trial < 100; trial++) {
        char *stale = must_allocate(8000);
        char *block = stale;
        for (size_t reuses = 0; reuses < STALE_REUSES; reuses++) {
            block = reuse(block, 8000);
            CHECK(fault_of(stale) == TAG_FAULT_SYNC && fault_of(block) == 0);
        }
        h_free(block);
    }
}

TEST(tags_catch_double_free_after_reuse, ABORTS("double free")) {
    require_tags();
    char *stale = must_allocate(8000);
    reuse(stale, 8000);
    about_to_die();
    h_free(stale);
}

TEST(tags_are_checked_by_free, .sizes = {24, MIB}, ABORTS("double free")) {
    require_tags();
    about_to_die();
    h_free((void *)address(must_allocate(size)));
}

TEST(tags_can_be_asynchronous, .options = "mte=async") {
    require_tags();
    char *block = must_allocate(50);
    h_free(opaque(block));
    CHECK(fault_of(block) == TAG_FAULT_ASYNC);
}

TEST(tags_can_be_off, .options = "mte=off") {
    require_tags();
    CHECK(!tagged() && statistic("in force:", "memory_tags") == 0);
}
