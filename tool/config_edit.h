// Changes to the system's options file. Each says what it did, and is safe to repeat.
#pragma once

#include "tool/config_file.h"

void exempt(const struct config_file *file, const char *path);
void undo_exemption(const struct config_file *file, const char *path);
void start_logging(const struct config_file *file);
void stop_logging(const struct config_file *file);
