// G19: which blocks can never follow one another at an address.
#include "test/harness.h"

#include <sys/resource.h>

void *typed_malloc(size_t, size_t) __asm__("__alloc_token_malloc");
void *typed_realloc(void *, size_t, size_t) __asm__("__alloc_token_realloc");
void *typed_memalign(size_t, size_t, size_t) __asm__("__alloc_token_memalign");
void *operator_new(size_t) __asm__("_Znwm") __attribute__((weak));

#define POINTERS ((size_t)1 << 63)
enum { TYPES = 64 };

static size_t token_of(size_t type) {
    uint64_t seed = type + 1;
    return (next_random(&seed) << 20 | 1) & ~POINTERS;
}

// Whether two blocks are in one region. These tests fill only the start of each.
static bool near(const void *a, const void *b) {
    return address(a) - address(b) + 8 * MIB < 16 * MIB;
}

static char **churn(size_t count, size_t size, size_t token, size_t alignment) {
    char **seen = map_scratch(count * sizeof(*seen));
    for (size_t i = 0; i < count; i++) {
        seen[i] =
            alignment != 0 ? typed_memalign(alignment, size, token) : typed_malloc(size, token);
        CHECK(seen[i] != NULL);
        h_free(seen[i]);
    }
    sort_addresses(seen, count);
    return seen;
}

static bool share_an_address(char **a, char **b, size_t count) {
    size_t i = 0;
    size_t j = 0;
    while (i < count && j < count && address(a[i]) != address(b[j])) {
        *(address(a[i]) < address(b[j]) ? &i : &j) += 1;
    }
    return i < count && j < count;
}

static void check_kinds_apart(size_t count, size_t size, size_t alignment) {
    char **unknown = churn(count, size, 0, alignment);
    char **data = churn(count, size, token_of(1), alignment);
    char **pointers = churn(count, size, token_of(1) | POINTERS, alignment);
    CHECK(!share_an_address(pointers, data, count) && !share_an_address(pointers, unknown, count));
    CHECK(!share_an_address(data, unknown, count));
    CHECK(share_an_address(data, churn(count, size, token_of(1), alignment), count));
    CHECK(statistic("thinned:", "partitions_merged") == 0);
}

TEST(kinds_of_type_never_share_an_address, .sizes = {1, 200, 3000, 16000}) {
    check_kinds_apart(1000 + MIB / (size + 16), size, 0);
}

TEST(aligned_kinds_never_share_an_address, .sizes = {64, 256, 4096}) {
    check_kinds_apart(3000, 100, size);
}

TEST(samples_keep_to_their_partition, .options = "sample=1") {
    REQUIRE_NATIVE();
    check_kinds_apart(2500, 100, 0);
}

// Each type's partition, as the first type that it shares one with.
static size_t group_types(size_t half, char *groups) {
    char *blocks[TYPES];
    size_t count = 0;
    for (size_t type = 0; type < TYPES; type++) {
        size_t before = statistic("held:", "partitions");
        blocks[type] = typed_malloc(24, token_of(type) | half);
        count += statistic("held:", "partitions") - before;
        size_t first = 0;
        while (first < type && !near(blocks[first], blocks[type])) {
            first++;
        }
        groups[type] = (char)('0' + first);
    }
    return count;
}

TEST(print_groups_of_types, .helper = true) {
    char groups[TYPES + 1] = "";
    h_free(must_allocate(1));
    CHECK(group_types(0, groups) == 4 && group_types(POINTERS, groups) == 4);
    printf("%s", groups);
}

TEST(a_key_spreads_types_over_partitions, .young_heap = true) {
    char first[300];
    char second[300];
    CHECK(run_helper("print_groups_of_types", 0, "sample=0", first, sizeof(first)) == 0);
    CHECK(run_helper("print_groups_of_types", 0, "sample=0", second, sizeof(second)) == 0);
    CHECK(strcmp(first, second) != 0);
}

