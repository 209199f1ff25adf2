/* Published models that are not smooth, not of ordinary size, or not quick to converge. */
#ifndef MODELS_H
#define MODELS_H

#include "lorenz.h"

#define PI 3.141592653589793
#define FIELD(name) static inline int name(int n, double t, const double *y, double *d, void *user)
#define JACOBIAN(name) static inline int name(int n, double t, const double *y, double *a, void *user)
#define SURFACES(name) static int name(int n, int m, double t, const double *y, double *g, void *user)
#define RESET(name) static int name(int n, int event, double t, const double *y, double *after, void *user)

static inline double sign(double x) { return (x > 0) - (x < 0); }

/* The `user` of every callback here. */
typedef struct {
    int n;
    qrflow_field_fn field;
    qrflow_matrix_fn jacobian;
    double y0[4], c;
    long calls;
} Model;

#define PARAMETER (((Model *)user)->c)

FIELD(counted) { return ((Model *)user)->calls++, ((Model *)user)->field(n, t, y, d, user); }

static inline int products_of(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    double a[16] = {0};
    ((Model *)user)->jacobian(n, t, y, a, user);
    for (int i = 0; i < n * k; i++) {
        ax[i] = 0;
        for (int j = 0; j < n; j++) ax[i] += a[i % n + j * n] * x[i / n * n + j];
    }
    return 0;
}

static inline qrflow *handle_for(Model *model, int p, int jacobian) {
    qrflow *s = NULL;
    OK(qrflow_new(model->n, p, model, &s));
    OK(qrflow_set_field(s, counted));
    if (jacobian == BY_MATRIX) OK(qrflow_set_matrix(s, model->jacobian));
    if (jacobian == BY_PRODUCTS) OK(qrflow_set_apply(s, products_of));
    return s;
}

typedef struct { int status; double exponents[4], errors[4], y[4], t; } Found;

static inline Found one_call(Model *model, int p, int jacobian, double transient, double duration, double tol) {
    Found found = {0};
    memcpy(found.y, model->y0, sizeof found.y);
    model->calls = 0;
    found.status = qrflow_spectrum(model->n, p, counted, jacobian == BY_MATRIX ? model->jacobian : NULL, model, found.y,
                                   transient, duration, tol, found.exponents, found.errors, &found.t);
    return found;
}

/* Under valgrind, the long runs are left out. */
static inline int is_brief(void) { return getenv("QRFLOW_TEST_BRIEF") != NULL; }

#endif
