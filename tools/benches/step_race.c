/* Identical work: wdp5 against the paper's algorithm written by hand, and against the floor of six callbacks
   and six BLAS products A*Q a step. Then the other charts against w. Arguments "n p" race one shape. */
#include "timing.h"
#include "baselines/baselines.h"
#include <cblas.h>

static double *base;

static void geta(const int *n, const double *t, double *a, int *inarr, double *rearr) {
    memcpy(a, base, sizeof(double) * *n * *n);
    a[0] += *t < 1 ? *t : 1;
}

static int matrix(int n, double t, const double *y, double *a, void *user) { return geta(&n, &t, a, NULL, NULL), 0; }

static void floor_work(int n, int p, int steps, double *a, const double *q, double *aq) {
    for (int i = 0; i < 6 * steps; i++) {
        geta(&n, &(double){0}, a, NULL, NULL);
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, n, p, n, 1, a, n, q, n, 0, aq, n);
    }
}

static void by_handle(int method, int n, int p, double h, int steps, const double *x0) {
    qrflow *s;
    require(qrflow_new(n, p, NULL, &s));
    require(qrflow_set_matrix(s, matrix));
    require(qrflow_set_method(s, method, QRFLOW_DP5));
    require(qrflow_set_fixed_step(s, h));
    require(qrflow_start(s, 0, NULL, x0, n));
    require(qrflow_advance(s, steps * h));
    qrflow_free(s);
}

static void race(int n, int p, int steps) {
    int istat[4 + p], info = 0;
    base = calloc(2 * n * n + 3 * n * p + p, sizeof(double));
    double *a = base + n * n, *theirs = a + n * n, *ours = theirs + n * p, *spare = ours + n * p, *rlog = spare + n * p;
    double baseline = 1e9, library = 1e9, least = 1e9, theta = 1e9, cos_sin = 1e9;
    for (int i = 0; i < n * n; i++) base[i] = (2 * drand48() - 1) / sqrt(n);
    for (int round = 0; round < 5; round++) {
        double t = 0, h = 1. / 128, tend = steps * h;
        identity(theirs, n, p), identity(ours, n, p), identity(spare, n, p);
        KEEP_BEST(theta, by_handle(QRFLOW_THETA, n, p, h, steps, spare));
        KEEP_BEST(cos_sin, by_handle(QRFLOW_COS_SIN, n, p, h, steps, spare));
        KEEP_BEST(baseline, column_wdp5(geta, n, p, h, steps, theirs, NULL));
        KEEP_BEST(library, wdp5(geta, &n, &p, &t, &tend, ours, &n, rlog, &h, NULL, istat, NULL, NULL, &info));
        KEEP_BEST(least, floor_work(n, p, steps, a, theirs, spare));
        require(info);
    }
    printf("| %4d | %3d | %9.3f | %8.2f | %9.2f | %7.2f | %13.2f | %8.0e |\n", n, p, 1e6 * library / steps, baseline / library,
           library / least, theta / library, cos_sin / theta, largest_gap(ours, theirs, n * p));
    free(base);
}

int main(int count, char **words) {
    static const int shapes[][2] = {{2, 2},   {3, 3},   {4, 4},     {5, 5},    {7, 7},    {12, 12},  {25, 13},  {26, 13},
                                    {50, 50}, {100, 100}, {101, 101}, {100, 10}, {101, 11}, {400, 20}, {1000, 10}};
    puts("|    n |   p | us / step | speed-up | w / floor | theta/w | cos-sin/theta | gap in Q |");
    puts("|--:|--:|--:|--:|--:|--:|--:|--:|");
    for (int k = 0; k < (count == 3 ? 1 : COUNT(shapes)); k++) {
        const int n = count == 3 ? atoi(words[1]) : shapes[k][0], p = count == 3 ? atoi(words[2]) : shapes[k][1];
        race(n, p, 10 + (int)(4e7 / (1. * n * n * p + 25 * n * p + 300)));
    }
    return 0;
}
