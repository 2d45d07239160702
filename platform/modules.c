#include "platform/modules.h"

#include "platform/libc.h"

#include <string.h>

struct visit {
    bool (*function)(const struct module *, void *);
    void *context;
};

// glibc relocates these entries in place, but for a read-only section. musl never does.
static void *dynamic_address(const struct module *module, uintptr_t value) {
    return (void *)(value < module->bias ? module->bias + value : value);
}

static void read_dynamic_section(struct module *module) {
    for (const Elf64_Dyn *entry = module->dynamic; entry->d_tag != DT_NULL; entry++) {
        void *address = dynamic_address(module, entry->d_un.d_ptr);
        if (entry->d_tag == DT_SYMTAB) {
            module->symbols = address;
        } else if (entry->d_tag == DT_STRTAB) {
            module->strings = address;
        } else if (entry->d_tag == DT_GNU_HASH) {
            module->gnu_hash = address;
        } else if (entry->d_tag == DT_HASH) {
            module->classic_hash = address;
        }
    }
}

static int visit_one(struct dl_phdr_info *info, size_t size, void *data) {
    (void)size;
    struct module module = {.bias = info->dlpi_addr,
                            .path = info->dlpi_name != NULL ? info->dlpi_name : "",
                            .segments = info->dlpi_phdr,
                            .segment_count = info->dlpi_phnum};
    for (size_t i = 0; i < module.segment_count; i++) {
        if (module.segments[i].p_type == PT_DYNAMIC) {
            module.dynamic = (const Elf64_Dyn *)(module.bias + module.segments[i].p_vaddr);
            read_dynamic_section(&module);
        }
    }
    const struct visit *visit = data;
    return visit->function(&module, visit->context);
}

void modules_visit(bool (*visit)(const struct module *module, void *context), void *context) {
    dl_iterate_phdr(visit_one, &(struct visit){visit, context});
}

const Elf64_Phdr *module_segment_at(const struct module *module, const void *address) {
    for (size_t i = 0; i < module->segment_count; i++) {
        const Elf64_Phdr *segment = &module->segments[i];
        if (segment->p_type == PT_LOAD &&
            (uintptr_t)address - (module->bias + segment->p_vaddr) < segment->p_memsz) {
            return segment;
        }
    }
    return NULL;
}

static bool defines(const struct module *module, uint32_t index, const char *name) {
    const Elf64_Sym *symbol = &module->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && strcmp(module->strings + symbol->st_name, name) == 0;
}

// The table is: bucket count, first hashed symbol, filter words, filter shift, the filter, the
// buckets, and a hash for each symbol whose low bit ends its chain.
static Elf64_Sym *find_by_gnu_hash(const struct module *module, const char *name,
                                   const Elf64_Sym *previous) {
    uint32_t hash = 5381;
    for (const char *at = name; *at != '\0'; at++) {
        hash = hash * 33 + (unsigned char)*at;
    }
    const uint32_t *header = module->gnu_hash;
    const uint32_t *buckets = header + 4 + 2 * (size_t)header[2];
    const uint32_t *hashes = buckets + header[0];
    uint32_t index = header[0] != 0 ? buckets[hash % header[0]] : 0;
    for (bool more = index != 0 && index >= header[1]; more; index++) {
        uint32_t stored = hashes[index - header[1]];
        if ((stored | 1) == (hash | 1) &&
            (previous == NULL || &module->symbols[index] > previous) &&
            defines(module, index, name)) {
            return &module->symbols[index];
        }
        more = !(stored & 1);
    }
    return NULL;
}

Elf64_Sym *module_symbol(const struct module *module, const char *name, const Elf64_Sym *previous) {
    if (module->gnu_hash != NULL) {
        return find_by_gnu_hash(module, name, previous);
    }
    // The old kind of table is rare enough to use only for its count of symbols.
    uint32_t count = module->classic_hash != NULL ? module->classic_hash[1] : 0;
    uint32_t index = previous != NULL ? (uint32_t)(previous - module->symbols) + 1 : 0;
    for (; index < count; index++) {
        if (defines(module, index, name)) {
            return &module->symbols[index];
        }
    }
    return NULL;
}

void *module_function(const struct module *module, const char *name) {
    const Elf64_Sym *symbol = module_symbol(module, name, NULL);
    if (symbol == NULL) {
        return NULL;
    }
    // Only the dynamic linker knows what an indirect function's resolver expects to be given.
    bool indirect = ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC;
    return indirect ? dlsym(RTLD_DEFAULT, name) : (void *)(module->bias + symbol->st_value);
}

bool module_is_or_needs(const struct module *module, const char *part) {
    const char *slash = strrchr(module->path, '/');
    bool found = strstr(slash != NULL ? slash : module->path, part) != NULL;
    for (const Elf64_Dyn *entry = module->dynamic; entry != NULL && entry->d_tag != DT_NULL;
         entry++) {
        found |= entry->d_tag == DT_NEEDED && strstr(module->strings + entry->d_un.d_val, part);
    }
    return found;
}

struct code_search {
    uintptr_t address;
    struct code_module *found;
    bool done;
};

static bool note_if_around(const struct module *module, void *context) {
    struct code_search *search = context;
    search->done = module_segment_at(module, (const void *)search->address) != NULL;
    if (search->done) {
        *search->found = (struct code_module){module->bias, module->path, NULL};
    }
    for (size_t i = 0; search->done && i < module->segment_count; i++) {
        if (module->segments[i].p_type == PT_GNU_EH_FRAME) {
            search->found->frame_index = (const void *)(module->bias + module->segments[i].p_vaddr);
        }
    }
    return search->done;
}

bool code_module_at(uintptr_t address, struct code_module *found) {
    const struct link_map *map;
    if (libc_find_module(address, &map, &found->frame_index)) {
        found->bias = map != NULL ? map->l_addr : 0;
        found->path = map != NULL ? map->l_name : "";
        return map != NULL;
    }
    struct code_search search = {address, found, false};
    modules_visit(note_if_around, &search);
    return search.done;
}
