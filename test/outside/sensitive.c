// OpenBSD's calls for sensitive data. core.c looks at real dumps.
#include "test/harness.h"

TEST(freezero_erases_and_frees, ALL_SIZES, ABORTS("double free")) {
    bool has_tags = tagged(); // Asking allocates.
    h_freezero(NULL, 9);
    h_freezero(must_allocate(size), size / 2);
    char *block = memset(must_allocate(size), 1, size);
    h_freezero(opaque(block), size);
    CHECK(has_tags || faults(block) || all_bytes(block, size, 0));
    about_to_die();
    h_freezero(block, size);
}

TEST(freezero_of_more_than_the_block, ALL_SIZES, ABORTS("sized deallocation mismatch")) {
    char *block = must_allocate(size);
    about_to_die();
    h_freezero(block, h_malloc_usable_size(block) + 1);
}

TEST(recallocarray_keeps_the_old_part_and_clears_the_rest) {
    static const size_t counts[] = {3, 4, 0, 1000, 999, 100000, 1000000, 5};
    bool has_tags = tagged();
    char *block = NULL;
    size_t old = 0;
    for (size_t i = 0; i < COUNT(counts); i++) {
        char *stale = block;
        size_t kept = 3 * (old < counts[i] ? old : counts[i]);
        block = h_recallocarray(opaque(block), block != NULL ? old : SIZE_MAX, counts[i], 3);
        CHECK(block != NULL && all_bytes(block, kept, 1));
        CHECK(all_bytes(block + kept, 3 * counts[i] - kept, 0));
        CHECK(has_tags || faults(stale) || all_bytes(stale, 3 * old, 0));
        memset(block, 1, h_malloc_usable_size(block));
        old = counts[i];
    }
}

TEST(recallocarray_fails_with_the_block_whole) {
    char *block = memset(must_allocate(40), 1, 40);
    CHECK(h_recallocarray(block, 10, SIZE_MAX / 2, 4) == NULL && errno == ENOMEM);
    CHECK(h_recallocarray(block, SIZE_MAX / 2, 10, 4) == NULL && errno == EINVAL);
    CHECK(h_recallocarray(block, 10, SIZE_MAX / 16, 4) == NULL && errno == ENOMEM);
    CHECK(all_bytes(block, 40, 1));
    h_free(block);
    CHECK(h_calloc_conceal(SIZE_MAX / 2, 4) == NULL && errno == ENOMEM);
}

TEST(recallocarray_takes_aligned_blocks, .sizes = {1, 5000, 200000}) {
    for (size_t alignment = 1; alignment <= MIB; alignment *= 2) {
        h_free(h_recallocarray(h_memalign(alignment, size), size, 10, 1));
    }
}

TEST(recallocarray_with_too_large_an_old_size, ALL_SIZES, ABORTS("sized deallocation mismatch")) {
    char *block = must_allocate(size);
    about_to_die();
    h_recallocarray(block, 2 * size + 16, 10, 1);
}

TEST(recallocarray_with_too_small_an_old_size, .sizes = {200, 3000, 100000, 3 * MIB},
     ABORTS("sized deallocation mismatch")) {
    char *block = must_allocate(size);
    about_to_die();
    h_recallocarray(block, size / 2, 10, 1);
}

TEST(concealed_blocks_stay_concealed_and_others_do_not_become_so, ALL_SIZES) {
    REQUIRE_NATIVE();
    size_t count = size < MIB ? 100 : 3;
    char **blocks = map_scratch(count * sizeof(*blocks));
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < count; i++) {
            blocks[i] = i % 2 == 0 ? h_malloc_conceal(size) : h_calloc_conceal(size, 1);
            CHECK(blocks[i] != NULL && all_bytes(blocks[i], size < MIB ? size : 1, 0));
            CHECK(i % 10 != 0 || has_mapping_flag(blocks[i], "dd"));
            poke(blocks[i], 1);
        }
        blocks[0] = h_recallocarray(blocks[0], size, 2 * size, 1);
        CHECK(has_mapping_flag(blocks[0], "dd"));
        free_many(blocks, count);
        char *plain = must_allocate(size);
        CHECK(!has_mapping_flag(plain, "dd"));
        h_free(plain);
        h_malloc_trim(0);
    }
}

TEST(concealed_samples_are_concealed, .options = "sample=1") {
    REQUIRE_NATIVE();
    for (size_t i = 0; i < 20; i++) {
        CHECK(has_mapping_flag(h_malloc_conceal(100), "dd"));
        CHECK(!has_mapping_flag(must_allocate(100), "dd"));
    }
}
