/* Timing. Include it first, since it selects POSIX. */
#ifndef TIMING_H
#define TIMING_H

#define _XOPEN_SOURCE 700
#include "../../c-tests/arrays.h"
#include "../../examples/require.h"
#include <string.h>
#include <time.h>

static inline double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* Ends a benchmark whose error is NaN, before anything is chosen by it. */
static inline double checked(double error) {
    if (isnan(error)) fputs("an error is NaN\n", stderr), exit(1);
    return error;
}

/* Lowers `best` to the time that `call` takes. */
#define KEEP_BEST(best, call) do { double start_ = now(); call; best = smaller(best, now() - start_); } while (0)

#endif