TEST(realloc_keeps_the_partition, .options = "sample=0") {
    static const size_t sizes[] = {40, 5000, MIB, 3 * MIB, 700, 8};
    size_t token = token_of(2) | POINTERS;
    char *block = typed_memalign(256, 10, token);
    char *empty = h_realloc(typed_realloc(NULL, 0, token), 40);
    CHECK(near(empty, typed_malloc(40, token)));
    for (size_t i = 0; i < COUNT(sizes); i++) {
        block =
            i % 2 == 0 ? h_realloc(block, sizes[i]) : typed_realloc(block, sizes[i], token_of(3));
        CHECK(sizes[i] >= MIB || near(block, typed_malloc(sizes[i], token)));
    }
    h_free_sized(block, 8);
}

TEST(typed_blocks_are_checked_like_others, ALL_SIZES, ABORTS("double free")) {
    char *block = typed_malloc(size, token_of(4));
    CHECK(h_malloc_usable_size(block) >= size && h_malloc_object_size(block) >= size);
    h_free_sized(opaque(block), size);
    about_to_die();
    h_free(block);
}

static void use_every_pool(void) {
    for (size_t type = 0; type < TYPES; type++) {
        for (size_t bytes = 8; bytes < LARGEST_SLOT; bytes += 1 + bytes / 7) {
            size_t token = token_of(type / 2) | (type % 2 == 0 ? 0 : POINTERS);
            char *block = typed_malloc(bytes, token);
            CHECK(block != NULL);
            h_free(block);
        }
    }
}

TEST(partitions_share_their_quarantine_and_leave_room, .young_heap = true, .options = "sample=0") {
    use_every_pool();
    CHECK(statistic("held:", "slab_bytes") < 64 * MIB);
    CHECK(!near(typed_malloc(50, token_of(5)), typed_malloc(50, token_of(5) | POINTERS)));
    CHECK(!near(must_allocate(50), typed_malloc(50, token_of(5) | POINTERS)));
    bool narrow = BUILD_ADDRESS_BITS < 47 || emulated();
    CHECK(narrow || statistic("thinned:", "partitions_merged") == 0);
    CHECK(BUILD_ADDRESS_BITS == 47 || statistic("thinned:", "partitions_merged") != 0);
    h_free(must_allocate(2048 * MIB));
    h_malloc_trim(0);
    CHECK(statistic("held:", "slab_bytes") < MIB + 8 * page_size());
}

TEST(partitions_merge_before_a_request_is_refused, .young_heap = true, .options = "sample=0") {
    REQUIRE_NATIVE();
    set_limit(RLIMIT_AS, 128 * MIB);
    char **blocks = allocate_many(20000, 3000);
    for (size_t i = 0; i < 20000; i += 2) {
        h_free(blocks[i]);
    }
    while (opaque(h_malloc(1000)) != NULL) {
    }
    for (size_t i = 0; i < 2000; i++) {
        CHECK(typed_malloc(3000, token_of(i) | POINTERS) != NULL);
    }
    CHECK(statistic("thinned:", "partitions_merged") > 1000);
    CHECK(h_malloc_conceal(MIB / 16) == NULL && errno == ENOMEM);
}

static void append(char ***next, void *block) {
    *(*next)++ = opaque(block);
}

#define FOUR_TIMES(statement) statement statement statement statement

TEST(call_sites_spread_over_partitions, .options = "site_partitions=3,sample=0") {
    REQUIRE(statistic("in force:", "site_partitions") == 3, "built without the operators");
    char *blocks[TYPES];
    char **next = blocks;
    size_t before = statistic("held:", "partitions");
    FOUR_TIMES(FOUR_TIMES(FOUR_TIMES(append(&next, operator_new(24));)))
    CHECK(statistic("held:", "partitions") == before + 3);
    for (size_t i = 0; i < TYPES; i++) {
        CHECK(!near(blocks[i], must_allocate(24)));
        blocks[i] = opaque(operator_new(24));
        CHECK(near(blocks[i], blocks[0]));
    }
}

TEST(call_sites_are_one_with_malloc_when_off, .options = "site_partitions=0,sample=0") {
    REQUIRE(operator_new != NULL, "built without the operators");
    CHECK(near(operator_new(24), must_allocate(24)) && statistic("held:", "partitions") == 1);
}
