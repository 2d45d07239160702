// Programs that handle their blocks' pages themselves. None of it may reach the next owner.
#include "test/harness.h"

#include "platform/syscall.h"

#include <fcntl.h>
#include <sys/uio.h>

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

// Whole slots, each changed like its neighbours, leave no boundary between them.
TEST(neighbours_locked_alike_come_back_plain, .sizes = {4096, 8192, 32768}, .options = "sample=0") {
    REQUIRE_NATIVE();
    REQUIRE(size < LARGEST_SLOT && size >= page_size(), "not a small block of whole pages");
    char *blocks[30];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = h_valloc(size);
        CHECK(mlock(blocks[i], h_malloc_usable_size(blocks[i])) == 0);
    }
    for (size_t i = 0; i < COUNT(blocks); i++) {
        h_free(opaque(blocks[i]));
        CHECK(!has_mapping_flag(blocks[i], "lo"));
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

TEST(pipe_keeps_what_was_spliced_from_a_freed_block, .sizes = {200000, 3 * MIB}) {
    REQUIRE_NATIVE();
    int ends[2];
    char seen[8192];
    CHECK(pipe(ends) == 0);
    for (size_t round = 0; round < 8; round++) {
        char *block = memset(must_allocate(size), 'a', size);
        CHECK(vmsplice(ends[1], &(struct iovec){block + 5000, sizeof(seen)}, 1, 0) == sizeof(seen));
        h_free(block);
        h_free(opaque(memset(must_allocate(size), 'b', size)));
        CHECK(read(ends[0], seen, sizeof(seen)) == sizeof(seen) &&
              all_bytes(seen, sizeof(seen), 'a'));
    }
}
