#include "process/cxx_runtime.h"

#include "heap/state/frozen.h"
#include "platform/modules.h"

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define THROW_BAD_ALLOC "_ZSt17__throw_bad_allocv"

typedef void (*procedure)(void);

// Set if the program started with a runtime, or has one linked in.
extern procedure linked_get_new_handler(void) __asm__(GET_NEW_HANDLER) __attribute__((weak));
extern void linked_throw_bad_alloc(void) __asm__(THROW_BAD_ALLOC) __attribute__((weak));

struct search {
    const void *caller;
    const char *name;
    const char *runtime; // Part of the file name of the caller's runtime.
    void *best;
    int best_rank;
};

static bool note_callers_runtime(const struct module *module, void *context) {
    struct search *search = context;
    if (module_segment_at(module, search->caller) == NULL) {
        return false;
    }
    search->runtime = module_is_or_needs(module, "libc++") ? "libc++" : "libstdc++";
    return true;
}

static bool rank_definition(const struct module *module, void *context) {
    struct search *search = context;
    void *function = module_function(module, search->name);
    if (function == NULL || module_segment_at(module, &frozen) != NULL) {
        return false;
    }
    // Other allocators define the operators too, and would serve from their own heaps.
    bool is_runtime = module_symbol(module, GET_NEW_HANDLER, NULL) != NULL ||
                      module_symbol(module, THROW_BAD_ALLOC, NULL) != NULL;
    int rank = is_runtime ? 1 + module_is_or_needs(module, search->runtime) : 0;
    if (rank > search->best_rank) {
        search->best = function;
        search->best_rank = rank;
    }
    return false;
}

void *cxx_runtime_function(const void *caller, const char *name) {
    struct search search = {.caller = caller, .name = name, .runtime = "libstdc++"};
    modules_visit(note_callers_runtime, &search);
    modules_visit(rank_definition, &search);
    return search.best;
}

bool cxx_call_new_handler(const void *caller) {
    procedure (*get)(void) = linked_get_new_handler;
    get = get != NULL ? get : (procedure(*)(void))cxx_runtime_function(caller, GET_NEW_HANDLER);
    procedure handler = get != NULL ? get() : NULL;
    if (handler != NULL) {
        handler();
    }
    return handler != NULL;
}

void cxx_throw_bad_alloc(const void *caller, const char *call) {
    procedure thrower = linked_throw_bad_alloc;
    thrower = thrower != NULL ? thrower : (procedure)cxx_runtime_function(caller, THROW_BAD_ALLOC);
    if (thrower != NULL) {
        thrower();
    }
    fatal("out of memory, and no C++ runtime to throw std::bad_alloc", call, NULL);
}
