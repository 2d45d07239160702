#include "heap/guarded/secret_pages.h"

#include "heap/check/bytes.h"
#include "heap/space/supply.h"

#include <errno.h>

enum { BATCH_COUNT = 8, GUARD_PAGES = 16, EDGE_BYTES = 64 };
#define LARGEST_SECRET ((size_t)1 << 40)

char *secret_pages_data(const struct secret_pages *pages) {
    return pages->cell->body + pages->cell->length - align_up(pages->size, MIN_ALIGNMENT);
}

// A secret's guard is at least a page, and starts at a random distance from its neighbour's.
static struct cell *open_cell(size_t length, uint64_t *canary) {
    struct space *space = space_lock();
    size_t front = (1 + random_below(&space->random, GUARD_PAGES - 1)) * frozen.page_size;
    struct cell_shape shape = {.batch_count = BATCH_COUNT,
                               .record_size = sizeof(struct cell),
                               .offset = front,
                               .alignment = 1,
                               .length = length,
                               .opening = OPEN_LONE,
                               .resets = true};
    struct supply *supply =
        supply_for_blocks(REGION_SECRETS, PARTITION_PLAIN, length + GUARD_PAGES * frozen.page_size);
    bool plausible = length < window_region_span() / 2 || pages_available(length);
    struct cell *cell = supply != NULL && plausible ? supply_open(supply, &shape) : NULL;
    // No byte is zero or ASCII, so text and its terminator always show.
    *canary = random_u64(&space->random) | UINT64_MAX / 0xff * 0x80;
    space_unlock();
    return cell;
}

static void close_cell(struct cell *cell) {
    space_lock();
    supply_discard(cell);
    space_unlock();
}

static char canary_byte(const struct secret_pages *pages, const char *at) {
    return (char)(pages->canary >> (uintptr_t)at % 8 * 8);
}

int secret_pages_create(struct secret_pages *pages, size_t size) {
    if (size > LARGEST_SECRET) {
        return ENOMEM;
    }
    size_t length = round_to_pages(max_size(size, 1));
    pages->size = size;
    pages->cell = open_cell(length, &pages->canary);
    if (pages->cell == NULL) {
        return ENOMEM;
    }
    char *body = pages->cell->body;
    int error = pages_advise(body, length, MADV_DONTDUMP) ? pages_lock(body, length) : ENOTSUP;
    if (error != 0) {
        close_cell(pages->cell);
        return error;
    }
    char *data = secret_pages_data(pages);
    uint64_t canary = pages->canary;
    for (word *at = (word *)body; at < (word *)data; at++) {
        *at = canary;
    }
    for (char *at = data + size; at < body + length; at++) {
        *at = canary_byte(pages, at);
    }
    return 0;
}

static void check_canaries(const struct secret_pages *pages, size_t front_bytes, const char *call) {
    const char *data = secret_pages_data(pages);
    const char *body = pages->cell->body;
    const char *damage = NULL;
    const char *at = data - min_size(front_bytes, (size_t)(data - body));
    while (at < data && *(const word *)at == pages->canary) {
        at += sizeof(word);
    }
    for (; at < data && damage == NULL; at++) {
        damage = *at != canary_byte(pages, at) ? at : NULL;
    }
    for (at = data + pages->size; at < body + pages->cell->length && damage == NULL; at++) {
        damage = *at != canary_byte(pages, at) ? at : NULL;
    }
    if (damage != NULL) {
        secret_pages_close(pages);
        fatal_in_block("secret canary corrupted", call, NULL, pages->size, damage - data);
    }
}

void secret_pages_check_edges(const struct secret_pages *pages, const char *call) {
    check_canaries(pages, EDGE_BYTES, call);
}

bool secret_pages_open(const struct secret_pages *pages, int protection) {
    return pages_protect(pages->cell->body, pages->cell->length, protection);
}

void secret_pages_close(const struct secret_pages *pages) {
    if (!pages_protect(pages->cell->body, pages->cell->length, PROT_NONE)) {
        fatal_system_call("mprotect", -ENOMEM);
    }
}

void secret_pages_destroy(const struct secret_pages *pages, const char *call) {
    if (secret_pages_open(pages, PROT_READ_WRITE)) {
        check_canaries(pages, SIZE_MAX, call);
        bytes_fill(secret_pages_data(pages), 0, pages->size);
    } else {
        warn("no memory to open a secret; it was unmapped without being wiped");
    }
    close_cell(pages->cell);
}

bool secret_pages_lock_again(const struct secret_pages *pages) {
    return pages_lock(pages->cell->body, pages->cell->length) == 0;
}
