// If the program replaces any operator, or malloc, the rest behave as the standard's defaults: each
// calls the more basic one, down to malloc and free, and none checks a size or a family.
#include "api/operators.h"

#include "api/dispatch.h"
#include "process/cxx_runtime.h"
#include "process/serving.h"
#include "process/startup.h"

// By [is an array][is aligned].
typedef const char operator_names[2][2][40];
#define NAMES(single, array, tail) \
    { \
        {single tail, single "St11align_val_t" tail}, { \
            array tail, array "St11align_val_t" tail \
        } \
    }
#define NOTHROW "RKSt9nothrow_t"

static operator_names new_names = NAMES("_Znwm", "_Znam", "");
static operator_names nothrow_new_names = NAMES("_Znwm", "_Znam", NOTHROW);
static operator_names delete_names = NAMES("_ZdlPv", "_ZdaPv", "");
static operator_names sized_delete_names = NAMES("_ZdlPvm", "_ZdaPvm", "");
static operator_names nothrow_delete_names = NAMES("_ZdlPv", "_ZdaPv", NOTHROW);

enum { SINGLE, ARRAY };

void operators_note_replacements(const struct module *module) {
    for (unsigned form = 0; form < 4; form++) {
        unsigned array = form / 2;
        unsigned aligned = form % 2;
        void **their_new = &frozen.program_new[array][aligned];
        void **their_delete = &frozen.program_delete[array][aligned];
        *their_new = *their_new ? *their_new : module_function(module, new_names[array][aligned]);
        *their_delete =
            *their_delete ? *their_delete : module_function(module, delete_names[array][aligned]);
        frozen.replaces_operators |=
            *their_new != NULL || *their_delete != NULL ||
            module_symbol(module, nothrow_new_names[array][aligned], NULL) != NULL ||
            module_symbol(module, sized_delete_names[array][aligned], NULL) != NULL ||
            module_symbol(module, nothrow_delete_names[array][aligned], NULL) != NULL;
    }
}

// In a request from an operator, STATES_ALIGNMENT marks the aligned forms.
static bool is_aligned(struct request request) {
    return request.states & STATES_ALIGNMENT;
}

static bool is_array(struct request request) {
    return family_of(request.call) == FAMILY_NEW_ARRAY;
}

// The program's operator that this one is defined by. A `basic` form is one that takes neither a
// size nor nothrow: if ours is called though the program has its own, that one has called on to us.
static void *replacement(void *const table[2][2], struct request request, bool basic) {
    void *same_shape = basic ? NULL : table[is_array(request)][is_aligned(request)];
    bool falls_to_single = same_shape == NULL && is_array(request);
    return falls_to_single ? table[SINGLE][is_aligned(request)] : same_shape;
}

static void *try_new(struct request request) {
    if (!ensure_started()) {
        return NULL;
    }
    if (frozen.direct_operators) {
        return allocate_slowly(request);
    }
    request.call = CALL_MALLOC;
    if (frozen.program.malloc == NULL) {
        return allocate(request);
    }
    request.size = max_size(request.size, 1);
    return is_aligned(request) ? program_allocate_aligned(request)
                               : frozen.program.malloc(request.size);
}

static void *call_new(void *function, struct request request) {
    if (is_aligned(request)) {
        return ((void *(*)(size_t, size_t))function)(request.size, alignment_of(request));
    }
    return ((void *(*)(size_t))function)(request.size);
}

static NOINLINE void *new_slowly(struct request request, const void *caller) {
    void *theirs = ensure_started() ? replacement(frozen.program_new, request, true) : NULL;
    if (theirs != NULL) {
        return call_new(theirs, request);
    }
    void *block;
    while ((block = try_new(request)) == NULL) {
        if (!cxx_call_new_handler(caller)) {
            cxx_throw_bad_alloc(caller, call_name(request.call));
        }
    }
    return block;
}

// C cannot catch. The runtime's nothrow operator can, and all it does is call the throwing one.
static NOINLINE void *new_nothrow(struct request request, const void *tag, const void *caller) {
    void *theirs = ensure_started() ? replacement(frozen.program_new, request, false) : NULL;
    void *block = theirs == NULL ? try_new(request) : NULL;
    if (block != NULL) {
        return block;
    }
    const char *name = nothrow_new_names[is_array(request)][is_aligned(request)];
    void *catcher = cxx_runtime_function(caller, name);
    if (catcher == NULL) {
        while (theirs == NULL && block == NULL && cxx_call_new_handler(caller)) {
            block = try_new(request);
        }
        return theirs != NULL ? call_new(theirs, request) : block;
    }
    if (is_aligned(request)) {
        return ((void *(*)(size_t, size_t, const void *))catcher)(request.size,
                                                                  alignment_of(request), tag);
    }
    return ((void *(*)(size_t, const void *))catcher)(request.size, tag);
}

