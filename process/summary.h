// The statistics as text: for malloc_stats, and at exit under the `stats` option.
#pragma once

// In the constructor, before the globals freeze.
void summary_start(void);
void summary_print(int descriptor);
