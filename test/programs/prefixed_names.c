/* Source written for the h_ names, in the oldest C and C++ that the header allows. */
#include <h_malloc.h>

int main(void) {
    char *block = (char *)h_realloc(h_calloc(2, 10), 50);
    int sized = h_malloc_object_size(block) == h_malloc_usable_size(block) &&
                h_malloc_object_size_fast(block) >= 50;
    h_free_sized(block, 50);
    h_free(h_memalign(64, 10));
    h_cfree(h_malloc(1));
    return !sized;
}
