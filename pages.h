// Every memory system call. Addresses and lengths are multiples of the page size. Each function
// names the failures that it reports; any other is fatal (G12). None touches errno.
#pragma once

#include "platform/compiler.h"

#include <sys/mman.h>

enum { PROT_READ_WRITE = PROT_READ | PROT_WRITE, PROT_TAGGED = 0x20 };

// What one page table covers, with pages of 4 KiB. Elsewhere it is only a convenient step.
#define HUGE_PAGE ((size_t)2 << 20)

enum map_result { MAPPED, MAP_NO_MEMORY, MAP_TAKEN };

// Maps zeroed private memory at exactly `address`, and never over another mapping.
enum map_result pages_map(void *address, size_t length, int protection);
// Inaccessible addresses wherever the kernel likes, or NULL.
void *pages_reserve(size_t length);
// Whether the kernel would grant this much writable memory now.
bool pages_available(size_t length);

// The rest act on memory that is ours. False means no memory, or no mapping left for a split.
bool pages_unmap(void *address, size_t length);
bool pages_protect(void *address, size_t length, int protection);
// For memory that is not ours, where any failure is possible.
bool pages_protect_foreign(void *address, size_t length, int protection);
// Puts fresh pages in place, which drops whatever protection, lock or advice the old ones had.
bool pages_replace(void *address, size_t length, int protection);

// These two also return false if a filter refuses or the program has split the range into unlike
// mappings, and pages_grow if the addresses after it are taken. The source is then as it was.
bool pages_grow(void *address, size_t length, size_t new_length);
// The target must be ours. After a failure it may be unmapped.
bool pages_move(void *address, size_t length, void *target, size_t new_length);

// Whether a range of several pages, but for its last, is all of one mapping. Changes nothing.
enum mapping_count { ONE_MAPPING, SEVERAL_MAPPINGS, REMAP_REFUSED };
enum mapping_count pages_count_mappings(void *address, size_t length, size_t page_size);

// Advice is always optional: old kernels, seccomp filters and locked memory all refuse some.
bool pages_advise(void *address, size_t length, int advice);
// For pages that are about to be written: one call is cheaper than their faults.
void pages_populate(void *address, size_t length);
// Takes back any advice to leave the pages out of a fork or a core dump.
bool pages_forget_advice(void *address, size_t length);
// Installs guard markers, which discards the contents. Emulators may claim success falsely.
enum mark_result { MARKED, MARK_NO_MEMORY, MARK_REFUSED };
enum mark_result pages_mark(void *address, size_t length);
bool pages_unmark(void *address, size_t length);
// Whether a read would fault, found without a signal.
bool pages_fault(const void *address);

// Returns 0 or the error number.
int pages_lock(void *address, size_t length);
// These kill under most seccomp filters. Start-up calls them only where there is none.
bool pages_can_seal(void);
bool pages_seal(void *address, size_t length);
// Puts the pages behind a new protection key, closed in this thread. Returns the key or -1.
int pages_assign_new_key(void *address, size_t length);
bool pages_assign_key(void *address, size_t length, int key);
