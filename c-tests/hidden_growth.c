/* Modes that decay out of the columns and later grow. A verified run has their exponent, or else it has status 13. */
#include "models.h"

enum { CHAIN = 8, LONGEST = 400 };

/* The rate of the mode goes from `before` to `after` near the time `onset`, and it turns at the rate `turn`. */
typedef struct { double before, after, onset, turn, stiffness; } Mode;

static double rate_of(const Mode *m, double t) { return m->before + .5 * (m->after - m->before) * (1 + tanh(t - m->onset)); }

/* Slow decays at the rates 0.1, 0.2, ..., then the mode in variables of its own, and last a stiff decay. */
JACOBIAN(apart_matrix) {
    const Mode *m = user;
    for (int i = 0; i < n - 3; i++) a[i * (n + 1)] = -.1 * (i + 1);
    a[(n - 3) * (n + 1)] = a[(n - 2) * (n + 1)] = rate_of(m, t), a[n * n - 1] = -m->stiffness;
    return a[(n - 3) * (n + 1) + 1] = m->turn, a[(n - 2) * (n + 1) - 1] = -m->turn, 0;
}
FIELD(apart) {
    double a[36] = {0};
    apart_matrix(n, t, y, a, user);
    for (int i = 0; i < n; i++) {
        d[i] = i ? 0 : .1;
        for (int j = 0; j < n; j++) d[i] += a[i + j * n] * y[j];
    }
    return 0;
}

/* A chain that drives z' = (rate - |z|^2 + i turn) z. Once the rate is positive, z has a cycle. */
FIELD(driven) {
    const Mode *m = user;
    const int k = n - 2;
    const double pull = rate_of(m, t) - y[k] * y[k] - y[k + 1] * y[k + 1];
    for (int i = 0; i < k; i++) d[i] = m->stiffness * ((i ? y[i - 1] : 0) - 2 * y[i] + (i < k - 1 ? y[i + 1] : 0)) - y[i] + 1;
    return d[k] = pull * y[k] - m->turn * y[k + 1] + y[4], d[k + 1] = pull * y[k + 1] + m->turn * y[k], 0;
}

static qrflow *handle_of(int n, int p, qrflow_field_fn field, qrflow_matrix_fn matrix, Mode *mode, int pair) {
    qrflow *s = NULL;
    OK(qrflow_new(n, p, mode, &s) || (field && qrflow_set_field(s, field)) || (matrix && qrflow_set_matrix(s, matrix)));
    OK(qrflow_set_method(s, QRFLOW_AUTO, pair));
    return s;
}

/* Frees the handle. */
static void is_right_or_refused(qrflow *s, int status, int column, double exponent, double bound) {
    double exponents[3] = {NAN};
    OK(qrflow_get_exponents(s, exponents, NULL));
    if (status) {
        EQUAL(status, QRFLOW_UNVERIFIED);
        MESSAGE_HAS("a mode outside the columns");
    } else {
        NEAR(exponents[column], exponent, bound);
    }
    qrflow_free(s);
}

static void a_mode_that_has_underflowed_is_not_passed_over(void) {
    Mode modes[] = {{-1000, 50, 5, 25, 3e5}, {-1000, 50, 5, 0, 3e5}, {-200, 5, 5, 3, 1}, {-30, 8, 40, 0, 1}};
    for (int k = 0; k < (is_brief() ? 1 : 2 * COUNT(modes)); k++) {
        Mode *mode = &modes[k / 2];
        qrflow *s = handle_of(4, 1, k % 2 ? NULL : apart, apart_matrix, mode, QRFLOW_AUTO);
        context("a mode apart, case %d", k);
        is_right_or_refused(s, qrflow_find_spectrum(s, k % 2 ? NULL : (double[]){2, 0, 0, 0}, 200, 100), 0, mode->after, 1e-3);
    }
}

static void a_mode_between_the_exponents_counts_too(void) {
    Mode mode = {-40, -.12, 2, 4, 1e4};
    qrflow *s = handle_of(6, 2, apart, apart_matrix, &mode, QRFLOW_AUTO);
    context("a mode between the first exponent and the second");
    is_right_or_refused(s, qrflow_find_spectrum(s, (double[6]){2}, 2e3, 200), 1, -.12, 1e-3);
}

static void no_pair_hides_a_fast_oscillation(void) {
    const int pairs[] = {QRFLOW_AUTO, QRFLOW_DOP853, QRFLOW_RKF45, QRFLOW_DP5, QRFLOW_RK38, QRFLOW_RADAU, QRFLOW_SPARSE_RADAU};
    double y[LONGEST + 2];
    for (int i = 0; i < COUNT(y); i++) y[i] = 1;
    for (int k = 0; k <= COUNT(pairs); k++) {
        const int is_long = k == COUNT(pairs);
        Mode mode = {-10, 10, 5, is_long ? 100 : 1000, is_long ? 1e3 : 1};
        qrflow *s = handle_of((is_long ? LONGEST : CHAIN) + 2, 1, driven, NULL, &mode, is_long ? QRFLOW_AUTO : pairs[k]);
        double exponent = NAN;
        context("a driven oscillator, case %d", k);
        OK(qrflow_find_spectrum(s, y, 20, 20) || qrflow_get_exponents(s, &exponent, NULL));
        NEAR(exponent, 0, 1e-2);
        qrflow_free(s);
    }
}

