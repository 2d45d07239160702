// A portable program that uses OpenBSD's calls. With OWN_COPY this is those calls, as such programs
// bring them, and with ONLY_COPY nothing else.
#include "check.h"

#include <string.h>

void freezero(void *block, size_t size);
void *recallocarray(void *block, size_t old_count, size_t count, size_t size);

#ifdef OWN_COPY
void freezero(void *block, size_t size) {
    printf("own ");
    free(opaque(memset(block, 0, size)));
}

void *recallocarray(void *block, size_t old_count, size_t count, size_t size) {
    void *grown = memcpy(calloc(count, size), block, old_count * size);
    freezero(block, old_count * size);
    return grown;
}
#endif

#ifndef ONLY_COPY
// With an argument, it states a size that is too large.
int main(int count, char **arguments) {
    char *text = recallocarray(strdup("key"), 4, 1000, 1);
    CHECK(strcmp(text, "key") == 0 && text[999] == 0 && arguments != NULL);
    freezero(text, count > 1 ? 2000 : 1000);
    puts("done");
}
#endif
