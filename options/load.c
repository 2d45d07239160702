// Where options come from, and which sources are to be trusted.
#include "options/parse.h"

#include "platform/process.h"
#include "platform/syscall.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>

static bool is_this_executable(struct span pattern) {
    char path[PATH_MAX];
    if (pattern.length >= sizeof(path)) {
        return false;
    }
    for (size_t i = 0; i < pattern.length; i++) {
        path[i] = pattern.start[i];
    }
    path[pattern.length] = '\0';
    struct stat named = {0};
    struct stat running = {0};
    return SYSTEM_CALL(SYS_newfstatat, AT_FDCWD, path, &named) == 0 &&
           SYSTEM_CALL(SYS_newfstatat, AT_FDCWD, "/proc/self/exe", &running) == 0 &&
           named.st_dev == running.st_dev && named.st_ino == running.st_ino;
}

static bool names(struct span pattern, const char *path) {
    return path != NULL &&
           (glob_matches(pattern, path) ||
            (strlen(path) == pattern.length && memcmp(path, pattern.start, pattern.length) == 0));
}

static bool matches_this_program(struct span pattern) {
    if (pattern.length == 1 && pattern.start[0] == '*') {
        return true;
    }
    // The name given to exec covers scripts. Whoever starts a setuid program can choose it.
    const char *started_as = getauxval(AT_SECURE) ? NULL : (const char *)getauxval(AT_EXECFN);
    if (names(pattern, started_as)) {
        return true;
    }
    char buffer[PATH_MAX];
    const char *executable = process_executable(buffer, sizeof(buffer));
    // Looking a path up stalls if its mount is hung, so a glob is only compared.
    return names(pattern, executable) || (glob_is_plain(pattern) && is_this_executable(pattern));
}

static void add_read_error(struct text *problem, long result) {
    text_add(problem, "cannot be read (errno ");
    text_add_decimal(problem, (uint64_t)-result);
    text_add(problem, "); file ignored");
}

// Not inlined, so that only a process that finds the file pays for the buffer.
static NOINLINE void read_file(long descriptor, struct options *options, struct text *problem) {
    struct stat status = {0};
    long result = SYSTEM_CALL(SYS_newfstatat, descriptor, "", &status, AT_EMPTY_PATH);
    if (result < 0) {
        add_read_error(problem, result);
    } else if (!S_ISREG(status.st_mode)) {
        text_add(problem, "not a regular file; file ignored");
    } else if (status.st_uid != 0) {
        text_add(problem, "not owned by root; file ignored");
    } else if (status.st_mode & (S_IWGRP | S_IWOTH)) {
        text_add(problem, "writable by others than root; file ignored");
    } else {
        char bytes[OPTIONS_FILE_LIMIT + 1];
        result = read_fully(descriptor, bytes, sizeof(bytes));
        if (result < 0) {
            add_read_error(problem, result);
            return;
        }
        parse_option_file((struct span){bytes, (size_t)result}, matches_this_program, options,
                          problem);
    }
}

static void report(const char *source, const struct text *problem, const char *ending) {
    if (problem->length != 0) {
        struct text line = {0};
        text_add(&line, WARNING_PREFIX);
        text_add(&line, source);
        text_add(&line, ": ");
        text_add_foreign(&line, problem->bytes, problem->length);
        text_add(&line, ending);
        text_print(&line);
    }
}

static void apply_file(struct options *options) {
    struct text problem = {0};
    long descriptor = SYSTEM_CALL(SYS_openat, AT_FDCWD, OPTIONS_FILE,
                                  O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (descriptor >= 0) {
        read_file(descriptor, options, &problem);
        SYSTEM_CALL(SYS_close, descriptor);
    } else if (descriptor != -ENOENT && SYSTEM_CALL(SYS_faccessat, AT_FDCWD, OPTIONS_FILE) == 0) {
        // A sandbox may refuse every open, so a file is missed only if it is known to be there.
        add_read_error(&problem, descriptor);
    }
    report(OPTIONS_FILE, &problem, "");
}

static void apply_environment(char *const *environment, struct options *options) {
    static const char prefix[] = OPTIONS_VARIABLE "=";
    for (; environment != NULL && *environment != NULL; environment++) {
        if (strncmp(*environment, prefix, sizeof(prefix) - 1) == 0) {
            const char *list = *environment + sizeof(prefix) - 1;
            struct text problem = {0};
            parse_option_list((struct span){list, strlen(list)}, options, &problem);
            report(OPTIONS_VARIABLE, &problem, "; option ignored");
            return;
        }
    }
}

struct options options_load(char *const *environment) {
    struct options options = options_default();
    apply_file(&options);
    if (!getauxval(AT_SECURE)) {
        apply_environment(environment, &options);
    }
    return options;
}
