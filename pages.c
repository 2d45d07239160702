#include "pages.h"

#include "config.h"
#include "platform/syscall.h"
#include "util.h"

#include <errno.h>
#include <time.h>

enum { ANONYMOUS = MAP_PRIVATE | MAP_ANONYMOUS, KEY_NO_ACCESS = 1 };

// EAGAIN is the locked-memory limit, under mlockall.
static bool succeeded(const char *call, long result) {
    if (result < 0 && result != -ENOMEM && result != -EAGAIN) {
        fatal_system_call(call, result);
    }
    return result >= 0;
}

static bool is_refusal(long result) {
    return result == -EINVAL || result == -EPERM || result == -EACCES || result == -ENOSYS ||
           result == -EOPNOTSUPP;
}

// One name for all, since mappings with different names do not merge. Not every kernel has names.
static void label(void *address, size_t length) {
    enum { SET_MAPPING = 0x53564d41, ITS_NAME = 0 };
    if (CONFIG_LABEL_MEMORY) {
        SYSTEM_CALL(SYS_prctl, SET_MAPPING, ITS_NAME, address, length, "hardened_malloc");
    }
}

enum map_result pages_map(void *address, size_t length, int protection) {
    long result =
        SYSTEM_CALL(SYS_mmap, address, length, protection, ANONYMOUS | MAP_FIXED_NOREPLACE, -1);
    if (is_refusal(result)) {
        // A filter refuses the flag. A hint does as well, since the result is checked.
        result = SYSTEM_CALL(SYS_mmap, address, length, protection, ANONYMOUS, -1);
    }
    if (result == -EEXIST) {
        return MAP_TAKEN;
    }
    if (!succeeded("mmap", result)) {
        return MAP_NO_MEMORY;
    }
    if (result != (long)address) {
        pages_unmap((void *)result, length);
        return MAP_TAKEN;
    }
    label(address, length);
    return MAPPED;
}

bool pages_available(size_t length) {
    long result = SYSTEM_CALL(SYS_mmap, NULL, length, PROT_READ_WRITE, ANONYMOUS, -1);
    return succeeded("mmap", result) && pages_unmap((void *)result, length);
}

void *pages_reserve(size_t length) {
    long result = SYSTEM_CALL(SYS_mmap, NULL, length, PROT_NONE, ANONYMOUS, -1);
    // valgrind and qemu-user call a length invalid where the kernel has no memory for it.
    return result != -EINVAL && succeeded("mmap", result) ? (void *)result : NULL;
}

bool pages_unmap(void *address, size_t length) {
    return succeeded("munmap", SYSTEM_CALL(SYS_munmap, address, length));
}

bool pages_protect(void *address, size_t length, int protection) {
    return succeeded("mprotect", SYSTEM_CALL(SYS_mprotect, address, length, protection));
}

bool pages_protect_foreign(void *address, size_t length, int protection) {
    return SYSTEM_CALL(SYS_mprotect, address, length, protection) == 0;
}

bool pages_replace(void *address, size_t length, int protection) {
    if (!succeeded("mmap",
                   SYSTEM_CALL(SYS_mmap, address, length, protection, ANONYMOUS | MAP_FIXED, -1))) {
        return false;
    }
    label(address, length);
    return true;
}

static bool remap(void *address, size_t length, size_t new_length, int flags, void *target) {
    long result = SYSTEM_CALL(SYS_mremap, address, length, new_length, flags, target);
    // EFAULT: more than one mapping. The rest are what filters answer.
    if (result == -EFAULT || is_refusal(result)) {
        return false;
    }
    return succeeded("mremap", result);
}

bool pages_grow(void *address, size_t length, size_t new_length) {
    return remap(address, length, new_length, 0, NULL);
}

bool pages_move(void *address, size_t length, void *target, size_t new_length) {
    return remap(address, length, new_length, MREMAP_MAYMOVE | MREMAP_FIXED, target);
}

// Growing into the last page cannot succeed, but the kernel first insists on one mapping.
enum mapping_count pages_count_mappings(void *address, size_t length, size_t page_size) {
    long result = SYSTEM_CALL(SYS_mremap, address, length - page_size, length, 0);
    if (is_refusal(result)) {
        return REMAP_REFUSED;
    }
    return result == -EFAULT || succeeded("mremap", result) ? SEVERAL_MAPPINGS : ONE_MAPPING;
}

bool pages_advise(void *address, size_t length, int advice) {
    return SYSTEM_CALL(SYS_madvise, address, length, advice) == 0;
}

void pages_populate(void *address, size_t length) {
    pages_advise(address, length, ADVICE_POPULATE_WRITE);
}

bool pages_forget_advice(void *address, size_t length) {
    return pages_advise(address, length, MADV_KEEPONFORK) &&
           pages_advise(address, length, MADV_DOFORK) && pages_advise(address, length, MADV_DODUMP);
}

enum mark_result pages_mark(void *address, size_t length) {
    long result = SYSTEM_CALL(SYS_madvise, address, length, ADVICE_GUARD_INSTALL);
    if (result == -ENOMEM || result == -EAGAIN || result == -EINTR) {
        return MARK_NO_MEMORY;
    }
    return result == 0 ? MARKED : MARK_REFUSED;
}

bool pages_unmark(void *address, size_t length) {
    return pages_advise(address, length, ADVICE_GUARD_REMOVE);
}

bool pages_fault(const void *address) {
    // A futex wait reads its word. It returns at once, by mismatch or by this timeout.
    const struct timespec no_time = {0};
    const uint32_t unlikely_value = 0x8f3a61c5;
    return SYSTEM_CALL(SYS_futex, (uintptr_t)address & ~(uintptr_t)3, FUTEX_WAIT_IN_PROCESS,
                       unlikely_value, &no_time) == -EFAULT;
}

int pages_lock(void *address, size_t length) {
    return (int)-SYSTEM_CALL(SYS_mlock, address, length);
}

bool pages_can_seal(void) {
    return pages_seal(NULL, 0);
}

bool pages_seal(void *address, size_t length) {
    return SYSTEM_CALL(SYSTEM_MSEAL, address, length) == 0;
}

bool pages_assign_key(void *address, size_t length, int key) {
    return SYSTEM_CALL(SYS_pkey_mprotect, address, length, PROT_READ_WRITE, key) == 0;
}

int pages_assign_new_key(void *address, size_t length) {
    int key = (int)SYSTEM_CALL(SYS_pkey_alloc, 0, KEY_NO_ACCESS);
    return key > 0 && pages_assign_key(address, length, key) ? key : -1;
}
