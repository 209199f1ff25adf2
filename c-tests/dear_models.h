/* Models whose verification could cost more than their runs, for the tests and the benchmarks. */
#ifndef DEAR_MODELS_H
#define DEAR_MODELS_H

#include <math.h>
#include <qrflow.h>
#include <stdlib.h>

/* The `user` of every callback here. A product counts once for each column. */
typedef struct {
    const char *name;
    int n, p;
    qrflow_field_fn field;
    qrflow_apply_fn apply;
    double tolerance, duration, max_step;
    /* The width of a grid, or the weights of a network. */
    int width;
    double *weights;
    long field_calls, product_columns;
} Dear;

/* The Laplacian on the unit interval or square, with zero boundary values. */
static inline void diffuse(const Dear *m, const double *u, double *d) {
    const int n = m->n, w = m->width;
    const double scale = .02 * (w + 1) * (w + 1);
    for (int i = 0; i < n; i++) {
        d[i] = (i % w ? u[i - 1] : 0) + (i % w < w - 1 ? u[i + 1] : 0) - 2 * u[i];
        if (n > w) d[i] += (i >= w ? u[i - w] : 0) + (i < n - w ? u[i + w] : 0) - 2 * u[i];
        d[i] *= scale;
    }
}

static inline int allen_cahn(int n, double t, const double *u, double *d, void *user) {
    ((Dear *)user)->field_calls++;
    diffuse(user, u, d);
    for (int i = 0; i < n; i++) d[i] += (1 + .5 * sin(t)) * u[i] - u[i] * u[i] * u[i];
    return 0;
}

static inline int allen_cahn_products(int n, int k, double t, const double *u, const double *x, double *ax, void *user) {
    ((Dear *)user)->product_columns += k;
    for (int j = 0; j < k; j++, x += n, ax += n) {
        diffuse(user, x, ax);
        for (int i = 0; i < n; i++) ax[i] += (1 + .5 * sin(t) - 3 * u[i] * u[i]) * x[i];
    }
    return 0;
}

/* out = W x - leak, for the rate network of Sompolinsky, Crisanti and Sommers (1988). */
static inline void couple(const Dear *m, const double *x, const double *leak, double *out) {
    for (int i = 0; i < m->n; i++) out[i] = -leak[i];
    for (int j = 0; j < m->n; j++)
        for (int i = 0; i < m->n; i++) out[i] += m->weights[i + j * m->n] * x[j];
}

enum { NEURONS = 300 };

static inline int network(int n, double t, const double *y, double *d, void *user) {
    double rates[NEURONS];
    ((Dear *)user)->field_calls++;
    for (int i = 0; i < n; i++) rates[i] = tanh(y[i]);
    return couple(user, rates, y, d), 0;
}

static inline int network_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    double gains[NEURONS], scaled[NEURONS];
    ((Dear *)user)->product_columns += k;
    for (int i = 0; i < n; i++) gains[i] = pow(cosh(y[i]), -2);
    for (int j = 0; j < k; j++) {
        for (int i = 0; i < n; i++) scaled[i] = gains[i] * x[i + j * n];
        couple(user, scaled, x + j * n, ax + j * n);
    }
    return 0;
}

/* The excitable cell of Mitchell and Schaeffer (2003), smoothed, with 39 gates that take from 0.01 to 100 ms. It has a
   stimulus of 0.5 ms in every 1000. */
static inline int heart_cell(int n, double t, const double *y, double *d, void *user) {
    const double v = y[0], is_up = 1 / (1 + exp((.13 - v) / .01));
    double outward = 0;
    ((Dear *)user)->field_calls++;
    d[1] = (1 - is_up) * (1 - y[1]) / 120 - is_up * y[1] / 150;
    for (int i = 2; i < n; i++) {
        d[i] = (1 / (1 + exp((.1 + .02 * i - v) / .08)) - y[i]) * 100 * exp(-.2424 * (i - 2));
        outward += y[i] / n;
    }
    d[0] = y[1] * v * v * (1 - v) / .3 - v * (1 + .2 * outward) / 6 + (fmod(t + 950, 1000) < .5 ? .6 : 0);
    return 0;
}

enum { SHORT_ROD, ROD, LONG_ROD, LARGE_ROD, PLATE, LARGE_PLATE, NETWORK, LONG_NETWORK, ONE_COLUMN_NETWORK, CELL, RESOLVED_CELL };

static const Dear DEAR_MODELS[] = {
    {"rod", 2000, 1, allen_cahn, allen_cahn_products, 1e-5, 3, 0, 2000, NULL, 0, 0},
    {"rod", 2000, 1, allen_cahn, NULL, 1e-6, 10, 0, 2000, NULL, 0, 0},
    {"rod", 2000, 3, allen_cahn, NULL, 1e-8, 300, 0, 2000, NULL, 0, 0},
    {"rod", 20000, 1, allen_cahn, allen_cahn_products, 1e-4, 3, 0, 20000, NULL, 0, 0},
    {"plate", 40 * 40, 1, allen_cahn, NULL, 1e-5, 5, 0, 40, NULL, 0, 0},
    {"plate", 141 * 141, 1, allen_cahn, allen_cahn_products, 1e-5, 3, 0, 141, NULL, 0, 0},
    {"network", NEURONS, 20, network, network_products, 1e-8, 50, 0, 0, NULL, 0, 0},
    {"network", NEURONS, 20, network, network_products, 1e-8, 1100, 0, 0, NULL, 0, 0},
    {"network", NEURONS, 1, network, NULL, 1e-8, 50, 0, 0, NULL, 0, 0},
    {"heart cell", 41, 1, heart_cell, NULL, 1e-6, 8000, 0, 0, NULL, 0, 0},
    {"heart cell, largest step 0.5", 41, 1, heart_cell, NULL, 1e-6, 2000, .5, 0, NULL, 0, 0}};

/* Sets up a handle, and allocates the start `*y`. Returns NULL after a failure. */
static inline qrflow *dear_handle(Dear *m, double **y) {
    qrflow *s = NULL;
    unsigned random = 1;
    m->field_calls = m->product_columns = 0;
    /* The weights lie behind the start, and are freed with it. */
    *y = calloc(m->n + NEURONS * NEURONS, sizeof **y), m->weights = *y + m->n;
    for (int k = 0; k < NEURONS * NEURONS; k++) random = random * 1664525 + 1013904223, m->weights[k] = .4 * (random / 4294967296. - .5);
    for (int i = 0; i < m->n; i++) {
        const double angle = 3.141592653589793 / (m->width + 1);
        if (m->width) (*y)[i] = .5 * sin(angle * (i % m->width + 1)) * (m->n > m->width ? sin(angle * (i / m->width + 1)) : 1);
        else (*y)[i] = m->field == network ? sin(i * i) : i == 1;
    }
    const int status = qrflow_new(m->n, m->p, m, &s) || qrflow_set_field(s, m->field) || (m->apply && qrflow_set_apply(s, m->apply)) ||
                       qrflow_set_tolerance(s, m->tolerance, m->tolerance) || (m->max_step && qrflow_set_max_step(s, m->max_step));
    return status ? NULL : s;
}

#endif
