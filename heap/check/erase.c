#include "heap/check/erase.h"

#include "heap/check/bytes.h"
#include "pages.h"

// A look that finds nothing costs faults. So where nothing invites one, it is made this many times
// in 256, and once more for each page that is being zeroed anyway.
enum { IDLE_LOOKS = 8, LOOK_AHEAD = 4, STEP = 4096 };

static bool is_dirty(const char *bytes, size_t length) {
    return *(const word *)bytes != 0 || !bytes_are_zero_long(bytes, length);
}

static bool is_resident(const char *page) {
    return !arch_read_is_slow(page) || *page != 0;
}

// One slow read may be an interrupt, so it takes two in a row.
static size_t end_of_run(const char *pages, size_t from, size_t used) {
    size_t end = from;
    for (size_t at = from; at < used && at < end + 2 * frozen.page_size; at += frozen.page_size) {
        __builtin_prefetch(pages + at + LOOK_AHEAD * frozen.page_size);
        end = is_resident(pages + at) ? at + frozen.page_size : end;
    }
    return end;
}

// If two pages at random are both in use, most of the rest is, and the gap before them is a hole.
static size_t end_beyond_hole(const char *pages, size_t from, size_t used, uint64_t dice) {
    size_t first = from + 2 * frozen.page_size;
    size_t count = used > first ? (used - first) / frozen.page_size / 2 : 0;
    if (count < 2) {
        return from;
    }
    size_t near = first + (uint16_t)dice % count * frozen.page_size;
    size_t far = first + (count + (dice >> 16) % count) * frozen.page_size;
    return is_resident(pages + near) && is_resident(pages + far) ? end_of_run(pages, far, used)
                                                                 : from;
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
