// Seccomp filters, installed after start and before exec.
#include "test/harness.h"

#include <sys/prctl.h>
#include <sys/syscall.h>

// The kernel's interface, spelt out because musl-gcc has no kernel headers.
struct instruction {
    uint16_t code;
    uint8_t if_true;
    uint8_t if_false;
    uint32_t operand;
};
enum { LOAD = 0x20, IF_EQUAL = 0x15, IF_ABOVE = 0x25, IF_ANY_BIT = 0x45, RETURN = 0x06 };
#define KILL 0x80000000U
#define ALLOW 0x7fff0000U
#define REFUSE(error) (0x00050000U | (error))
#define ARGUMENT(number) (16 + 8 * (number))

static struct instruction filter[100];
static uint16_t filter_length;

static void add(uint16_t code, uint8_t if_false, uint32_t operand) {
    filter[filter_length++] = (struct instruction){code, 0, if_false, operand};
}

static void answer(uint32_t call, uint32_t action) {
    add(LOAD, 0, 0);
    add(IF_EQUAL, 1, call);
    add(RETURN, 0, action);
}

static void answer_if(uint32_t call, uint32_t argument, uint16_t test, uint32_t value,
                      uint32_t action) {
    add(LOAD, 0, 0);
    add(IF_EQUAL, 3, call);
    add(LOAD, 0, ARGUMENT(argument));
    add(test, 1, value);
    add(RETURN, 0, action);
}

static void install(uint32_t otherwise) {
    REQUIRE_NATIVE();
    add(RETURN, 0, otherwise);
    struct {
        uint16_t length;
        struct instruction *instructions;
    } program = {filter_length, filter};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, 2, &program) == 0);
}

static void work(void) {
    static char *blocks[20000];
    for (size_t round = 0; round < 3; round++) {
        for (size_t size = 100; size < 4 * MIB; size *= 6) {
            size_t count = 2000000 / size + 2 < COUNT(blocks) ? 2000000 / size + 2 : COUNT(blocks);
            for (size_t i = 0; i < count; i++) {
                blocks[i] = opaque(h_calloc(1, size));
                CHECK(blocks[i] != NULL && all_bytes(blocks[i], size, 0));
                memset(blocks[i], 1, size);
            }
            blocks[0] = h_realloc(blocks[0], 20 * size);
            CHECK(blocks[0] != NULL && all_bytes(blocks[0], size, 1));
            free_many(blocks, count);
        }
        h_free(h_valloc(100));
        h_malloc_trim(0);
    }
    for (size_t i = 0; i < 200000; i++) {
        h_free(must_allocate(30));
    }
}

static void allow_only_the_listed_calls(bool with_getrandom) {
    static const uint32_t calls[] = {SYS_mmap,    SYS_munmap, SYS_mprotect, SYS_mremap,
                                     SYS_madvise, SYS_futex,  SYS_write,    SYS_exit_group};
    for (size_t i = 0; i < COUNT(calls); i++) {
        answer(calls[i], ALLOW);
    }
    answer(SYS_prctl, CONFIG_LABEL_MEMORY ? ALLOW : KILL);
    answer(SYS_getrandom, with_getrandom ? ALLOW : KILL);
    install(KILL);
}

TEST(filter_allows_only_the_listed_calls) {
    allow_only_the_listed_calls(true);
    work();
    _exit(0);
}

TEST(filter_with_sampling, .options = "sample=50") {
    allow_only_the_listed_calls(true);
    work();
    _exit(0);
}

TEST(filter_kills_getrandom, .options = "reseed=0") {
    allow_only_the_listed_calls(false);
    work();
    _exit(0);
}

// The heap already has markers, which can then be neither installed nor removed.
TEST(filter_refuses_unusual_flags_and_advice) {
    work();
    char **blocks = allocate_many(8000, 2000);
    answer_if(SYS_mmap, 3, IF_ANY_BIT, ~(uint32_t)(MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED),
              REFUSE(EINVAL));
    answer_if(SYS_madvise, 2, IF_ABOVE, MADV_DONTNEED, REFUSE(EINVAL));
    answer(SYS_read, ALLOW);
    faults(blocks);
    allow_only_the_listed_calls(true);
    work();
    free_many(blocks, 8000);
    CHECK(faults(blocks[1000]) || faults(blocks[2000]) || faults(blocks[3000]));
    _exit(0);
}

TEST(filter_refuses_mremap, .sizes = {EPERM, ENOSYS, EACCES, EINVAL}) {
    work();
    answer(SYS_mremap, REFUSE((uint32_t)size));
    install(ALLOW);
    work();
}

TEST(filter_refuses_to_conceal, .message = "the kernel refused to conceal memory") {
    answer_if(SYS_madvise, 2, IF_EQUAL, MADV_DONTDUMP, REFUSE(EPERM));
    install(ALLOW);
    CHECK(h_malloc_conceal(100) != NULL && statistic("thinned:", "not_concealed") == 1);
}

TEST(freeing_a_page_aligned_block_only_asks_about_its_pages, .options = "sample=0") {
    REQUIRE(CONFIG_SLAB_CANARY && !tagged(), "the slot has no page for a canary");
    answer(SYS_mprotect, KILL);
    answer_if(SYS_madvise, 2, IF_EQUAL, MADV_DOFORK, KILL);
    install(ALLOW);
    for (size_t i = 0; i < 200; i++) {
        h_free(opaque(h_valloc(page_size() << i % 5 / 4)));
    }
}

TEST(filter_refuses_getrandom) {
    answer(SYS_getrandom, REFUSE(EPERM));
    install(ALLOW);
    work();
    CHECK(!CONFIG_SLOT_RANDOMIZE || statistic("in force:", "getrandom") == 0);
}

TEST(work_and_print_an_address, .helper = true) {
    work();
    printf("%lx %zu", (unsigned long)address(must_allocate(100)), statistic("in force:", "mseal"));
}

TEST(filter_before_exec_kills_new_calls) {
    enum { LAST_CALL_OF_LINUX_5_9 = 439 };
    answer(SYS_getrandom, REFUSE(ENOSYS));
    add(IF_ABOVE, 1, LAST_CALL_OF_LINUX_5_9);
    add(RETURN, 0, KILL);
    install(ALLOW);
    char first[300];
    char second[300];
    CHECK(run_helper("work_and_print_an_address", 0, NULL, first, sizeof(first)) == 0);
    CHECK(run_helper("work_and_print_an_address", 0, NULL, second, sizeof(second)) == 0);
    CHECK(strcmp(first, second) != 0 && strcmp(first + strlen(first) - 2, " 0") == 0);
    CHECK(warned_of_no_key == CONFIG_SEAL_METADATA);
}
