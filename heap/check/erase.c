#include "heap/check/erase.h"

#include "heap/check/bytes.h"
#include "pages.h"

// A look that finds nothing costs faults. So where nothing invites one, it is made this many times
// in 256, and once more for each page that is being zeroed anyway.
enum { IDLE_LOOKS = 8, LOOK_AHEAD = 8, READS_TO_WAIT = 16, STEP = 4096 };

static bool is_dirty(const char *bytes, size_t length) {
    return *(const word *)bytes != 0 || !bytes_are_zero_long(bytes, length);
}

// A miss in every cache takes about as long as a fault. So pages are prefetched, which does nothing
// to an untouched one, and given time to arrive.
static void fetch(const char *pages) {
    for (size_t i = 0; i < LOOK_AHEAD; i++) {
        __builtin_prefetch(pages + i * frozen.page_size);
    }
    const char near = 0;
    for (size_t i = 0; i < READS_TO_WAIT; i++) {
        arch_read_is_slow(&near);
    }
}

// A read may also be slow for an interrupt, or for a hypervisor that shadows page tables. So it
// takes two in a row to end a run, and more the longer the run has been.
static size_t end_of_run(const char *pages, size_t from, size_t limit) {
    size_t page = frozen.page_size;
    size_t end = from;
    for (size_t at = from; at < limit && at < end + 2 * page + (end - from) / 128; at += page) {
        if (at == from || at != end) {
            fetch(pages + at);
        }
        __builtin_prefetch(pages + at + LOOK_AHEAD * page);
        end = !arch_read_is_slow(pages + at) || pages[at] != 0 ? at + page : end;
    }
    return end;
}

// If two places at random are both in use, most of the rest is, and the gap before them is a hole.
// Each lies beyond the pages that the reads before it have brought in.
static size_t end_beyond_hole(const char *pages, size_t from, size_t used, uint64_t dice) {
    size_t pair = 2 * frozen.page_size;
    size_t first = from + pair + from / 128 / pair * pair + pair;
    size_t count = used > first ? (used - first) / pair / 2 : 0;
    if (count == 0) {
        return from;
    }
    size_t near = first + (uint16_t)dice % count * pair;
    size_t far = first + (count + (dice >> 16) % count) * pair;
    size_t end = end_of_run(pages, near, near + pair) != near ? end_of_run(pages, far, used) : far;
    return end != far ? end : from;
}

// The part ends in a clean page where it can. If that is written next time, the use has gone
// further.
size_t erase_survey(const char *pages, size_t used, size_t known, uint64_t dice) {
    size_t page = frozen.page_size;
    if (known >= used) {
        return known;
    }
    bool invited = known == 0 || is_dirty(pages + known - page, page);
    if (!invited && dice % 256 >= IDLE_LOOKS + known / page) {
        return known;
    }
    size_t end = end_beyond_hole(pages, end_of_run(pages, known, used), used, dice >> 8);
    return end < used && (end == 0 || is_dirty(pages + end - page, page)) ? end + page : end;
}

static bool discard(char *pages, size_t length, bool prove) {
    volatile char *proof = pages;
    if (prove) {
        *proof = 1;
        if (!pages_advise(pages, length, MADV_DONTNEED) || *proof != 0) {
            return false;
        }
    }
    return pages_advise(pages, length, MADV_DONTNEED);
}

// Clean pages are not written, so that those shared with a forked child stay shared.
size_t erase_pages(char *pages, size_t length, size_t resident, bool prove) {
    if (resident < length && !discard(pages + resident, length - resident, prove)) {
        resident = length;
    }
    for (size_t offset = 0; offset < resident; offset += STEP) {
        size_t first = offset;
        while (offset < resident && is_dirty(pages + offset, STEP)) {
            offset += STEP;
        }
        bytes_fill(pages + first, 0, offset - first);
    }
    return resident;
}
