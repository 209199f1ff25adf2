/* Problems with known answers, for the tests and the benchmarks. Examples 1 to 5 and the Frank matrix are the paper's. */
#ifndef PROBLEMS_H
#define PROBLEMS_H

#include <math.h>
#include <string.h>

/* Stores the entries of A(t) that are ever non-zero. */
typedef void Coefficients(double t, double *a);

static inline void example_1(double t, double *a) {
    const double c = 100 * cos(200 * t), s = 100 * sin(200 * t);
    a[0] = c, a[1] = s + 100, a[2] = s - 100, a[3] = -c;
}

static inline double example_2_angle(double t) { return 100. / 10001 * (exp(-100 * t) + 100 * sin(t) - cos(t)); }

static inline void example_2(double t, double *a) { a[2] = 100 * (example_2_angle(t) - sin(t)), a[1] = -a[2]; }

static inline void example_3(double t, double *a) {
    a[1] = 50 * t, a[2] = a[7] = a[11] = 100, a[8] = a[9] = 1, a[13] = .5, a[15] = -50 * t;
}

/* At t = 1, from a Taylor series in 120-digit arithmetic. */
static const double EXAMPLE_3_Q[16] = {
    7.44757689865652e-5, 0.446777933797348,  0.000744757689865652, 0.894644576164812,
    -0.0834089542625058, 0.488117910641792,  -0.834089542625058,   -0.243060664326929,
    -0.430112995419807,  -0.692936800875472, -0.463466340375863,   0.346468400438008,
    0.898913651010594,   -0.286302240953385, -0.299153859340154,   0.143151120476805};
static const double EXAMPLE_3_LOG_R[4] = {28.8118895534261, 21.6586314696371, -20.6517165669682, -29.818804456095};

static inline void rotation(double angle, double *q) { q[0] = q[3] = cos(angle), q[1] = sin(angle), q[2] = -q[1]; }

static inline void example_4_q(double t, double *q) {
    const double c = cos(t), s = sin(t), cb = cos(sqrt(2) * t), sb = sin(sqrt(2) * t);
    const double columns[16] = {c, -s * cb, s * sb, 0, s, c * cb, -c * sb, 0, 0, c * sb, c * cb, -s, 0, s * sb, s * cb, c};
    memcpy(q, columns, sizeof columns);
}

static inline void example_4_log_r(double t, double *log_r) {
    log_r[0] = t, log_r[1] = sin(t), log_r[2] = 1 - sqrt(t + 1), log_r[3] = -10 * t;
}

/* A = Q (D + J) Q' + sqrt(2) K, where J generates the outer rotations and K the inner one. */
static inline void example_4(double t, double *a) {
    const double d[4] = {1, cos(t), -.5 / sqrt(t + 1), -10};
    double q[16];
    example_4_q(t, q);
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) {
            a[i + 4 * j] = 0;
            for (int k = 0; k < 4; k++)
                a[i + 4 * j] += q[i + 4 * k] * (d[k] * q[j + 4 * k] + (k % 2 ? -1 : 1) * q[j + 4 * (k ^ 1)]);
        }
    a[9] += sqrt(2), a[6] -= sqrt(2);
}

static inline void example_5(double t, double *a) { a[0] = -.5 / sqrt(t + 1), a[5] = -10, a[10] = cos(t), a[15] = 1; }

static inline void frank(double t, double *a) {
    for (int j = 0; j < 25; j++)
        for (int i = 0; i <= j + 1 && i < 25; i++) a[i + 25 * j] = 25 - (i > j ? i : j);
}

static inline void markus_yamabe(double t, double *a) {
    const double c = cos(t), s = sin(t);
    a[0] = -1 + 1.5 * c * c, a[1] = -1 - 1.5 * c * s, a[2] = 1 - 1.5 * c * s, a[3] = -1 + 1.5 * s * s;
}

static inline int lorenz(int n, double t, const double *y, double *d, void *user) {
    d[0] = 10 * (y[1] - y[0]), d[1] = y[0] * (28 - y[2]) - y[1], d[2] = y[0] * y[1] - 8. / 3 * y[2];
    return 0;
}

static inline int lorenz_jacobian(int n, double t, const double *y, double *a, void *user) {
    a[0] = -10, a[1] = 28 - y[2], a[2] = y[1], a[3] = 10, a[4] = -1, a[5] = y[0], a[7] = -y[0], a[8] = -8. / 3;
    return 0;
}

static inline int rossler(int n, double t, const double *y, double *d, void *user) {
    d[0] = -y[1] - y[2], d[1] = y[0] + .2 * y[1], d[2] = .2 + y[2] * (y[0] - 5.7);
    return 0;
}

#endif
