/* The systems of the benchmarks, and one run of the library on any of them. */
#ifndef SYSTEMS_H
#define SYSTEMS_H

#include "timing.h"
#include "../../c-tests/problems.h"

static inline int rotating(int n, double t, const double *y, double *a, void *user) { return example_1(t, a), 0; }

static inline int mathieu(int n, double t, const double *y, double *a, void *user) {
    a[1] = -1 - 1.5 * cos(2 * t), a[2] = 1;
    return 0;
}

static inline int duffing(int n, double t, const double *y, double *d, void *user) {
    d[0] = y[1], d[1] = y[0] - y[0] * y[0] * y[0] - .25 * y[1] + .3 * cos(t);
    return 0;
}

static inline int duffing_jacobian(int n, double t, const double *y, double *a, void *user) {
    a[1] = 1 - 3 * y[0] * y[0], a[2] = 1, a[3] = -.25;
    return 0;
}

static inline int rossler_jacobian(int n, double t, const double *y, double *a, void *user) {
    a[1] = 1, a[2] = y[2], a[3] = -1, a[4] = .2, a[6] = -1, a[8] = y[0] - 5.7;
    return 0;
}

#define AROUND_THE_RING \
    for (int i = 0, next = 1, back = n - 1, back2 = n - 2; i < n; back2 = back, back = i++, next = i + 1 < n ? i + 1 : 0)

static inline int lorenz96(int n, double t, const double *y, double *d, void *user) {
    AROUND_THE_RING d[i] = (y[next] - y[back2]) * y[back] - y[i] + 8;
    return 0;
}

static inline int lorenz96_jacobian(int n, double t, const double *y, double *a, void *user) {
    AROUND_THE_RING {
        a[i + i * n] = -1, a[i + next * n] = y[back];
        a[i + back2 * n] = -y[back], a[i + back * n] = y[next] - y[back2];
    }
    return 0;
}

/* Lorenz-96 less a tenth of the mean, which fills the whole Jacobian. */
static inline int mean_field(int n, double t, const double *y, double *d, void *user) {
    double sum = 0;
    lorenz96(n, t, y, d, user);
    for (int i = 0; i < n; i++) sum += y[i];
    for (int i = 0; i < n; i++) d[i] -= .1 * sum / n;
    return 0;
}

static inline int mean_field_jacobian(int n, double t, const double *y, double *a, void *user) {
    const double pull = -.1 / n;
    for (int i = 0; i < n * n; i++) a[i] = pull;
    AROUND_THE_RING {
        a[i + i * n] -= 1, a[i + next * n] += y[back];
        a[i + back2 * n] -= y[back], a[i + back * n] += y[next] - y[back2];
    }
    return 0;
}

typedef struct {
    const char *name;
    int n, p;
    qrflow_field_fn field;
    qrflow_matrix_fn matrix;
} System;

enum { MAX_ROWS = 400, MAX_COLUMNS = 41 };

static inline const double *start_state(void) {
    static double y[MAX_ROWS];
    if (y[0] == 0)
        for (int i = 0; i < MAX_ROWS; i++) y[i] = 4 + 4 * sin(i * i + 1);
    return y;
}

/* A handle at t = 0, on start_state() and the leading identity columns. */
static inline qrflow *started(const System *system, int method, int pair, double tol, void *user) {
    static double x0[MAX_ROWS * MAX_COLUMNS];
    qrflow *s;
    identity(x0, system->n, system->p);
    require(qrflow_new(system->n, system->p, user, &s));
    if (system->matrix) require(qrflow_set_matrix(s, system->matrix));
    if (system->field) require(qrflow_set_field(s, system->field));
    require(qrflow_set_method(s, method, pair));
    require(qrflow_set_tolerance(s, tol, tol));
    require(qrflow_start(s, 0, system->field ? start_state() : NULL, x0, system->n));
    return s;
}

static inline void find_exponents(const System *system, int method, int pair, double tend, double tol, double *exponents) {
    qrflow *s = started(system, method, pair, tol, NULL);
    require(qrflow_advance(s, tend));
    require(qrflow_get_exponents(s, exponents, NULL));
    qrflow_free(s);
}

#endif
