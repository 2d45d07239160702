// Stack traces, taken and printed without allocating.
#pragma once

#include "platform/compiler.h"

enum { TRACE_DEPTH = 16 };

// Addresses within call instructions, innermost first. Zero ends a short trace.
struct trace {
    uintptr_t frames[TRACE_DEPTH];
};

// From the caller of the allocator.
void trace_here(struct trace *trace);
void trace_from(struct registers registers, struct trace *trace);
// A line for each frame, with the module and the offset that addr2line takes.
void trace_print(const char *title, const struct trace *trace);
