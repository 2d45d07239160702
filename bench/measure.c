// measure PRELOAD REPEATS PROGRAM [ARGUMENT...]: runs the program, then prints its total seconds
// and peak KiB on standard error. A small parent, because a child inherits its parent's peak.
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int count, char **arguments) {
    if (count < 4 || (arguments[1][0] != '\0' && setenv("LD_PRELOAD", arguments[1], 1) != 0)) {
        return 2;
    }
    long peak = 0;
    double start = now();
    for (long left = strtol(arguments[2], NULL, 10); left > 0; left--) {
        pid_t child;
        int status;
        struct rusage usage;
        if (posix_spawnp(&child, arguments[3], NULL, NULL, arguments + 3, environ) != 0 ||
            wait4(child, &status, 0, &usage) != child || status != 0) {
            return 1;
        }
        peak = usage.ru_maxrss > peak ? usage.ru_maxrss : peak;
    }
    return fprintf(stderr, "%.6f %ld\n", now() - start, peak) < 0;
}
