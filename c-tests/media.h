/* Reaction and diffusion on rods, plates and networks, with cheap callbacks. For the tests and the benchmarks of AUTO. */
#ifndef MEDIA_H
#define MEDIA_H

#include "arrays.h"
#include <qrflow.h>
#include <stdint.h>
#include <stdlib.h>

/* A grid is held at 0 beyond its ends. A network is a ring with random chords, and in a crowd every pair is linked. */
typedef enum { GRID, NETWORK, CROWD } Shape;
/* Heat is linear, with the source (30 + 5 sin 2 pi t) u. Allen-Cahn is forced. The last two have two species. */
typedef enum { HEAT, ALLEN_CAHN, BRUSSELATOR, FITZHUGH_NAGUMO } Reaction;
typedef enum { WITH_PRODUCTS, WITH_MATRIX, WITH_NO_JACOBIAN } Given;

typedef struct {
    Shape shape;
    /* A grid's sides; a network's nodes, and the chords from each; a crowd's nodes, and 1. */
    int width, height;
    Reaction reaction;
    Given given;
    int p;
    double diffusion, tend;
} Medium;

/* A medium with its links. `calls` counts a product once for each column. */
typedef struct {
    Medium is;
    int cells, n, links, (*ends)[2];
    double *weights, calls;
} Body;

static const double TURN = 6.283185307179586;

static inline double next_uniform(uint64_t *seed) { return (double)((*seed = *seed * 6364136223846793005u + 1442695040888963407u) >> 11) / 0x1p53; }

static inline double rate_along(const Body *b, int side) { return side > 1 ? b->is.diffusion * (side + 1) * (side + 1) : 0; }

static inline void add_link(Body *b, int i, int j, double weight) {
    b->ends[b->links][0] = i, b->ends[b->links][1] = j, b->weights[b->links++] = weight;
}

static inline Body body_of(Medium is) {
    Body b = {is, is.shape == GRID ? is.width * is.height : is.width, 0, 0, NULL, NULL, 0};
    const size_t most = (size_t)b.cells * (is.shape == CROWD ? b.cells : is.shape == NETWORK ? is.height + 1 : 2);
    uint64_t seed = 1;
    b.n = b.cells * (is.reaction >= BRUSSELATOR ? 2 : 1);
    b.ends = malloc(most * sizeof *b.ends), b.weights = malloc(most * sizeof *b.weights);
    if (!b.ends || !b.weights) abort();
    for (int i = 0; i < b.cells; i++) {
        if (is.shape == GRID && i % is.width) add_link(&b, i, i - 1, rate_along(&b, is.width));
        if (is.shape == GRID && i >= is.width) add_link(&b, i, i - is.width, rate_along(&b, is.height));
        for (int k = 0; is.shape == NETWORK && k <= is.height; k++)
            add_link(&b, i, k ? (int)(next_uniform(&seed) * b.cells) : (i + 1) % b.cells, is.diffusion);
        for (int j = 0; is.shape == CROWD && j < i; j++) add_link(&b, i, j, is.diffusion * next_uniform(&seed) / b.cells);
    }
    return b;
}

static inline void free_body(Body *b) { free(b->ends), free(b->weights); }

/* The diffusion of one species. */
static inline void spread(const Body *b, const double *restrict u, double *restrict out) {
    const int w = b->is.width, cells = b->cells;
    if (b->is.shape != GRID) {
        memset(out, 0, cells * sizeof *out);
        for (int k = 0; k < b->links; k++) {
            const int i = b->ends[k][0], j = b->ends[k][1];
            const double flux = b->weights[k] * (u[j] - u[i]);
            out[i] += flux, out[j] -= flux;
        }
        return;
    }
    const double along = rate_along(b, w), across = rate_along(b, b->is.height);
    for (int row = 0; row < cells; row += w) {
        out[row] = along * (u[row + 1] - 2 * u[row]), out[row + w - 1] = along * (u[row + w - 2] - 2 * u[row + w - 1]);
        for (int i = row + 1; i < row + w - 1; i++) out[i] = along * ((u[i - 1] - u[i]) + (u[i + 1] - u[i]));
    }
    for (int i = 0; across && i < cells; i++) out[i] += across * ((i >= w ? u[i - w] : 0) - 2 * u[i] + (i + w < cells ? u[i + w] : 0));
}

