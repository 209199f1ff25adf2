/* Radau, and AUTO's choice among the methods. */
#include "models.h"
#include "stiff.h"

static qrflow *stiff_handle(int n, int p, qrflow_field_fn field, qrflow_matrix_fn matrix, double *mu, int pair) {
    qrflow *s = NULL;
    OK(qrflow_new(n, p, mu, &s) || (field && qrflow_set_field(s, field)) || (matrix && qrflow_set_matrix(s, matrix)));
    OK(qrflow_set_method(s, QRFLOW_AUTO, pair));
    return s;
}

static int64_t calls(const qrflow *s) { return statistic(s, QRFLOW_FIELD_CALLS) + statistic(s, QRFLOW_MATRIX_CALLS); }

static struct { int n; qrflow_field_fn field; qrflow_matrix_fn matrix; double mu, y0[3], period, exponents[4]; } TABLE[] = {
    {4, NULL, turning_triangle, 0, {0}, 5, {1, -1, -1e3, -1e6}},
    {2, van_der_pol, van_der_pol_jacobian, 100, {2, 0}, 162.837071092370, {0, -178.079771779}},
    {2, van_der_pol, van_der_pol_jacobian, 1000, {2, 0}, 1614.40112580833, {0, -1788.26276006}},
    {3, oregonator, oregonator_jacobian, 0, {1, 2, 3}, 302.858044027580, {0, -.501997514246, -24665.0239388}}};

static void every_stiff_exponent_is_right(void) {
    for (int number = 0; number < (is_brief() ? 1 : COUNT(TABLE)) * 4; number++)
        for (int k = number / 4, p = 1; p <= TABLE[k].n; p++) {
            const int pair = number & 1 ? QRFLOW_RADAU : QRFLOW_AUTO, has_matrix = number & 2 || !TABLE[k].field;
            qrflow *s = stiff_handle(TABLE[k].n, p, TABLE[k].field, has_matrix ? TABLE[k].matrix : NULL, k ? &TABLE[k].mu : NULL, pair);
            double found[4];
            context("row %d, p = %d, pair %d, matrix %d", k, p, pair, has_matrix);
            OK(qrflow_find_spectrum(s, TABLE[k].field ? TABLE[k].y0 : NULL, 4 * TABLE[k].period, 2 * TABLE[k].period));
            OK(qrflow_get_exponents(s, found, NULL));
            for (int j = 0; j < p; j++) NEAR(found[j], TABLE[k].exponents[j], 1e-6 * (TABLE[k].exponents[j] ? fabs(TABLE[k].exponents[j]) : 1));
            AT_MOST(calls(s), 6 * 2e5);
            CHECK(statistic(s, QRFLOW_RADAU_STEPS) > 0 && (statistic(s, QRFLOW_SWITCHES) > 0) == (pair == QRFLOW_AUTO));
            qrflow_free(s);
        }
}

static void stiffer_costs_little_more(void) {
    int64_t counts[2];
    for (int k = 0; k < 2; k++) {
        double mu = k ? 1e4 : 1e3;
        qrflow *s = stiff_handle(2, 2, van_der_pol, van_der_pol_jacobian, &mu, QRFLOW_RADAU);
        OK(qrflow_start(s, 0, (double[]){2, 0}, NULL, 0) || qrflow_advance(s, 1.62 * mu));
        counts[k] = calls(s);
        qrflow_free(s);
    }
    context("cost");
    AT_MOST(counts[0], 2e5);
    AT_MOST(counts[1], 2 * counts[0]);
}

/* The two rates change places slowly, and a little coupling lets the columns follow. */
JACOBIAN(exchange) { return a[0] = -1 - 1e3 * larger(0, t - 5), a[3] = -1e3, a[1] = a[2] = 1e-3, 0; }

static void columns_do_not_stay_in_an_unstable_order(void) {
    for (int p = 1; p <= 2; p++) {
        qrflow *s = stiff_handle(2, p, NULL, exchange, NULL, QRFLOW_RADAU);
        double exponents[2];
        context("exchange, p = %d", p);
        OK(qrflow_find_spectrum(s, NULL, 7, 3) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0], -1e3, 1e-3);
        qrflow_free(s);
    }
}

static int heat(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int i = 0; i < n * k; i++) ax[i] = (n + 1.) * (n + 1) * ((i % n ? x[i - 1] : 0) - 2 * x[i] + ((i + 1) % n ? x[i + 1] : 0));
    return 0;
}

