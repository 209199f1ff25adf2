/* Stiff systems, for the tests and the benchmarks. `user` addresses mu for van der Pol. */
#ifndef STIFF_H
#define STIFF_H

#include "problems.h"

static inline int van_der_pol(int n, double t, const double *y, double *d, void *mu) {
    d[0] = y[1], d[1] = *(double *)mu * (1 - y[0] * y[0]) * y[1] - y[0];
    return 0;
}

static inline int van_der_pol_jacobian(int n, double t, const double *y, double *a, void *mu) {
    a[1] = -2 * *(double *)mu * y[0] * y[1] - 1, a[2] = 1, a[3] = *(double *)mu * (1 - y[0] * y[0]);
    return 0;
}

static inline int oregonator(int n, double t, const double *y, double *d, void *user) {
    d[0] = 77.27 * (y[1] + y[0] - 8.375e-6 * y[0] * y[0] - y[0] * y[1]);
    d[1] = (y[2] - y[1] - y[0] * y[1]) / 77.27, d[2] = .161 * (y[0] - y[2]);
    return 0;
}

static inline int oregonator_jacobian(int n, double t, const double *y, double *a, void *user) {
    a[0] = 77.27 * (1 - 2 * 8.375e-6 * y[0] - y[1]), a[3] = 77.27 * (1 - y[0]);
    a[1] = -y[1] / 77.27, a[4] = -(1 + y[0]) / 77.27, a[7] = 1 / 77.27, a[2] = .161, a[8] = -.161;
    return 0;
}

/* Example 4's Q(t) around a constant triangle: that at `user`, or this one. */
static const double STIFF_TRIANGLE[16] = {1, 0, 0, 0, 1, -1, 0, 0, 100, 100, -1e3, 0, 1e4, 1e4, 1e4, -1e6};

static inline int turning_triangle(int n, double t, const double *y, double *a, void *user) {
    const double *triangle = user ? user : STIFF_TRIANGLE;
    double q[16], turned[16] = {0};
    example_4_q(t, q);
    for (int i = 0; i < 16; i++) {
        turned[i] = (i / 4 % 2 ? 1 : -1) * q[i ^ 4];
        for (int k = 0; k < 4; k++) turned[i] += q[i % 4 + 4 * k] * triangle[k + i / 4 * 4];
    }
    for (int i = 0; i < 16; i++) {
        a[i] = 0;
        for (int k = 0; k < 4; k++) a[i] += turned[i % 4 + 4 * k] * q[i / 4 + 4 * k];
    }
    a[9] += sqrt(2), a[6] -= sqrt(2);
    return 0;
}

#endif