/* The Brusselator is written about its rest point (1, 3). */
static inline int medium_field(int n, double t, const double *y, double *d, void *user) {
    Body *b = user;
    const int m = b->cells;
    const double force = b->is.reaction == ALLEN_CAHN ? 2 * sin(t) : 0;
    for (int from = 0; from < n; from += m) spread(b, y + from, d + from);
    if (b->is.reaction == ALLEN_CAHN) for (int i = 0; i < m; i++) d[i] += y[i] * (1 - y[i] * y[i]) + force;
    if (b->is.reaction == BRUSSELATOR) for (int i = 0; i < m; i++) {
        const double u = 1 + y[i], made = u * u * (3 + y[m + i]) - 3 * u;
        d[i] += made - y[i], d[m + i] -= made;
    }
    if (b->is.reaction == FITZHUGH_NAGUMO) for (int i = 0; i < m; i++)
        d[i] += 5 * (y[i] - y[i] * y[i] * y[i] / 3 - y[m + i]), d[m + i] += .4 * (y[i] + .3 - .5 * y[m + i]);
    return b->calls++, 0;
}

static inline double heat_source(double t) { return 30 + 5 * sin(TURN * t); }

/* The Jacobian of the reaction of two species in cell `i`, by columns. */
static inline void pair_jacobian(const Body *b, const double *y, int i, double a[4]) {
    const double u = 1 + y[i], slope = 2 * u * (3 + y[b->cells + i]) - 3;
    if (b->is.reaction == BRUSSELATOR) a[0] = slope - 1, a[1] = -slope, a[2] = u * u, a[3] = -u * u;
    else a[0] = 5 * (1 - y[i] * y[i]), a[1] = .4, a[2] = -5, a[3] = -.2;
}

static inline int medium_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    Body *b = user;
    const int m = b->cells;
    const double source = heat_source(t);
    for (b->calls += k; k--; x += n, ax += n) {
        for (int from = 0; from < n; from += m) spread(b, x + from, ax + from);
        if (b->is.reaction == HEAT) for (int i = 0; i < m; i++) ax[i] += source * x[i];
        if (b->is.reaction == ALLEN_CAHN) for (int i = 0; i < m; i++) ax[i] += (1 - 3 * y[i] * y[i]) * x[i];
        if (n > m) for (int i = 0; i < m; i++) {
            double a[4];
            pair_jacobian(b, y, i, a);
            ax[i] += a[0] * x[i] + a[2] * x[m + i], ax[m + i] += a[1] * x[i] + a[3] * x[m + i];
        }
    }
    return 0;
}

static inline int medium_matrix(int n, double t, const double *y, double *a, void *user) {
    Body *b = user;
    const int m = b->cells, is_grid = b->is.shape == GRID;
    const double source = heat_source(t), loss = is_grid ? 2 * (rate_along(b, b->is.width) + rate_along(b, b->is.height)) : 0;
    memset(a, 0, (size_t)n * n * sizeof *a);
    for (int from = 0; from < n; from += m) for (int k = 0; k < b->links; k++) {
        const int i = from + b->ends[k][0], j = from + b->ends[k][1];
        a[i + j * n] += b->weights[k], a[j + i * n] += b->weights[k];
        if (!is_grid) a[i + i * n] -= b->weights[k], a[j + j * n] -= b->weights[k];
    }
    for (int i = 0; i < n; i++) a[i + i * n] += (b->is.reaction == HEAT ? source : n == m ? 1 - 3 * y[i] * y[i] : 0) - loss;
    if (n > m) for (int i = 0; i < m; i++) {
        double block[4];
        pair_jacobian(b, y, i, block);
        for (int k = 0; k < 4; k++) a[i + k % 2 * m + (i + k / 2 * m) * n] += block[k];
    }
    return b->calls++, 0;
}

/* A handle at t = 0, with default settings but for the method and the pair. It is NULL on failure. */
static inline qrflow *medium_handle(Body *b, int method, int pair) {
    const int has_field = b->is.reaction != HEAT, w = b->is.width;
    double *y = malloc(b->n * sizeof *y);
    qrflow *s = NULL;
    for (int i = 0; y && i < b->n; i++) y[i] = .5 * sin(TURN / 2 * (i % w + 1) / (w + 1));
    const int has_failed = !y || qrflow_new(b->n, b->is.p, b, &s) || (has_field && qrflow_set_field(s, medium_field))
        || (b->is.given == WITH_PRODUCTS && qrflow_set_apply(s, medium_products))
        || (b->is.given == WITH_MATRIX && qrflow_set_matrix(s, medium_matrix))
        || qrflow_set_method(s, method, pair) || qrflow_start(s, 0, has_field ? y : NULL, NULL, 0);
    free(y), b->calls = 0;
    return has_failed ? (qrflow_free(s), NULL) : s;
}

#endif
