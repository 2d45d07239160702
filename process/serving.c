#include "process/serving.h"

#include "api/operators.h"
#include "platform/libc.h"
#include "platform/modules.h"
#include "process/redirect.h"

#include <errno.h>

#define OTHER_FIELD(name) \
    { #name, offsetof(struct other_allocator, name) }
static const struct {
    char name[20];
    size_t offset;
} functions[] = {
    OTHER_FIELD(malloc),         OTHER_FIELD(calloc),
    OTHER_FIELD(realloc),        OTHER_FIELD(free),
    OTHER_FIELD(memalign),       OTHER_FIELD(aligned_alloc),
    OTHER_FIELD(posix_memalign), OTHER_FIELD(valloc),
    OTHER_FIELD(pvalloc),        OTHER_FIELD(malloc_usable_size),
};

// Set while the program's allocator serves a request of ours, in case it is built on our memalign.
static THREAD_LOCAL bool inside_program_allocator;

typedef void *any_function __attribute__((may_alias));

static any_function *field(struct other_allocator *other, size_t index) {
    return (any_function *)((char *)other + functions[index].offset);
}

// Symbol tables, because comparing addresses misleads: an executable that only takes the address of
// malloc may get an address of its own for it.
static bool note_earlier_definitions(const struct module *module, void *context) {
    (void)context;
    if (module_segment_at(module, &frozen) != NULL) {
        return true;
    }
    if (module_symbol(module, "__libc_start_main", NULL) != NULL &&
        module_symbol(module, "malloc_usable_size", NULL) != NULL) {
        // Loaded after libc, by dlopen say: our functions are called only by those who mean to.
        frozen.program = (struct other_allocator){0};
        frozen.after_libc = true;
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        if (*field(&frozen.program, i) == NULL) {
            *field(&frozen.program, i) = module_function(module, functions[i].name);
        }
    }
    operators_note_replacements(module);
    return false;
}

static void find_next_functions(void) {
    if (VARIANT_STRICT) {
        void *scope = frozen.after_libc ? RTLD_DEFAULT : RTLD_NEXT;
        frozen.libc_memset = (void *(*)(void *, int, size_t))dlsym(scope, "memset");
        frozen.libc_memmove = (void *(*)(void *, const void *, size_t))dlsym(scope, "memmove");
    }
    for (size_t i = 0; (frozen.options.off || frozen.program.malloc) && i < COUNT_OF(functions);
         i++) {
        // A failed dlsym allocates, and musl has no pvalloc.
        if (functions[i].offset != offsetof(struct other_allocator, pvalloc)) {
            *field(&frozen.next, i) = dlsym(RTLD_NEXT, functions[i].name);
        }
    }
}

void handover_start(void) {
    if (BUILD_INTERPOSES) {
        modules_visit(note_earlier_definitions, NULL);
        frozen.options.off = frozen.options.off && !frozen.after_libc;
        find_next_functions();
    } else if (frozen.options.off) {
        warn("option off ignored: this program has the allocator built in");
        frozen.options.off = false;
    }
    frozen.direct_operators = !frozen.replaces_operators && frozen.program.malloc == NULL;
}

bool handover_stands_aside(void) {
    return frozen.options.off || frozen.after_libc || frozen.program.malloc != NULL;
}

void handover_finish(void) {
    if (BUILD_INTERPOSES && LIBC_IS_GLIBC && !handover_stands_aside()) {
        redirect_libc_symbols();
    }
}

void *next_function_if_off(const char *name) {
    return BUILD_INTERPOSES && started() && frozen.options.off ? dlsym(RTLD_NEXT, name) : NULL;
}

static bool can_align(const struct other_allocator *other) {
    return other->posix_memalign != NULL || other->memalign != NULL || other->aligned_alloc != NULL;
}

void *other_allocate(const struct other_allocator *other, struct request request) {
    size_t alignment = alignment_of(request);
    if (alignment <= sizeof(void *)) {
        return request.call == CALL_CALLOC ? other->calloc(1, request.size)
                                           : other->malloc(request.size);
    }
    if (other->posix_memalign != NULL) {
        void *block = NULL;
        int error = other->posix_memalign(&block, alignment, request.size);
        errno = error != 0 ? error : errno;
        return error == 0 ? block : NULL;
    }
    if (other->memalign != NULL) {
        return other->memalign(alignment, request.size);
    }
    size_t padded = align_up(request.size, alignment);
    return other->aligned_alloc(alignment, padded >= request.size ? padded : SIZE_MAX);
}

// All that a program with a bare malloc can offer is a block that happens to be aligned.
static void *try_program_malloc(struct request request) {
    void *block = frozen.program.malloc(request.size);
    if (block == NULL || (uintptr_t)block % alignment_of(request) == 0) {
        return block;
    }
    if (frozen.program.free != NULL) {
        frozen.program.free(block);
    }
    return other_allocate(&frozen.next, request);
}

// Where the program's allocator cannot serve, the next one does, as it would without this library.
void *program_allocate_aligned(struct request request) {
    if (inside_program_allocator ||
        (!can_align(&frozen.program) && alignment_of(request) > _Alignof(max_align_t))) {
        return other_allocate(&frozen.next, request);
    }
    inside_program_allocator = true;
    void *block = can_align(&frozen.program) ? other_allocate(&frozen.program, request)
                                             : try_program_malloc(request);
    inside_program_allocator = false;
    return block;
}
