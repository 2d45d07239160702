#include "heap/state/window.h"

enum {
    WIDE_ADDRESS_BITS = 47,
    WIDE_ZONE_SHIFT = 33, // Half a zone of 4 KiB pages gives a base 20 random bits.
    // Zones are drawn from the lowest ones first. Those share upper page tables, which a short
    // process would otherwise pay for once for each class.
    FIRST_ZONES = 64,
};

// At least one page stays unmapped at each end of the zone.
static uintptr_t random_base(struct random *random, size_t zone) {
    size_t pages = window_region_span() / frozen.page_size;
    size_t gap = (1 + random_below_u64(random, pages - 1)) * frozen.page_size;
    return frozen.window + (zone << frozen.zone_shift) + gap;
}

// With 47 bits the window lies between 0x30 and 0x50 << 40: above Go's arenas and the sanitizers'
// shadow, below position-independent executables and the mmap area. With fewer it lies between an
// eighth and a half of the space, which on arm64 is where Go begins.
uintptr_t window_choose(struct random *random, unsigned address_bits) {
    unsigned bits = (unsigned)min_size(address_bits, BUILD_ADDRESS_BITS);
    size_t sixteenth = (size_t)1 << (bits - 4);
    bool wide = bits == WIDE_ADDRESS_BITS;
    size_t lowest = (wide ? 6 : 2) * sixteenth;
    size_t slack = (wide ? 2 : 1) * sixteenth;
    size_t length = (wide ? 2 : 5) * sixteenth;

    frozen.zone_shift = (uint32_t)min_size(WIDE_ZONE_SHIFT, bits - 10);
    frozen.zone_count = (uint32_t)min_size(MAX_ZONES, length >> frozen.zone_shift);
    frozen.window = lowest + random_below_u64(random, slack / frozen.page_size) * frozen.page_size;
    return random_base(random, random_below(random, FIRST_ZONES));
}

static size_t zones_for(size_t span) {
    return ((span + window_region_span() - 1) >> frozen.zone_shift) + 1;
}

static bool unused(size_t zone) {
    return load_relaxed(&frozen.state->zones[zone]) == NULL;
}

// Returns `zone_count` if there is none.
static size_t draw_zone(struct space *space) {
    if (space->zones_used == frozen.zone_count) {
        return frozen.zone_count;
    }
    // The range is always longer than the number in use, so the loop ends.
    size_t range = max_size(FIRST_ZONES, (size_t)space->zones_used * 3 / 2);
    range = min_size(range, frozen.zone_count);
    size_t zone;
    do {
        zone = random_below(&space->random, (uint32_t)range);
    } while (!unused(zone));
    return zone;
}

// Runs come from the top, where single zones have not broken them up.
static size_t find_run(size_t count) {
    size_t run = 0;
    for (size_t zone = frozen.zone_count; zone-- > 0;) {
        run = unused(zone) ? run + 1 : 0;
        if (run == count) {
            return zone;
        }
    }
    return frozen.zone_count;
}

uintptr_t window_find_room(size_t span) {
    struct space *space = &frozen.state->space;
    size_t count = zones_for(span);
    size_t zone = count == 1 ? draw_zone(space) : find_run(count);
    return zone < frozen.zone_count ? random_base(&space->random, zone) : 0;
}

void window_assign(uintptr_t base, size_t span, struct region *region) {
    struct space *space = &frozen.state->space;
    size_t first = (base - frozen.window) >> frozen.zone_shift;
    size_t count = zones_for(span);
    for (size_t zone = first; zone < first + count; zone++) {
        store_release(&frozen.state->zones[zone], region);
    }
    space->zones_used += (uint32_t)count;
    space->large_zones += region->kind == REGION_LARGE ? (uint32_t)count : 0;
}
