// The shared library is linked without the compiler's start files, which would add writable globals
// (G2). This is all that it needs from them: the name under which pthread_atfork registers it.
#include "platform/compiler.h"

extern HIDDEN const void *const dso_handle __asm__("__dso_handle");
__attribute__((used)) const void *const dso_handle = &dso_handle;