static void larger_systems_work_up_to_the_limit(void) {
    for (int pair = QRFLOW_AUTO; pair <= QRFLOW_RADAU; pair += QRFLOW_RADAU) {
        qrflow *s = stiff_handle(60, 3, NULL, NULL, NULL, pair);
        double exponents[3];
        context("heat, pair %d", pair);
        OK(qrflow_set_apply(s, heat) || qrflow_find_spectrum(s, NULL, 1, 1000) || qrflow_get_exponents(s, exponents, NULL));
        for (int j = 0; j < 3; j++) NEAR(exponents[j], -pow(122 * sin((j + 1) * PI / 122), 2), 1e-7);
        qrflow_free(s);
    }
    qrflow *s = stiff_handle(601, 1, NULL, NULL, NULL, QRFLOW_RADAU);
    OK(qrflow_set_apply(s, heat));
    EQUAL(qrflow_start(s, 0, NULL, NULL, 0), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("its own time step");
    qrflow_free(s);
}

static void a_run_that_switches_resumes_bit_for_bit(void) {
    double mu = 100, whole[2], cut[2];
    qrflow *s = stiff_handle(2, 2, van_der_pol, van_der_pol_jacobian, &mu, QRFLOW_AUTO);
    int seen = 0, pair;
    context("resuming");
    OK(qrflow_start(s, 0, (double[]){2, 0}, NULL, 0) || qrflow_save(s, "auto.checkpoint") || qrflow_advance(s, 200) || qrflow_get_log_r(s, whole));
    do {
        OK(qrflow_load(s, "auto.checkpoint"));
        for (int k = 0; k < 17; k++) OK(qrflow_step(s, 200));
        OK(qrflow_save(s, "auto.checkpoint") || qrflow_get_method(s, NULL, &pair));
        seen |= 1 << pair;
    } while (qrflow_time(s) < 200 && !checks_failed);
    OK(qrflow_get_log_r(s, cut));
    EQUAL(largest_gap(whole, cut, 2), 0);
    CHECK(seen >> QRFLOW_DOP853 & seen >> QRFLOW_RADAU & 1);
    qrflow_free(s);
}

static int linear(int n, double t, const double *y, double *a, void *user) { return (*(Coefficients **)user)(t, a), 0; }
static void mathieu(double t, double *a) { a[1] = -1 - 1.5 * cos(2 * t), a[2] = 1; }

static void auto_finds_the_method_that_suits(void) {
    static struct { Coefficients *a; int n, kind; double tend; } cases[] = {
        {example_1, 2, QRFLOW_CHART_STEPS, 100}, {mathieu, 2, QRFLOW_DISCRETE_STEPS, 3000}, {example_5, 4, QRFLOW_CHART_STEPS, 3000}};
    for (int k = 0; k < COUNT(cases); k++) {
        qrflow *s;
        double x0[16];
        identity(x0, cases[k].n, cases[k].n);
        context("choice %d", k);
        OK(qrflow_new(cases[k].n, cases[k].n, &cases[k].a, &s) || qrflow_set_matrix(s, linear) || qrflow_start(s, 0, NULL, x0, cases[k].n));
        OK(qrflow_advance(s, cases[k].tend));
        CHECK(statistic(s, cases[k].kind) > .9 * statistic(s, QRFLOW_STEPS));
        qrflow_free(s);
    }
    qrflow *s = lorenz_handle(3, BY_MATRIX, NULL);
    OK(qrflow_find_spectrum(s, LORENZ_START, 0, 3000));
    EQUAL(statistic(s, QRFLOW_SWITCHES), 0);
    qrflow_free(s);
}

FIELD(pole) { return *d = -1 / *y, 0; }

static void a_hopeless_iteration_is_a_status(void) {
    qrflow *s = stiff_handle(1, 1, pole, NULL, NULL, QRFLOW_RADAU);
    context("pole");
    EQUAL(qrflow_find_spectrum(s, (double[]){1}, 0, 1), QRFLOW_STEP_TOO_SMALL);
    NEAR(qrflow_time(s), .5, 1e-6);
    context("a fixed step that cannot move t to the end");
    OK(qrflow_set_fixed_step(s, 1e-20));
    EQUAL(qrflow_find_spectrum(s, (double[]){1}, 0, .25), QRFLOW_STEP_TOO_SMALL);
    qrflow_free(s);
}

static void a_fixed_step_that_is_too_long_says_what_to_do(void) {
    qrflow *s = stiff_handle(4, 4, NULL, turning_triangle, NULL, QRFLOW_RADAU);
    double exponents[4];
    context("a fixed step from generic columns");
    OK(qrflow_set_fixed_step(s, .01) || qrflow_start(s, 0, NULL, NULL, 0));
    EQUAL(qrflow_advance(s, 1), QRFLOW_STEP_TOO_SMALL);
    MESSAGE_HAS("Take variable steps");
    OK(qrflow_set_variable_step(s, 0) || qrflow_advance(s, 10) || qrflow_reset_averages(s));
    OK(qrflow_set_fixed_step(s, .01) || qrflow_advance(s, 12) || qrflow_get_exponents(s, exponents, NULL));
    for (int j = 0; j < 4; j++) NEAR(exponents[j] / STIFF_TRIANGLE[5 * j], 1, 1e-4);
    qrflow_free(s);
}

int main(void) {
    a_fixed_step_that_is_too_long_says_what_to_do();
    every_stiff_exponent_is_right();
    columns_do_not_stay_in_an_unstable_order();
    a_run_that_switches_resumes_bit_for_bit();
    a_hopeless_iteration_is_a_status();
    if (!is_brief()) stiffer_costs_little_more(), larger_systems_work_up_to_the_limit(), auto_finds_the_method_that_suits();
    return finish();
}
