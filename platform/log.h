// The system log, for a process that is about to die. Nothing here allocates, waits or fails.
#pragma once

#include <stddef.h>

// So that a standard error without a reader cannot end the process before the log has its entry.
void log_ignore_broken_pipes(void);
// There must be a zero byte after the entry.
void log_send(const char *entry, size_t length);
