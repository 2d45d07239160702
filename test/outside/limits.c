// Resource limits, locked memory, and programs that handle their blocks' pages themselves.
#include "test/harness.h"

#include "platform/syscall.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

static void set_limit(int resource, size_t bytes) {
    CHECK(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

static void *allocate_a_little(void *unused) {
    h_free(must_allocate(100));
    h_free(must_allocate(MIB));
    return unused;
}

// Allocates until that fails, frees it all, and returns how many bytes it got.
static size_t exhaust(size_t size) {
    void **list = NULL;
    size_t total = 0;
    for (void **block; (block = h_malloc(size)) != NULL; total += size) {
        *block = list;
        list = block;
    }
    CHECK(errno == ENOMEM);
    while (list != NULL) {
        void **next = *list;
        h_free(list);
        list = next;
    }
    return total;
}

static void use_up_and_recover(void) {
    static const size_t sizes[] = {1000, MIB, 200, 200000, 12000, 20 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        CHECK(exhaust(sizes[i]) > 170 * MIB);
        in_threads(4, allocate_a_little, NULL);
    }
    for (size_t i = 0; i < 2000; i++) {
        h_free(must_allocate(20 * MIB));
    }
    // A narrow address space leaves no room to grow in place, and a move needs both lengths.
    CHECK(h_realloc(must_allocate(100 * MIB), (BUILD_ADDRESS_BITS == 47 ? 190 : 110) * MIB) !=
          NULL);
}

TEST(under_inherited_limit, .helper = true) {
    use_up_and_recover();
}

TEST(limit_before_start, .sizes = {RLIMIT_AS, RLIMIT_DATA}, .young_heap = true) {
    REQUIRE_NATIVE();
    char output[500];
    set_limit((int)size, 256 * MIB);
    int status = run_helper("under_inherited_limit", 0, NULL, output, sizeof(output));
    dprintf(STDERR_FILENO, "%s", output);
    CHECK(status == 0);
}

TEST(limit_in_mid_run, .sizes = {RLIMIT_AS, RLIMIT_DATA}, .young_heap = true) {
    REQUIRE_NATIVE();
    free_many(allocate_many(200000, 500), 200000);
    set_limit((int)size, 256 * MIB);
    in_threads(4, allocate_a_little, NULL);
    use_up_and_recover();
}

static void check_room_is_left(void) {
    in_threads(4, allocate_a_little, NULL);
    CHECK(count_mappings() < statistic("held:", "mappings") + 1000);
    int limit = open("/proc/sys/vm/max_map_count", O_RDONLY);
    char text[20] = "";
    CHECK(read(limit, text, sizeof(text) - 1) > 0 && close(limit) == 0);
    CHECK(count_mappings() < strtoul(text, NULL, 10) * 3 / 4);
    CHECK(!markers_in_use() || statistic("thinned:", "guards") == 0);
}

#define REQUIRE_LONG_RUN() \
    REQUIRE(getenv("TEST_LONG") != NULL, "takes gigabytes; make test-system runs it")

TEST(long_two_gibibytes_of_small_blocks) {
    REQUIRE_LONG_RUN();
    for (size_t i = 0; i < 2048 * MIB / 40; i++) {
        poke(must_allocate(40), 1);
    }
    check_room_is_left();
    CHECK(markers_in_use() || statistic("thinned:", "guards") > 0);
}

TEST(long_hundred_thousand_large_blocks) {
    REQUIRE_LONG_RUN();
    enum { BLOCKS = 100000 };
    char **blocks = allocate_many(BLOCKS, 140000);
    check_room_is_left();
    CHECK(in_child((void (*)(void *))h_free, blocks[0]) == 0);
    for (size_t i = 0; i < BLOCKS; i += 2) {
        poke(blocks[i], 1);
        CHECK(!markers_in_use() || (faults(blocks[i] - 1) && faults(blocks[i] + 160 * KIB)));
    }
    for (size_t i = BLOCKS; i > 0; i -= 2) {
        h_free(opaque(blocks[i - 2]));
        CHECK(faults(blocks[i - 2]) || (!markers_in_use() && peek(blocks[i - 2]) == 0));
    }
    check_room_is_left();
    for (size_t i = 0; i < BLOCKS; i += 2) {
        blocks[i] = must_allocate(140000);
        CHECK(peek(blocks[i]) == 0);
        blocks[i + 1] = i % 100 == 0 ? h_realloc(blocks[i + 1], 400000) : blocks[i + 1];
    }
    check_room_is_left();
    free_many(blocks, BLOCKS);
}

static void work_while_locked(size_t bytes) {
    for (size_t size = 24; size < 400000; size *= 5) {
        size_t count = bytes / size + 1;
        char **blocks = allocate_many(count, size);
        for (size_t i = 0; i < count; i++) {
            CHECK(!CONFIG_ZERO_ON_FREE || all_bytes(blocks[i], size, 0));
            memset(blocks[i], 1, size);
        }
        free_many(blocks, count);
        h_malloc_trim(0);
        CHECK(bytes < MIB || faults(blocks[count / 4]) || faults(blocks[count / 5]) ||
              faults(blocks[count / 6]) || faults(blocks[count / 7]) || faults(blocks[count / 8]));
        munmap(blocks, count * sizeof(*blocks));
    }
}

TEST(mlockall_in_a_grown_heap) {
    REQUIRE_NATIVE();
    work_while_locked(8 * MIB);
    char **earlier = allocate_many(20000, 900);
    REQUIRE(mlockall(MCL_CURRENT | MCL_FUTURE) == 0 && geteuid() == 0, "may not lock this much");
    free_many(earlier, 20000);
    CHECK(faults(earlier[2000]) || faults(earlier[4000]) || faults(earlier[6000]));
    work_while_locked(8 * MIB);
}

TEST(mlockall_in_a_small_daemon, .young_heap = true) {
    REQUIRE_NATIVE();
    REQUIRE(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}) == 0,
            "the limit is lower");
    CHECK(geteuid() != 0 || setuid(65534) == 0);
    work_while_locked(20000);
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    for (size_t round = 0; round < 20; round++) {
        work_while_locked(100000);
    }
    CHECK(exhaust(3000) > MIB);
    work_while_locked(20000);
}

