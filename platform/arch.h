// What differs between processors. Both headers define the same names.
#pragma once

#if defined(__x86_64__)
#include "platform/x86_64.h"
#elif defined(__aarch64__)
#include "platform/aarch64.h"
#else
#error "hardened_malloc supports x86-64 and arm64"
#endif
