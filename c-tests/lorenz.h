/* Lorenz-63 on a handle, with each kind of Jacobian. */
#ifndef LORENZ_H
#define LORENZ_H

#include "check.h"
#include "problems.h"

/* From Sprott's table. */
static const double LORENZ_EXPONENTS[3] = {0.9056, 0, -14.5723}, LORENZ_START[3] = {10, 10, 5};

static inline int lorenz_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    double a[9] = {0};
    lorenz_jacobian(n, t, y, a, user);
    for (int i = 0; i < 3 * k; i++) {
        const double *column = x + i / 3 * 3;
        ax[i] = a[i % 3] * column[0] + a[3 + i % 3] * column[1] + a[6 + i % 3] * column[2];
    }
    return 0;
}

enum { BY_MATRIX, BY_PRODUCTS, BY_DIFFERENCES };

static inline qrflow *lorenz_handle(int p, int jacobian, void *user) {
    qrflow *s = NULL;
    OK(qrflow_new(3, p, user, &s));
    OK(qrflow_set_field(s, lorenz));
    if (jacobian == BY_MATRIX) OK(qrflow_set_matrix(s, lorenz_jacobian));
    if (jacobian == BY_PRODUCTS) OK(qrflow_set_apply(s, lorenz_products));
    return s;
}

#endif