static void tamper(char *pages, size_t length, size_t how) {
    static const int advice[] = {MADV_DONTFORK, MADV_WIPEONFORK, MADV_DONTDUMP, MADV_DONTNEED};
    if (how < COUNT(advice)) {
        CHECK(madvise(pages, length, advice[how]) == 0);
    } else if (how == COUNT(advice)) {
        CHECK(mlock(pages, length) == 0);
    } else {
        CHECK(mprotect(pages, length, how % 2 == 0 ? PROT_READ : PROT_NONE) == 0);
    }
}

static void use_and_free(void *block) {
    CHECK(peek(block) == 1);
    h_free(block);
}

TEST(tampered_blocks_come_back_plain, .sizes = {4096, 65536, MIB}) {
    REQUIRE_NATIVE();
    size = size > page_size() ? size : page_size();
    for (size_t round = 0; round < 14 * 10; round++) {
        char *block = opaque(h_valloc(size));
        CHECK(!CONFIG_ZERO_ON_FREE || all_bytes(block, size, 0));
        memset(block, 1, size);
        if (round % 11 == 0) {
            CHECK(in_child(use_and_free, block) == 0 && !has_mapping_flag(block, "dd"));
        }
        tamper(block, round % 2 == 0 ? size : page_size(), round / 2 % 7);
        h_free(opaque(block));
        CHECK(size <= LARGEST_SLOT || (faults(block) && status_value("VmLck:") == 0));
    }
}

// Growing a block in between must not make its pages pass for untouched.
TEST(tampered_blocks_come_back_plain_after_realloc, .sizes = {MIB + 1, 3 * MIB}) {
    REQUIRE_NATIVE();
    for (size_t round = 0; round < 6 * 2 * 3; round++) {
        char *block = must_allocate(MIB);
        CHECK(all_bytes(block, MIB, 0) && !has_mapping_flag(block, "dd"));
        memset(block, 1, MIB);
        CHECK(in_child(use_and_free, block) == 0);
        size_t how = round / 2 % 6;
        if (how < 5) {
            tamper(block, round % 2 == 0 ? MIB : page_size(), how);
        }
        block = h_realloc(block, size);
        CHECK(block != NULL);
        if (how == 5) {
            (void)madvise(block + page_size(), page_size(), ADVICE_GUARD_INSTALL);
        }
        h_free(block);
        CHECK(status_value("VmLck:") == 0);
    }
}

TEST(partly_protected_block_can_grow) {
    char *block = memset(h_valloc(MIB), 1, MIB);
    CHECK(mprotect(block, page_size(), PROT_READ) == 0);
    block = h_realloc(block, 9 * MIB);
    CHECK(block != NULL && all_bytes(block, MIB, 1));
    poke(block + 9 * MIB - 1, 1);
}

TEST(file_mapped_over_a_block_is_left_alone) {
    REQUIRE_NATIVE();
    int file = memfd_create("shared", 0);
    CHECK(ftruncate(file, MIB) == 0);
    char *view = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    memset(view, 9, MIB);
    for (size_t round = 0; round < 4; round++) {
        char *block = h_valloc(MIB);
        CHECK(all_bytes(block, MIB, 0));
        CHECK(mmap((void *)address(block), MIB, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                   file, 0) != MAP_FAILED);
        h_free(block);
    }
    CHECK(all_bytes(view, MIB, 9));
}

TEST(foreign_mappings_are_stepped_over, .sizes = {700, 200000}) {
    size_t length = 256 * MIB;
    char *wanted = (char *)(address(must_allocate(size)) / page_size() * page_size()) + 32 * MIB;
    char *theirs = mmap(wanted, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(theirs == wanted, "the address was not to be had");
    memset(theirs, 3, MIB);
    size_t count = 40 * MIB / size;
    char **blocks = allocate_many(count, size);
    for (size_t i = 0; i < count; i++) {
        CHECK(address(blocks[i]) - address(theirs) >= length);
    }
    free_many(blocks, count);
    for (size_t offset = 0; offset < MIB; offset += page_size()) {
        CHECK(h_malloc_object_size(theirs + offset) == SIZE_MAX);
        memcpy(theirs + offset, theirs + offset + 100, opaque_size(100));
    }
    CHECK(all_bytes(theirs, MIB, 3));
}