INLINE void *new_or_throw(struct request request) {
    void *block = likely(frozen.direct_operators) ? allocate_quickly(request) : NULL;
    return likely(block != NULL) ? block : new_slowly(request, __builtin_return_address(0));
}

static NOINLINE void delete_apart(void *block, struct request request, bool basic) {
    if (frozen.direct_operators) {
        request.states = frozen.options.sized_delete ? request.states : 0;
        release_apart(block, request);
        return;
    }
    void *theirs = ensure_started() ? replacement(frozen.program_delete, request, basic) : NULL;
    if (theirs == NULL) {
        release_for_program(block, (struct request){.call = CALL_FREE});
    } else if (is_aligned(request)) {
        ((void (*)(void *, size_t))theirs)(block, alignment_of(request));
    } else {
        ((void (*)(void *))theirs)(block);
    }
}

INLINE void delete_inline(void *block, struct request request, bool basic) {
    if (likely(frozen.direct_operators && (basic || frozen.options.sized_delete))) {
        release(block, request);
    } else {
        delete_apart(block, request, basic);
    }
}

INLINE struct request plain(enum call call, size_t size, uint8_t states) {
    return (struct request){size, 0, (uint8_t)call, states};
}

INLINE struct request aligned(enum call call, size_t size, size_t alignment, uint8_t states) {
    return (struct request){size, shift_of_stated(alignment), (uint8_t)call,
                            states | STATES_ALIGNMENT};
}

// Without the option, the same code is dropped as unused.
#if CONFIG_CXX_ALLOCATOR && BUILD_INTERPOSES
#define OPERATOR(type, name, symbol, ...) \
    EXPORT type name(__VA_ARGS__) __asm__(symbol); \
    type name(__VA_ARGS__)
#else
#define OPERATOR(type, name, symbol, ...) __attribute__((unused)) static type name(__VA_ARGS__)
#endif

#define ALIGNED "St11align_val_t"

#define DEFINE_OPERATORS(shape, NEW, DELETE, new_symbol, delete_symbol) \
    OPERATOR(void *, new_##shape, new_symbol, size_t size) { \
        return new_or_throw(plain(NEW, size, 0)); \
    } \
    OPERATOR(void *, new_aligned_##shape, new_symbol ALIGNED, size_t size, size_t alignment) { \
        return new_slowly(aligned(NEW, size, alignment, 0), __builtin_return_address(0)); \
    } \
    OPERATOR(void *, new_nothrow_##shape, new_symbol NOTHROW, size_t size, const void *tag) { \
        return new_nothrow(plain(NEW, size, 0), tag, __builtin_return_address(0)); \
    } \
    OPERATOR(void *, new_aligned_nothrow_##shape, new_symbol ALIGNED NOTHROW, size_t size, \
             size_t alignment, const void *tag) { \
        return new_nothrow(aligned(NEW, size, alignment, 0), tag, __builtin_return_address(0)); \
    } \
    OPERATOR(void, delete_##shape, delete_symbol, void *block) { \
        delete_inline(block, plain(DELETE, 0, 0), true); \
    } \
    OPERATOR(void, delete_sized_##shape, delete_symbol "m", void *block, size_t size) { \
        delete_inline(block, plain(DELETE, size, STATES_SIZE), false); \
    } \
    OPERATOR(void, delete_aligned_##shape, delete_symbol ALIGNED, void *block, size_t alignment) { \
        delete_apart(block, aligned(DELETE, 0, alignment, 0), true); \
    } \
    OPERATOR(void, delete_sized_aligned_##shape, delete_symbol "m" ALIGNED, void *block, \
             size_t size, size_t alignment) { \
        delete_apart(block, aligned(DELETE, size, alignment, STATES_SIZE), false); \
    } \
    OPERATOR(void, delete_nothrow_##shape, delete_symbol NOTHROW, void *block, const void *tag) { \
        (void)tag; \
        delete_apart(block, plain(DELETE, 0, 0), false); \
    } \
    OPERATOR(void, delete_aligned_nothrow_##shape, delete_symbol ALIGNED NOTHROW, void *block, \
             size_t alignment, const void *tag) { \
        (void)tag; \
        delete_apart(block, aligned(DELETE, 0, alignment, 0), false); \
    }

DEFINE_OPERATORS(single, CALL_NEW, CALL_DELETE, "_Znwm", "_ZdlPv")
DEFINE_OPERATORS(array, CALL_NEW_ARRAY, CALL_DELETE_ARRAY, "_Znam", "_ZdaPv")
