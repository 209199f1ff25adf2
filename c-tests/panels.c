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

enum { VALUES = N * P + P + N };

static qrflow *started(int method, int pair, int has_products) {
    double y[N];
    qrflow *s;
    for (int i = 0; i < N; i++) y[i] = 4 * sin(i * i);
    OK(qrflow_new(N, P, NULL, &s) || qrflow_set_field(s, ring) || (has_products && qrflow_set_apply(s, ring_products)));
    OK(qrflow_set_method(s, method, pair) || qrflow_set_tolerance(s, 1e-9, 1e-9) || qrflow_start(s, 0, y, NULL, 0));
    return s;
}

/* Q, log R and y at t, from within the step that passes it. */
static void read_at(qrflow *s, double t, double *out) {
    int status = 0;
    while (!status && qrflow_time(s) < t) status = qrflow_step(s, 9);
    OK(status || qrflow_interpolate(s, t, out, N, out + N * P, out + N * P + P));
}

static void check_first_steps(void) {
    static double wanted[VALUES], found[VALUES];
    qrflow *chart = started(QRFLOW_W, QRFLOW_DOP853, 1);
    read_at(chart, .05, wanted);
    for (int number = 0; number < (is_brief() ? 1 : 3); number++) {
        context("case %d", number);
        narrowest = P;
        qrflow *s = started(QRFLOW_DISCRETE, number == 1 ? QRFLOW_DP5 : QRFLOW_DOP853, number < 2);
        read_at(s, .05, found);
        AT_MOST(largest_gap(found, wanted, VALUES), 1e-7);
        CHECK(number == 2 || narrowest < P);
        qrflow_free(s);
    }
    qrflow_free(chart);
}

/* Inner stage derivatives are kept only for a step that a caller can look into. That must change no bit. */
static void check_long_calls(void) {
    static double wanted[VALUES], found[VALUES];
    qrflow *chart = started(QRFLOW_W, QRFLOW_DOP853, 1);
    qrflow *advanced = started(QRFLOW_DISCRETE, QRFLOW_DOP853, 1), *stepped = started(QRFLOW_DISCRETE, QRFLOW_DOP853, 1);
    for (int lands = 0; lands < 2; lands++) {
        context(lands ? "a call that lands" : "a call that ends at its step limit");
        OK(qrflow_set_step_limit(advanced, lands ? 1000 : 21));
        EQUAL(qrflow_advance(advanced, 1.5), lands ? QRFLOW_OK : QRFLOW_TOO_MUCH_WORK);
        double before = 0;
        for (int status = 0; !status && qrflow_time(stepped) < qrflow_time(advanced); status = qrflow_step(stepped, 1.5))
            before = qrflow_time(stepped);
        const double middle = (before + qrflow_time(advanced)) / 2;
        read_at(advanced, middle, found), read_at(stepped, middle, wanted);
        CHECK(identical(found, wanted, sizeof found));
        read_at(chart, middle, wanted);
        AT_MOST(largest_gap(found, wanted, VALUES), 1e-6);
    }
    qrflow_free(chart), qrflow_free(advanced), qrflow_free(stepped);
}

int main(void) {
    check_first_steps();
    if (!is_brief()) check_long_calls();
    return finish();
}
