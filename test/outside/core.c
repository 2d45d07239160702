// Real core dumps: their size, and what they give away.
#include "test/harness.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

// Runs `crash` in a child, in a folder of its own, and opens the dump.
static int dump_core(void (*crash)(void *), struct stat *status) {
    REQUIRE_NATIVE();
    char folder[] = "/tmp/hardened_malloc-core-XXXXXX";
    char pattern[200] = "";
    CHECK(read(open("/proc/sys/kernel/core_pattern", O_RDONLY), pattern, sizeof(pattern) - 1) > 0);
    REQUIRE(strpbrk(pattern, "|/@") == NULL, "this machine sends core dumps elsewhere");
    REQUIRE(setrlimit(RLIMIT_CORE, &(struct rlimit){1024 * MIB, 1024 * MIB}) == 0, "no core dumps");
    CHECK(mkdtemp(folder) != NULL && chdir(folder) == 0);
    CHECK(WCOREDUMP(in_child(crash, NULL)));
    DIR *entries = opendir(".");
    const struct dirent *entry;
    while ((entry = readdir(entries)) != NULL && entry->d_name[0] == '.') {
    }
    CHECK(entry != NULL);
    int core = open(entry->d_name, O_RDONLY);
    CHECK(fstat(core, status) == 0 && unlink(entry->d_name) == 0 && rmdir(folder) == 0);
    return core;
}

static void crash_with_32_mebibytes(void *unused) {
    (void)unused;
    for (size_t i = 0; i < 500; i++) {
        h_free(memset(must_allocate(MIB), 1, MIB));
    }
    for (size_t i = 0; i < 32 * KIB; i++) {
        memset(must_allocate(1000), 1, 1000);
    }
    abort();
}

// Guards between merged slabs are holes in the file.
TEST(core_dump_is_about_the_live_heap, .young_heap = true) {
    struct stat status;
    dump_core(crash_with_32_mebibytes, &status);
    CHECK((size_t)status.st_blocks * 512 < 48 * MIB && (size_t)status.st_size < 80 * MIB);
}

enum { MARK_LENGTH = 32 };

// Computed a byte at a time, so that it is whole only where it is written.
static int write_mark(void *data, size_t size, void *seed) {
    for (size_t i = 0; i < size; i++) {
        poke((char *)data + i, (char)(opaque_size(i) * 37 + (size_t)seed));
    }
    return 0;
}

static int crash_inside(const void *data, size_t size, void *unused) {
    (void)data;
    (void)size;
    (void)unused;
    abort();
}

static void crash_with_a_secret_open(void *unused) {
    struct h_secret *secret = h_secret_new(MARK_LENGTH);
    CHECK(secret != NULL && h_secret_write(secret, write_mark, (void *)1) == 0);
    CHECK(h_secret_resize(secret, 5000) == 0);
    write_mark(must_allocate(MARK_LENGTH), MARK_LENGTH, (void *)2);
    h_secret_read(secret, crash_inside, unused);
}

// The dump must have the second mark, and not the first.
static void check_marks(void (*crash)(void *)) {
    struct stat status;
    int core = dump_core(crash, &status);
    const char *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, core, 0);
    char mark[MARK_LENGTH];
    write_mark(mark, sizeof(mark), (void *)2);
    CHECK(memmem(bytes, (size_t)status.st_size, mark, sizeof(mark)) != NULL);
    write_mark(mark, sizeof(mark), (void *)1);
    CHECK(memmem(bytes, (size_t)status.st_size, mark, sizeof(mark)) == NULL);
}

TEST(core_dump_has_the_heap_but_no_secret, .young_heap = true) {
    check_marks(crash_with_a_secret_open);
}

static const size_t concealed_sizes[] = {MARK_LENGTH, 3000,     100000, 200000,
                                         9 * MIB,     40 * MIB, MIB,    50};

static void crash_with_concealed_blocks(void *unused) {
    char *grown = h_calloc_conceal(1, MARK_LENGTH);
    for (size_t i = 0; i < COUNT(concealed_sizes); i++) {
        h_free(must_allocate(concealed_sizes[i]));
        h_free(must_allocate(concealed_sizes[i]));
        write_mark(h_malloc_conceal(concealed_sizes[i]), MARK_LENGTH, (void *)1);
        write_mark(h_realloc(h_malloc_conceal(MIB / 2), concealed_sizes[i]), MARK_LENGTH,
                   (void *)1);
        grown = h_realloc(grown, concealed_sizes[i]);
    }
    write_mark(grown, MARK_LENGTH, (void *)1);
    CHECK(h_realloc(grown, 500) != NULL);
    write_mark(must_allocate(MARK_LENGTH), MARK_LENGTH, (void *)2);
    crash_inside(NULL, 0, unused);
}

TEST(core_dump_has_no_concealed_block) {
    check_marks(crash_with_concealed_blocks);
}
