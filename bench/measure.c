// measure PRELOAD REPEATS PROGRAM [ARGUMENT...]: stops until it is continued, runs the program, and
// prints its peak KiB on standard error. A small parent, because a child inherits its parent's
// peak.
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **arguments) {
    if (count < 4 || (arguments[1][0] != '\0' && setenv("LD_PRELOAD", arguments[1], 1) != 0)) {
        return 2;
    }
    long peak = 0;
    (void)raise(SIGSTOP);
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
    return fprintf(stderr, "%ld\n", peak) < 0;
}
