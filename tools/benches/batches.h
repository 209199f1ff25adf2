/* The systems of systems.h at many points at once, and an ensemble of replicas. */
#ifndef BATCHES_H
#define BATCHES_H

#include "systems.h"

#define BATCH(name) \
    static inline int name(int n, int m, const double *t, const double *restrict y, const double *c, double *restrict out, void *user)
#define EACH_POINT _Pragma("omp simd") for (int l = 0; l < m; l++)
#define Y(i) y[l + m * (i)]
#define F(i) out[l + m * (i)]
#define A(i, j) out[l + m * ((i) + n * (j))]

BATCH(lorenz_fields) {
    EACH_POINT F(0) = 10 * (Y(1) - Y(0)), F(1) = Y(0) * (28 - Y(2)) - Y(1), F(2) = Y(0) * Y(1) - 8. / 3 * Y(2);
    return 0;
}

BATCH(lorenz_jacobians) {
    EACH_POINT {
        A(0, 0) = -10, A(1, 0) = 28 - Y(2), A(2, 0) = Y(1), A(0, 1) = 10, A(1, 1) = -1, A(2, 1) = Y(0);
        A(1, 2) = -Y(0), A(2, 2) = -8. / 3;
    }
    return 0;
}

BATCH(rossler_fields) {
    EACH_POINT F(0) = -Y(1) - Y(2), F(1) = Y(0) + .2 * Y(1), F(2) = .2 + Y(2) * (Y(0) - 5.7);
    return 0;
}

BATCH(rossler_jacobians) {
    EACH_POINT A(1, 0) = 1, A(2, 0) = Y(2), A(0, 1) = -1, A(1, 1) = .2, A(0, 2) = -1, A(2, 2) = Y(0) - 5.7;
    return 0;
}

BATCH(lorenz96_fields) {
    AROUND_THE_RING { EACH_POINT F(i) = (Y(next) - Y(back2)) * Y(back) - Y(i) + 8; }
    return 0;
}

BATCH(lorenz96_jacobians) {
    AROUND_THE_RING { EACH_POINT A(i, i) = -1, A(i, next) = Y(back), A(i, back2) = -Y(back), A(i, back) = Y(next) - Y(back2); }
    return 0;
}

enum { MEMBERS = 64, LARGEST_MEMBER = 500 };

static inline void replica_start(int n, int member, double *y) {
    for (int i = 0; i < n; i++) y[i] = start_state()[i] + 1e-3 * member;
}

static inline void run_replicas(int n, int p, qrflow_batch_fn field, qrflow_batch_fn jacobian, double tend, double tol) {
    static double y[LARGEST_MEMBER * MEMBERS], exponents[LARGEST_MEMBER * MEMBERS];
    int statuses[MEMBERS];
    for (int k = 0; k < MEMBERS; k++) replica_start(n, k, y + n * k);
    require(qrflow_ensemble(n, p, MEMBERS, 0, field, jacobian, NULL, 0, NULL, y, 0, tend, tol, exponents, NULL, statuses));
    for (int k = 0; k < MEMBERS; k++) require(statuses[k]);
}

#endif
