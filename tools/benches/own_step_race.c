/* A map against a plain C loop, and a push against LAPACK. */
#include "timing.h"

void henon_by_hand(long iterations, double *exponents);
void dgeqrf_(int *m, int *n, double *a, int *lda, double *tau, double *work, int *lwork, int *info);
void dorgqr_(int *m, int *n, int *k, double *a, int *lda, double *tau, double *work, int *lwork, int *info);

static int henon(int n, double t, const double *y, double *next, void *user) {
    return next[0] = 1 - 1.4 * y[0] * y[0] + y[1], next[1] = .3 * y[0], 0;
}
static int henon_jacobian(int n, double t, const double *y, double *a, void *user) {
    return a[0] = -2.8 * y[0], a[1] = .3, a[2] = 1, 0;
}

static void race_henon(void) {
    double theirs = 1e9, ours = 1e9, by_hand[2], found[2];
    for (int round = 0; round < 9; round++) {
        KEEP_BEST(theirs, henon_by_hand(5e6, by_hand));
        KEEP_BEST(ours, require(qrflow_map_spectrum(2, 2, henon, henon_jacobian, NULL, (double[]){0, 0}, 0, 5e6, 1, found, NULL, NULL)));
    }
    if (checked(largest_gap(found, by_hand, 2)) > 2e-3) exit(1);
    printf("Henon with a Jacobian: %.2f times as fast as a plain loop\n", theirs / ours);
}

/* Each column leans on the last, for a condition number of about 60. */
static void lean(double *x, long n, int p) {
    for (long i = n; i < n * p; i++) x[i] += x[i - n];
}

static void race_push(void) {
    int n = 1000000, p = 32, length = 64 * 64, info;
    double *x = malloc(sizeof *x * n * p), tau[32], work[64 * 64], theirs = 1e9, ours = 1e9;
    qrflow *s;
    require(qrflow_new(n, p, NULL, &s));
    require(qrflow_start_external(s, 0, x, n, 1));
    for (int round = 1; round <= 5; round++) {
        lean(x, n, p);
        KEEP_BEST(theirs, (dgeqrf_(&n, &p, x, &n, tau, work, &length, &info), dorgqr_(&n, &p, &p, x, &n, tau, work, &length, &info)));
        lean(x, n, p);
        KEEP_BEST(ours, require(qrflow_push(s, round, x, n, NULL)));
    }
    printf("a push at n = 1e6, p = 32: %.1f times as fast as dgeqrf and dorgqr\n", theirs / ours);
    qrflow_free(s), free(x);
}

int main(void) {
    race_henon();
    race_push();
    return 0;
}
