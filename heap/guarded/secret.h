// Guarded secrets: handles, and who may be inside one. include/h_malloc.h has the interface.
#pragma once

// In a forked child: locks the pages again, and ends the accesses of threads that are gone.
void secrets_after_fork(void);