static void a_handle_is_told_and_the_remedy_works(void) {
    Mode mode = {-10, 10, 5, 1000, 1};
    const double y[CHAIN + 2] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    qrflow *s = handle_of(CHAIN + 2, 1, driven, NULL, &mode, QRFLOW_AUTO);
    double exponent = NAN;
    context("a damped mode behind a handle");
    OK(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, 40));
    EQUAL(qrflow_verify(s, NULL), QRFLOW_UNVERIFIED);
    const char *last_word = strrchr(qrflow_last_error(), ' ');
    OK(qrflow_set_max_step(s, last_word ? atof(last_word) : 1));
    OK(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, 20) || qrflow_reset_averages(s) || qrflow_advance(s, 40));
    OK(qrflow_verify(s, NULL) || qrflow_get_exponents(s, &exponent, NULL));
    NEAR(exponent, 0, 1e-2);
    qrflow_free(s);
}

static void columns_may_keep_to_a_subspace_on_purpose(void) {
    Mode mode = {-200, 5, 5, 3, 1};
    for (int is_chosen = 0; is_chosen < 2; is_chosen++) {
        qrflow *s = handle_of(4, 1, apart, apart_matrix, &mode, QRFLOW_DOP853);
        context("columns that are chosen: %d", is_chosen);
        OK(qrflow_set_max_step(s, .01) || qrflow_start(s, 0, (double[]){2, 0, 0, 0}, is_chosen ? (double[]){1, 0, 0, 0} : NULL, 4));
        OK(qrflow_advance(s, 50) || qrflow_save(s, "run") || qrflow_load(s, "run"));
        EQUAL(qrflow_verify(s, NULL), is_chosen ? QRFLOW_OK : QRFLOW_UNVERIFIED);
        qrflow_free(s);
    }
}

static void a_mode_that_stays_behind_raises_no_alarm(void) {
    Mode modes[] = {{-1000, -.11, 5, 25, 3e5}, {-10, -2, 5, 1000, 1}, {-200, -.2, 5, 0, 1}};
    for (int k = 0; k < (is_brief() ? 1 : COUNT(modes)); k++) {
        qrflow *s = handle_of(4, 1, apart, apart_matrix, &modes[k], QRFLOW_AUTO);
        double exponent = NAN;
        context("a stable mode, case %d", k);
        OK(qrflow_find_spectrum(s, (double[]){2, 0, 0, 0}, 200, 100) || qrflow_get_exponents(s, &exponent, NULL));
        NEAR(exponent, -.1, 1e-6);
        qrflow_free(s);
    }
}

/* A rod with the exponent -1, and beside it a variable at rest whose rate is the mode's. */
FIELD(rod_and_mode) {
    for (int i = 0; i < n - 1; i++) d[i] = .1 * n * n * ((i ? y[i - 1] - y[i] : 0) + (i < n - 2 ? y[i + 1] - y[i] : 0)) - y[i] + 1;
    return d[n - 1] = rate_of(user, t) * y[n - 1], 0;
}

static void a_mode_may_turn_unstable_late_in_a_short_run(void) {
    for (int n = 20; n <= 40; n += 20) {
        Mode mode = {-5, 1000, 80, 0, 0};
        double y[40] = {0}, exponent = NAN;
        for (int i = 0; i < n - 1; i++) y[i] = 1 + .1 * cos(i);
        qrflow *s = handle_of(n, 1, rod_and_mode, NULL, &mode, QRFLOW_AUTO);
        context("a late mode, n = %d", n);
        const int status = qrflow_find_spectrum(s, y, 0, 100);
        OK(qrflow_get_exponents(s, &exponent, NULL));
        CHECK(status == QRFLOW_UNVERIFIED || (status == QRFLOW_OK && fabs(exponent / 196 - 1) < .02));
        qrflow_free(s);
    }
}

int main(void) {
    a_mode_that_has_underflowed_is_not_passed_over();
    a_mode_that_stays_behind_raises_no_alarm();
    if (is_brief()) return finish();
    a_mode_between_the_exponents_counts_too();
    a_mode_may_turn_unstable_late_in_a_short_run();
    no_pair_hides_a_fast_oscillation();
    a_handle_is_told_and_the_remedy_works();
    columns_may_keep_to_a_subspace_on_purpose();
    return finish();
}
