#include "platform/process.h"

#include "platform/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/resource.h>

// Where /proc is not mounted.
enum { ASSUMED_MAPPING_LIMIT = 65530, ASSUMED_PROCESSORS = 4 };

long read_fully(long descriptor, char *buffer, size_t capacity) {
    size_t length = 0;
    while (length < capacity) {
        long result = SYSTEM_CALL(SYS_read, descriptor, buffer + length, capacity - length);
        if (result == 0) {
            break;
        }
        if (result < 0 && result != -EINTR) {
            return result;
        }
        length += result > 0 ? (size_t)result : 0;
    }
    return (long)length;
}

// /proc hands over a short file in one read. A file that cannot be read is empty.
static void read_proc(const char *path, char *buffer, size_t capacity) {
    long length = 0;
    long descriptor = SYSTEM_CALL(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (descriptor >= 0) {
        length = SYSTEM_CALL(SYS_read, descriptor, buffer, capacity - 1);
        SYSTEM_CALL(SYS_close, descriptor);
    }
    buffer[length > 0 ? length : 0] = '\0';
}

static unsigned count_processors(const char *status) {
    static const char label[] = "\nCpus_allowed:";
    const char *mask = strstr(status, label);
    if (mask == NULL) {
        return ASSUMED_PROCESSORS;
    }
    static const char digits[] = "0123456789abcdef";
    unsigned count = 0;
    for (mask += sizeof(label) - 1; *mask != '\n' && *mask != '\0'; mask++) {
        const char *digit = strchr(digits, *mask);
        for (ptrdiff_t bits = digit != NULL ? digit - digits : 0; bits != 0; bits &= bits - 1) {
            count++;
        }
    }
    return count;
}

static bool has_limit(int resource) {
    struct rlimit limit = {0};
    return SYSTEM_CALL(SYS_prlimit64, 0, resource, NULL, &limit) == 0 &&
           limit.rlim_cur != RLIM_INFINITY;
}

struct process_facts process_inspect(void) {
    struct process_facts facts = {0};
    // These bytes are on the first stack, which lies near the top of the address space.
    facts.address_bits = 64 - (unsigned)__builtin_clzl(getauxval(AT_RANDOM) | 1);
    facts.memory_limited = has_limit(RLIMIT_AS) || has_limit(RLIMIT_DATA);

    // Files, because a filter that lets the dynamic linker work allows open and read. It need not
    // allow prctl or sched_getaffinity.
    char text[3072];
    read_proc("/proc/self/status", text, sizeof(text));
    facts.unfiltered = strstr(text, "\nSeccomp:\t0") != NULL;
    facts.processors = count_processors(text);

    read_proc("/proc/sys/vm/max_map_count", text, 16);
    for (const char *digit = text; *digit >= '0' && *digit <= '9'; digit++) {
        facts.mapping_limit = facts.mapping_limit * 10 + (size_t)(*digit - '0');
    }
    if (facts.mapping_limit == 0) {
        facts.mapping_limit = ASSUMED_MAPPING_LIMIT;
    }
    return facts;
}

const char *process_executable(char *buffer, size_t capacity) {
    long length = SYSTEM_CALL(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", buffer, capacity);
    if (length <= 0 || (size_t)length == capacity) {
        return NULL;
    }
    buffer[length] = '\0';
    return buffer;
}
