/* The double gyre of Shadden, Lekien and Marsden (2005), and the usual way to its finite-time exponent. */
#ifndef GYRE_H
#define GYRE_H

#include <math.h>
#include <qrflow.h>
#include <stddef.h>

#ifndef EACH_POINT
#define EACH_POINT for (int l = 0; l < m; l++)
#endif
#define HALF_TURN 3.141592653589793

/* A compiler joins a sine and a cosine into one call, which it cannot vectorise. */
static inline double cosine(double x) { return sin(x + HALF_TURN / 2); }

static inline int gyre_fields(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    EACH_POINT {
        const double a = .1 * sin(HALF_TURN / 5 * t[l]), b = 1 - 2 * a, x = HALF_TURN * y[l] * (a * y[l] + b), z = HALF_TURN * y[l + m];
        out[l] = -.1 * HALF_TURN * sin(x) * cosine(z), out[l + m] = .1 * HALF_TURN * cosine(x) * sin(z) * (2 * a * y[l] + b);
    }
    return 0;
}

static inline int gyre_jacobians(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    EACH_POINT {
        const double a = .1 * sin(HALF_TURN / 5 * t[l]), b = 1 - 2 * a, x = HALF_TURN * y[l] * (a * y[l] + b), z = HALF_TURN * y[l + m];
        const double slope = HALF_TURN * (2 * a * y[l] + b), both = .1 * HALF_TURN * cosine(x) * cosine(z) * slope;
        out[l] = -both, out[l + m] = .1 * sin(z) * (2 * HALF_TURN * a * cosine(x) - sin(x) * slope * slope);
        out[l + 2 * m] = .1 * HALF_TURN * HALF_TURN * sin(x) * sin(z), out[l + 3 * m] = both;
    }
    return 0;
}

/* RK4 on four orbits that start a distance `delta` from the point, and the Cauchy-Green tensor of their differences. */
static inline double exponent_by_four_orbits(qrflow_batch_fn field, const double *start, double t0, double t1, int steps, double delta) {
    const double h = (t1 - t0) / steps, x = start[0], z = start[1];
    double y[8] = {x + delta, x - delta, x, x, z, z, z + delta, z - delta}, slope[8] = {0}, sum[8] = {0}, point[8], times[4];
    for (int step = 0; step < steps; step++) {
        for (int stage = 0; stage < 4; stage++) {
            const double node = (stage + 1) / 2 * .5, weight = stage % 3 ? 2 : 1;
            for (int k = 0; k < 8; k++) point[k] = y[k] + node * h * slope[k], times[k % 4] = t0 + (step + node) * h;
            field(2, 4, times, point, NULL, slope, NULL);
            for (int k = 0; k < 8; k++) sum[k] = (stage ? sum[k] : 0) + weight * slope[k];
        }
        for (int k = 0; k < 8; k++) y[k] += h / 6 * sum[k];
    }
    const double a = y[0] - y[1], b = y[2] - y[3], c = y[4] - y[5], d = y[6] - y[7];
    return log((hypot(a + d, b - c) + hypot(a - d, b + c)) / (4 * delta)) / fabs(t1 - t0);
}

#endif
