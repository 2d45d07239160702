// The twenty C++ operators. Where they are not all ours, process/serving.h says where each goes,
// and none checks a size or a family.
#include "api/dispatch.h"
#include "process/cxx_runtime.h"
#include "process/operator_forms.h"

// In a request from an operator, STATES_ALIGNMENT marks the aligned forms.
static unsigned form_of(unsigned verb, struct request request) {
    return verb | (family_of(request.call) == FAMILY_NEW_ARRAY ? FORM_ARRAY : 0) |
           (request.states & STATES_ALIGNMENT ? FORM_ALIGNED : 0);
}

// Every form takes its words in this order, and ignores any beyond its own.
static void *call_new(struct operator_route route, struct request request, const void *tag) {
    void *(*function)(size_t, size_t, const void *) =
        (void *(*)(size_t, size_t, const void *))route.function;
    return function(request.size, route.form & FORM_ALIGNED ? alignment_of(request) : (size_t)tag,
                    tag);
}

static void call_delete(struct operator_route route, void *block, struct request request,
                        const void *tag) {
    size_t after_size = route.form & FORM_ALIGNED ? alignment_of(request) : (size_t)tag;
    bool sized = verb_of(route.form) == FORM_DELETE_SIZED;
    ((void (*)(void *, size_t, size_t))route.function)(block, sized ? request.size : after_size,
                                                       sized ? after_size : (size_t)tag);
}

static struct operator_route route_of(unsigned verb, struct request request) {
    return ensure_started() ? frozen.operators[form_of(verb, request)] : (struct operator_route){0};
}

static void *try_new(struct request request) {
    if (frozen.direct_operators) {
        return allocate_slowly(request);
    }
    request.call = CALL_MALLOC;
    request.size = max_size(request.size, 1);
    return allocate_for_program(request);
}

static NOINLINE void *new_slowly(struct request request, const void *caller) {
    struct operator_route route = route_of(FORM_NEW, request);
    if (route.function != NULL) {
        return call_new(route, request, NULL);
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
    struct operator_route route = route_of(FORM_NEW_NOTHROW, request);
    unsigned form = form_of(FORM_NEW_NOTHROW, request);
    if (route.function != NULL && route.form == form) {
        return call_new(route, request, tag);
    }
    void *block = route.function == NULL ? try_new(request) : NULL;
    void *catcher = block == NULL ? cxx_runtime_function(caller, operator_name(form)) : NULL;
    route = catcher != NULL ? (struct operator_route){catcher, form} : route;
    if (route.function != NULL) {
        return call_new(route, request, tag);
    }
    while (block == NULL && cxx_call_new_handler(caller)) {
        block = try_new(request);
    }
    return block;
}

INLINE void *new_or_throw(struct request request) {
    void *block = likely(frozen.direct_operators) ? allocate_quickly(request) : NULL;
    return likely(block != NULL) ? block : new_slowly(request, __builtin_return_address(0));
}

static NOINLINE void delete_apart(void *block, struct request request, unsigned verb,
                                  const void *tag) {
    struct operator_route route = route_of(verb, request);
    if (frozen.direct_operators) {
        request.states = frozen.options.sized_delete ? request.states : 0;
        release_apart(block, request);
    } else if (route.function != NULL) {
        call_delete(route, block, request, tag);
    } else {
        release_for_program(block, (struct request){.call = CALL_FREE});
    }
}

INLINE void delete_inline(void *block, struct request request, unsigned verb) {
    if (likely(frozen.direct_operators && (verb == FORM_DELETE || frozen.options.sized_delete))) {
        release(block, request);
    } else {
        delete_apart(block, request, verb, NULL);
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
        delete_inline(block, plain(DELETE, 0, 0), FORM_DELETE); \
    } \
    OPERATOR(void, delete_sized_##shape, delete_symbol "m", void *block, size_t size) { \
        delete_inline(block, plain(DELETE, size, STATES_SIZE), FORM_DELETE_SIZED); \
    } \
    OPERATOR(void, delete_aligned_##shape, delete_symbol ALIGNED, void *block, size_t alignment) { \
        delete_apart(block, aligned(DELETE, 0, alignment, 0), FORM_DELETE, NULL); \
    } \
    OPERATOR(void, delete_sized_aligned_##shape, delete_symbol "m" ALIGNED, void *block, \
             size_t size, size_t alignment) { \
        delete_apart(block, aligned(DELETE, size, alignment, STATES_SIZE), FORM_DELETE_SIZED, \
                     NULL); \
    } \
    OPERATOR(void, delete_nothrow_##shape, delete_symbol NOTHROW, void *block, const void *tag) { \
        delete_apart(block, plain(DELETE, 0, 0), FORM_DELETE_NOTHROW, tag); \
    } \
    OPERATOR(void, delete_aligned_nothrow_##shape, delete_symbol ALIGNED NOTHROW, void *block, \
             size_t alignment, const void *tag) { \
        delete_apart(block, aligned(DELETE, 0, alignment, 0), FORM_DELETE_NOTHROW, tag); \
    }

DEFINE_OPERATORS(single, CALL_NEW, CALL_DELETE, "_Znwm", "_ZdlPv")
DEFINE_OPERATORS(array, CALL_NEW_ARRAY, CALL_DELETE_ARRAY, "_Znam", "_ZdaPv")
