#include "process/redirect.h"

#include "heap/state/frozen.h"
#include "pages.h"
#include "platform/modules.h"

static const char names[][20] = {
    "malloc",
    "calloc",
    "realloc",
    "free",
    "cfree",
    "memalign",
    "aligned_alloc",
    "posix_memalign",
    "valloc",
    "pvalloc",
    "free_sized",
    "free_aligned_sized",
    "malloc_usable_size",
};

enum { MOST_VERSIONS = 2 };

struct redirection {
    struct module self;
    size_t count;
    struct {
        Elf64_Sym *symbol;
        uintptr_t value;
    } changes[COUNT_OF(names) * MOST_VERSIONS];
};

static void plan_changes(struct redirection *plan, const struct module *libc) {
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        uintptr_t ours = (uintptr_t)module_function(&plan->self, names[i]);
        Elf64_Sym *symbol = NULL;
        while (ours != 0 && plan->count < COUNT_OF(plan->changes) &&
               (symbol = module_symbol(libc, names[i], symbol)) != NULL) {
            plan->changes[plan->count].symbol = symbol;
            plan->changes[plan->count++].value = ours - libc->bias;
        }
    }
}

// The whole segment changes protection, so that it stays one mapping. If it holds code too, as on
// arm64, only the pages of the table do.
static void apply_changes(const struct redirection *plan, const struct module *libc) {
    const Elf64_Phdr *segment = module_segment_at(libc, libc->symbols);
    uintptr_t low = UINTPTR_MAX;
    uintptr_t high = 0;
    for (size_t i = 0; i < plan->count; i++) {
        low = min_size(low, (uintptr_t)plan->changes[i].symbol);
        high = max_size(high, (uintptr_t)(plan->changes[i].symbol + 1));
    }
    bool has_code = segment->p_flags & PF_X;
    low = (has_code ? low : libc->bias + segment->p_vaddr) & ~(frozen.page_size - 1);
    high = has_code ? high : libc->bias + segment->p_vaddr + segment->p_memsz;
    size_t length = round_to_pages(high - low);
    bool writable = segment->p_flags & PF_W;
    if (!writable && !pages_protect_foreign((void *)low, length, PROT_READ_WRITE)) {
        warn("cannot redirect libc's symbols; RTLD_DEEPBIND plugins may fail");
        return;
    }
    for (size_t i = 0; i < plan->count; i++) {
        plan->changes[i].symbol->st_value = plan->changes[i].value;
    }
    // A policy may forbid making pages executable again. The table does not need it.
    if (!writable &&
        !(has_code && pages_protect_foreign((void *)low, length, PROT_READ | PROT_EXEC))) {
        pages_protect((void *)low, length, PROT_READ);
    }
}

static bool redirect_if_libc(const struct module *module, void *context) {
    struct redirection *plan = context;
    if (module_segment_at(module, &frozen) != NULL) {
        plan->self = *module;
    }
    if (plan->self.symbols == NULL || module_symbol(module, "gnu_get_libc_version", NULL) == NULL) {
        return false;
    }
    plan_changes(plan, module);
    if (plan->count != 0) {
        apply_changes(plan, module);
    }
    return true;
}

void redirect_libc_symbols(void) {
    struct redirection plan = {0};
    modules_visit(redirect_if_libc, &plan);
}
