#include "heap/guarded/sample.h"

#include "heap/large/large.h"
#include "heap/space/supply.h"

#include <stdlib.h>

// A live sample takes at least a page. A freed one takes only its record.
enum { LIVE_SAMPLES = 512, FREED_SAMPLES = 2048, BATCH_COUNT = 16 };

static struct sample *open_sample(size_t length, bool resets, bool *at_right) {
    struct space *space = space_lock();
    struct sample_pool *pool = &frozen.state->samples;
    struct cell_shape shape = {
        BATCH_COUNT, sizeof(struct sample), frozen.page_size, 1, length, OPEN_ANYHOW, resets};
    struct supply *supply = supply_for_blocks(REGION_SAMPLES, length + 2 * frozen.page_size);
    bool has_room = supply != NULL && pool->live < LIVE_SAMPLES;
    struct sample *sample = has_room ? (struct sample *)supply_open(supply, &shape) : NULL;
    if (sample != NULL) {
        store_relaxed(&sample->large.tag, (uint8_t)random_tag(&space->random));
        *at_right = random_u32(&space->random) & 1;
        pool->live++;
        pool->taken++;
    }
    space_unlock();
    return sample;
}

void *sample_allocate(struct request request) {
    size_t alignment = max_size(alignment_of(request), MIN_ALIGNMENT);
    size_t padded = align_up(max_size(request.size, 1), alignment);
    size_t length = round_to_pages(padded);
    bool at_right = false;
    struct sample *sample =
        can_trace() ? open_sample(length, owns_pages(request), &at_right) : NULL;
    if (sample == NULL) {
        return NULL;
    }
    if (length == frozen.page_size) {
        pages_populate(sample->large.cell.body, length);
    }
    trace_here(&sample->allocated);
    sample->freed = (struct trace){0};
    char *start = sample->large.cell.body + (at_right ? length - padded : 0);
    return large_publish(&sample->large, start, request.size, request);
}

// What lies before a block at the right of its page is still zero, unless the program underflowed.
static void check_front(const struct large *large, const void *block, enum call call) {
    size_t length = address_of(block) - (uintptr_t)large->cell.body;
    if (!bytes_are_zero(large->cell.body, length)) {
        size_t intact = bytes_first_other(large->cell.body, length, 0);
        block_fatal("heap underflow", call, block, load_relaxed(&large->usable),
                    (ptrdiff_t)intact - (ptrdiff_t)length);
    }
}

void sample_free(void *block, struct request request) {
    struct sample *sample = (struct sample *)large_retire(block, request);
    check_front(&sample->large, block, request.call);
    if (can_trace()) {
        trace_here(&sample->freed);
    }
    space_lock();
    cell_close(&sample->large.cell);
    supply_return_later(&frozen.state->samples.freed, &sample->large.cell);
    frozen.state->samples.live--;
    space_unlock();
}

static NORETURN void report_fault(const struct sample *sample, const void *address, void *context) {
    struct block block = block_at(address);
    const char *kind = block.offset < 0 ? "heap underflow" : "heap overflow";
    kind = load_relaxed(&sample->large.status) == LARGE_FREED ? "use after free" : kind;
    report_error(&(struct error){kind, "access", address, block.usable, block.offset});
    struct trace access;
    trace_from(arch_signal_registers(context), &access);
    trace_print("accessed at:", &access);
    report_history(sample);
    abort();
}

static void pass_on(int signal_number, siginfo_t *info, void *context) {
    const struct sigaction *earlier = &frozen.earlier_fault_handler;
    bool was_sent = info->si_code <= 0;
    if (earlier->sa_handler == SIG_DFL || (earlier->sa_handler == SIG_IGN && !was_sent)) {
        // On return a real fault happens again, and ends the process with its own details.
        sigaction(signal_number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
        if (was_sent) {
            (void)raise(signal_number);
        }
    } else if (earlier->sa_flags & SA_SIGINFO) {
        earlier->sa_sigaction(signal_number, info, context);
    } else if (earlier->sa_handler != SIG_IGN) {
        earlier->sa_handler(signal_number);
    }
}

static void on_fault(int signal_number, siginfo_t *info, void *context) {
    uint32_t rights = state_open();
    const struct sample *sample = info->si_code > 0 ? sample_at(info->si_addr) : NULL;
    // A fault inside a live block comes from the program's own mprotect.
    if (sample != NULL && (load_relaxed(&sample->large.status) == LARGE_FREED ||
                           address_of(info->si_addr) - (uintptr_t)sample->large.cell.body >=
                               sample->large.cell.length)) {
        report_fault(sample, info->si_addr, context);
    }
    state_close(rights);
    pass_on(signal_number, info, context);
}

void samples_start(void) {
    quarantine_init(&frozen.state->samples.freed, 0, FREED_SAMPLES);
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    if (sigaction(SIGSEGV, &action, &frozen.earlier_fault_handler) != 0) {
        warn("cannot handle SIGSEGV; faults in sampled blocks will have no report");
    }
}
