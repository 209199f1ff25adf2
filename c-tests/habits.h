/* The habits of old programs, each of which leaves errors of up to 1e-5 in any right-hand side. */
#ifndef HABITS_H
#define HABITS_H

#include "families.h"

enum { CLEAN, ONE_REAL, ALL_REAL, WARM_START, TABLE, BISECTION, JITTER, HABITS };
static const char *const HABIT_NAMES[] = {"clean", "one-real", "all-real", "warm-start", "table", "bisection", "jitter"};

/* The `row` is the one that is spoilt, where a habit spoils only one. */
typedef struct { int kind, row; double error, saved; uint64_t random; } Habit;

static inline double single(double x) {
    volatile float real = (float)x;
    return real;
}

/* w = value, by an iteration that starts from its last result. */
static inline double relax(double *w, double value, double tolerance) {
    /* A trial step may overflow, and must not spoil the next start. */
    if (!(fabs(value) < 1e30)) return value;
    for (int k = 0; k < 100; k++) {
        const double change = 0.7 * (value - *w);
        *w += change;
        if (fabs(change) < tolerance) break;
    }
    return *w;
}

/* x * x, by linear interpolation in a table with this spacing. */
static inline double tabulated_square(double x, double spacing) {
    const double left = spacing * floor(x / spacing);
    return left * left + (2 * left + spacing) * (x - left);
}

/* The middle of the interval of this width in which bisection would leave x. */
static inline double bisected(double x, double width) { return width * (floor(x / width + 0.3) + 0.2); }

static inline Habit draw_habit(int n, uint64_t *random) {
    Habit h = {.kind = 1 + one_of(random, HABITS - 1)};
    h.row = one_of(random, n), h.error = decades(random, -10, -5);
    return h;
}

static inline void spoil_arguments(const Habit *h, int n, double *x) {
    for (int i = 0; i < n && h->kind == ALL_REAL; i++) x[i] = single(x[i]);
    if (h->kind == TABLE) x[h->row] += tabulated_square(x[h->row], 2 * sqrt(h->error)) - x[h->row] * x[h->row];
}

static inline void spoil_values(Habit *h, int n, double *d) {
    for (int i = 0; i < n && h->kind == ALL_REAL; i++) d[i] = single(d[i]);
    for (int i = 0; i < n && h->kind == JITTER; i++) d[i] *= 1 + uniform(&h->random, -h->error, h->error);
    if (h->kind == ONE_REAL) d[h->row] = single(d[h->row]);
    if (h->kind == WARM_START) d[h->row] = relax(&h->saved, d[h->row], h->error);
    if (h->kind == BISECTION) d[h->row] = bisected(d[h->row], h->error);
}

#endif
