// A plugin opened with RTLD_DEEPBIND looks in libc before it looks in this library, and would get
// glibc's free for our blocks. So the entries in libc's symbol table, in memory, are pointed at our
// functions. A wrapper around dlopen could not do it and keep $ORIGIN and RUNPATH working.
#pragma once

void redirect_libc_symbols(void);
