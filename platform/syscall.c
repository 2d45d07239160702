#include "platform/syscall.h"

#include "platform/arch.h"

// Alone in its file, so that tests can wrap it at link time and make any call fail.
long system_call(long number, long a, long b, long c, long d, long e, long f) {
    return arch_system_call(number, a, b, c, d, e, f);
}
