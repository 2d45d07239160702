// The twenty C++ operators, by the names that the Itanium ABI gives them.
#pragma once

#include "platform/modules.h"

// Notes those that `module`, which comes before this library, defines for itself.
void operators_note_replacements(const struct module *module);
