/* The linear problems of Cash's test set that have exact solutions, as y'' = p y' + q y + r with y given at both ends. */
#ifndef CASH_H
#define CASH_H

#include "models.h"

typedef struct {
    int number;
    double e;
    long calls;
} Cash;

static const int CASH_NUMBERS[] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 17, 18};
enum { CASH_COUNT = sizeof CASH_NUMBERS / sizeof *CASH_NUMBERS };

static inline void cash_interval(const Cash *problem, double *a, double *b) {
    const int k = problem->number;
    *a = k == 17 ? -.1 : k <= 2 || k == 8 || k >= 16 ? 0 : -1, *b = k == 17 ? .1 : k == 18 ? .25 : 1;
}

static inline double cash_exact(const Cash *problem, double x) {
    const double e = problem->e, root = sqrt(e), wave = cos(PI * x), w = sqrt(2 * e);
    switch (problem->number) {
    case 1: return (exp(-x / root) - exp((x - 2) / root)) / (1 - exp(-2 / root));
    case 2: return (1 - exp((x - 1) / e)) / (1 - exp(-1 / e));
    case 4: return exp(x - 1) + exp(-(1 + e) * (1 + x) / e);
    case 6: return wave + erf(x / w) / erf(1 / w);
    case 7: return wave + x + (x * erf(x / w) + w / sqrt(PI) * exp(-x * x / (2 * e))) / (erf(1 / w) + w / sqrt(PI) * exp(-.5 / e));
    case 8: return (2 - exp(-1 / e) - exp(-x / e)) / (1 - exp(-1 / e));
    case 9: return 1 / (e + x * x);
    case 10: return 1 + erf(x / w) / erf(1 / w);
    case 12: return wave + exp((x - 1) / root);
    case 13: return wave + exp(-(x + 1) / root);
    case 14: return wave + exp((x - 1) / root) + exp(-(x + 1) / root);
    /* The set's parameter is the inverse of this odd number of quarter waves. */
    case 16: return sin(PI / 2 * (2 * floor(.5 / root) + 1) * x);
    case 17: return x / sqrt(e + x * x);
    case 18: return exp(-x / e);
    default: return wave;
    }
}

static inline void cash_coefficients(const Cash *problem, double x, double *p, double *q) {
    const double e = problem->e;
    switch (problem->number) {
    case 2: *p = 1 / e, *q = 0; break;
    case 3: *p = -(2 + cos(PI * x)) / e, *q = 1 / e; break;
    case 4: *p = -1 / e, *q = (1 + e) / e; break;
    case 5: *p = x / e, *q = 1 / e; break;
    case 6: case 10: *p = -x / e, *q = 0; break;
    case 7: *p = -x / e, *q = 1 / e; break;
    case 8: case 18: *p = -1 / e, *q = 0; break;
    case 9: *p = -4 * x / (e + x * x), *q = -2 / (e + x * x); break;
    case 16: *p = 0, *q = -pow(PI / 2 * (2 * floor(.5 / sqrt(e)) + 1), 2); break;
    case 17: *p = 0, *q = -3 * e / pow(e + x * x, 2); break;
    default: *p = 0, *q = 1 / e;
    }
}

JACOBIAN(cash_matrix) { return ((Cash *)user)->calls++, a[2] = 1, cash_coefficients(user, t, &a[3], &a[1]), 0; }

/* Where there is an r, it is the one for which cos(pi x) is a solution. */
FIELD(cash_forcing) {
    double p, q;
    cash_coefficients(user, t, &p, &q);
    return d[0] = 0, d[1] = p * PI * sin(PI * t) - (q + PI * PI) * cos(PI * t), 0;
}

static const double AT_LEFT[4] = {1, 0, 0, 0}, AT_RIGHT[4] = {0, 1, 0, 0};

/* Writes the largest error in y over `count` times, relative to 1 + |y|. They crowd towards the ends and the middle. */
static inline int cash_solve(Cash *problem, int count, double tolerance, double *error, double *condition) {
    const int k = problem->number, is_forced = k == 3 || (k >= 5 && k <= 7) || (k >= 11 && k <= 14);
    double a, b, *times = calloc(3 * (size_t)count, sizeof *times), *x = times + count;
    cash_interval(problem, &a, &b);
    for (int i = 0; i < count; i++) {
        double s = i / (count - 1.);
        for (int turn = 0; turn < 2; turn++) s -= sin(4 * PI * s) / (4 * PI);
        times[i] = smaller(b, a + (b - a) * s);
    }
    times[count - 1] = b;
    const double c[] = {cash_exact(problem, a), cash_exact(problem, b)};
    const int status = qrflow_bvp(2, cash_matrix, is_forced ? cash_forcing : NULL, problem, AT_LEFT, AT_RIGHT, c, count, times, tolerance, x, condition);
    *error = 0;
    for (int i = 0; i < count; i++) *error = larger(*error, fabs(x[2 * i] - cash_exact(problem, times[i])) / (1 + fabs(x[2 * i])));
    free(times);
    return status;
}

#endif
