/* Ways to run a linear problem through either interface. */
#ifndef LINEAR_H
#define LINEAR_H

#include "check.h"
#include "problems.h"

enum { MAX_N = 25 };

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
    const Variant variant = {number / 10 % 8, number < 80 ? number / 2 % 5 : QRFLOW_RADAU, number % 2};
    context("method %d, pair %d, %s", variant.method, variant.pair, variant.products ? "products" : "matrix");
    return variant;
}

/* Every method and every explicit pair, and Radau, AUTO included, with a matrix and with products. */
enum { VARIANTS = 8 * 5 * 2 + 2 };

static inline qrflow *handle(Coefficients **a, int n, int p, Variant variant, double tol) {
    qrflow *s = NULL;
    OK(qrflow_new(n, p, a, &s));
    OK(qrflow_set_tolerance(s, tol, tol));
    OK(qrflow_set_method(s, variant.method, variant.pair));
    OK(variant.products ? qrflow_set_apply(s, as_products) : qrflow_set_matrix(s, as_matrix));
    return s;
}

#endif
