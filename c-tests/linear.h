/* Linear test problems with known answers, and ways to run them through either interface. */
#ifndef LINEAR_H
#define LINEAR_H

#include "check.h"

enum { MAX_N = 25 };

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

/* The classic interface. */

typedef struct {
    const char *name;
    qrflow_classic_code code, fortran_code;
    int fixed;
} Code;

#define CODE(name, fixed) {#name, name, name##_, fixed}
static const Code CODES[17] = {
    CODE(urk38, 1),  CODE(vrk38, 1),  CODE(wrk38, 1),  CODE(trk38, 1),  CODE(udp5, 1),  CODE(vdp5, 1),
    CODE(wdp5, 1),   CODE(tdp5, 1),   CODE(vurk38, 0), CODE(vvrk38, 0), CODE(vwrk38, 0), CODE(vtrk38, 0),
    CODE(vudp5, 0),  CODE(vvdp5, 0),  CODE(vwdp5, 0),  CODE(vtdp5, 0),  CODE(prk45, 0)};
#define EACH_CODE(code) for (const Code *code = CODES; code < CODES + COUNT(CODES); code++)

/* The arguments of a classic call. */
typedef struct {
    Coefficients *a;
    int n, p, istat[4 + MAX_N], info;
    double t, h, tol, q[MAX_N * MAX_N], rlog[MAX_N];
} Classic;

/* REARR carries the whole record. */
static inline void geta(const int *n, const double *t, double *a, int *inarr, double *rearr) {
    ((Classic *)(void *)rearr)->a(*t, a);
}

/* From the leading identity columns at t = 0. */
static inline Classic classic(Coefficients *a, int n, int p, double h, double tol) {
    Classic run = {.a = a, .n = n, .p = p, .h = h, .tol = tol};
    identity(run.q, n, p);
    return run;
}

static inline int integrate(qrflow_classic_code code, Classic *run, double tend) {
    code(geta, &run->n, &run->p, &run->t, &tend, run->q, &run->n, run->rlog, &run->h, &run->tol, run->istat, NULL,
         (double *)(void *)run, &run->info);
    return run->info;
}

/* The handle interface. `user` points to a Coefficients pointer. */

static inline int as_matrix(int n, double t, const double *y, double *a, void *user) {
    (*(Coefficients **)user)(t, a);
    return y != NULL;
}

static inline int as_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    double a[MAX_N * MAX_N];
    memset(a, 0, sizeof *a * n * n);
    (*(Coefficients **)user)(t, a);
    for (int i = 0; i < n * k; i++) {
        ax[i] = 0;
        for (int l = 0; l < n; l++) ax[i] += a[i % n + l * n] * x[l + i / n * n];
    }
    return y != NULL;
}

typedef struct {
    int method, pair, products;
} Variant;

static inline Variant variant_numbered(int number) {
    const Variant variant = {number / 10, number / 2 % 5, number % 2};
    context("method %d, pair %d, %s", variant.method, variant.pair, variant.products ? "products" : "matrix");
    return variant;
}

/* Every method and every pair, AUTO included, with a matrix and with products. */
enum { VARIANTS = 8 * 5 * 2 };

static inline qrflow *handle(Coefficients **a, int n, int p, Variant variant, double tol) {
    qrflow *s = NULL;
    OK(qrflow_new(n, p, a, &s));
    OK(qrflow_set_tolerance(s, tol, tol));
    OK(qrflow_set_method(s, variant.method, variant.pair));
    OK(variant.products ? qrflow_set_apply(s, as_products) : qrflow_set_matrix(s, as_matrix));
    return s;
}

#endif
