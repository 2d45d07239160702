// Fatal errors in a block. If the block is a sample, the report has its stacks.
#pragma once

#include "heap/state/records.h"

const char *call_name(enum call call);

// `offset` is that of the first byte at fault, from the start of the block.
NORETURN void block_fatal(const char *kind, enum call call, const void *block, size_t size,
                          ptrdiff_t offset);
NORETURN void block_fatal_in(const char *kind, const char *call, const void *pointer, size_t size,
                             ptrdiff_t offset);
// Reports why `pointer` is not the start of a live block (G8).
NORETURN void block_reject(const void *pointer, enum call call);

// The sample whose cell holds `address`, or NULL.
const struct sample *sample_at(const void *address);
void report_history(const struct sample *sample);
