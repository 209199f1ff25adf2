/* Many long columns, which go through a step in panels and are factored by Cholesky, against the w chart. */
#include "models.h"

enum { N = 203, P = 150 };
static int narrowest;

FIELD(ring) {
    for (int i = 0; i < n; i++) d[i] = (y[(i + 1) % n] - y[(i + n - 2) % n]) * y[(i + n - 1) % n] - y[i] + 8 + sin(9 * t);
    return 0;
}

static int ring_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    if (k < narrowest) narrowest = k;
    for (int j = 0; j < k; j++, x += n, ax += n)
        for (int i = 0; i < n; i++) {
            const int next = (i + 1) % n, back = (i + n - 1) % n, far = (i + n - 2) % n;
            ax[i] = (x[next] - x[far]) * y[back] + (y[next] - y[far]) * x[back] - x[i];
        }
    return 0;
}

/* Q, log R and y at t = 0.05, from within a step. */
static void solve(int method, int pair, int has_products, double *out) {
    double y[N];
    qrflow *s;
    for (int i = 0; i < N; i++) y[i] = 4 * sin(i * i);
    OK(qrflow_new(N, P, NULL, &s) || qrflow_set_field(s, ring) || (has_products && qrflow_set_apply(s, ring_products)));
    OK(qrflow_set_method(s, method, pair) || qrflow_set_tolerance(s, 1e-9, 1e-9) || qrflow_start(s, 0, y, NULL, 0));
    int status = 0;
    while (!status && qrflow_time(s) < .05) status = qrflow_step(s, 1);
    OK(status || qrflow_interpolate(s, .05, out, N, out + N * P, out + N * P + P));
    qrflow_free(s);
}

int main(void) {
    static double wanted[N * P + P + N], found[N * P + P + N];
    solve(QRFLOW_W, QRFLOW_DOP853, 1, wanted);
    for (int number = 0; number < (is_brief() ? 1 : 3); number++) {
        context("case %d", number);
        narrowest = P;
        solve(QRFLOW_DISCRETE, number == 1 ? QRFLOW_DP5 : QRFLOW_DOP853, number < 2, found);
        AT_MOST(largest_gap(found, wanted, COUNT(found)), 1e-7);
        CHECK(number == 2 || narrowest < P);
    }
    return finish();
}
