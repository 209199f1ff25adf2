/* Nonlinear systems, on the inputs that have caught other Lyapunov tools. */
#include "lorenz.h"

static const double OMEGA = 6.283185307179586;

/* From a run of LESNLS at tolerance 1e-12: the state and the exponents at t = 1, from (1, 1, 1) and I. */
static void every_method_and_jacobian_follows_lorenz(void) {
    static const double state[3] = {-9.3785700109266, -8.3570337884257, 29.3623253373682};
    static const double exponents[3] = {0.109747316439, -3.741495629784, -10.034918353322};
    for (int number = 0; number < 8 * 5 * 3 + 3; number++) {
        qrflow *s = lorenz_handle(3, number % 3, NULL);
        double x0[9], found[3];
        context("method %d, pair %d, Jacobian %d", number / 15, number / 3 % 5, number % 3);
        identity(x0, 3, 3);
        OK(qrflow_set_method(s, number / 15 % 8, number < 120 ? number / 3 % 5 : QRFLOW_RADAU));
        OK(qrflow_set_tolerance(s, 1e-9, 1e-9));
        OK(qrflow_start(s, 0, (double[]){1, 1, 1}, x0, 3));
        OK(qrflow_advance(s, 1));
        OK(qrflow_get_state(s, found));
        AT_MOST(largest_gap(found, state, 3), 1e-7);
        OK(qrflow_get_exponents(s, found, NULL));
        AT_MOST(largest_gap(found, exponents, 3), 1e-7);
        qrflow_free(s);
    }
}

static void the_output_spacing_does_not_matter(void) {
    static const double spacings[] = {.1, 10, 1000};
    /* One long spiral about a fixed point can raise the error of a single run by half. */
    double mean_error = 0;
    for (int k = 0; k < COUNT(spacings); k++) {
        qrflow *s = lorenz_handle(3, BY_MATRIX, NULL);
        double exponents[3], errors[3], dimension, positive;
        context("output every %g", spacings[k]);
        OK(qrflow_start(s, -50, LORENZ_START, NULL, 0));
        OK(qrflow_advance(s, 0));
        OK(qrflow_reset_averages(s));
        for (int i = 1; qrflow_time(s) < 1000 && !qrflow_advance(s, i * spacings[k]);) i++;
        OK(qrflow_get_exponents(s, exponents, errors));
        for (int j = 0; j < 3; j++) NEAR(exponents[j], LORENZ_EXPONENTS[j], j == 1 ? .004 : .02);
        NEAR(exponents[0] + exponents[1] + exponents[2], -41. / 3, 1e-6);
        mean_error += errors[0] / COUNT(spacings);
        OK(qrflow_get_dimension(s, &dimension));
        OK(qrflow_get_positive_sum(s, &positive));
        NEAR(dimension, 2.0621, .002);
        NEAR(positive, .9056, .02);
        qrflow_free(s);
    }
    NEAR(mean_error, .005, .0025);
}

static void too_little_is_said_to_be_too_little(void) {
    qrflow *s = lorenz_handle(1, BY_DIFFERENCES, NULL);
    double exponent, error, bound;
    context("short run, one column");
    OK(qrflow_start(s, 0, LORENZ_START, NULL, 0));
    OK(qrflow_advance(s, 1));
    OK(qrflow_get_exponents(s, &exponent, &error));
    CHECK(isinf(error));
    EQUAL(qrflow_advance_until(s, 1e-4, 50), QRFLOW_TOO_MUCH_WORK);
    MESSAGE_HAS("standard error");
    OK(qrflow_advance_until(s, .015, 1e6));
    OK(qrflow_get_exponents(s, &exponent, &error));
    CHECK(error <= .015 && qrflow_time(s) < 1000);
    NEAR(exponent, .9056, .06);
    EQUAL(qrflow_get_dimension(s, &bound), QRFLOW_TOO_FEW_COLUMNS);
    EQUAL(bound, 1);
    EQUAL(qrflow_get_positive_sum(s, &bound), QRFLOW_TOO_FEW_COLUMNS);
    qrflow_free(s);
}

static int decay(int n, double t, const double *y, double *d, void *user) {
    d[0] = -y[0], d[1] = -y[1];
    return 0;
}

/* With n = 3 the time is the third variable. */
static int forced(int n, double t, const double *y, double *d, void *user) {
    const double r2 = y[0] * y[0] + y[1] * y[1];
    d[0] = y[0] + OMEGA * y[1] - r2 * y[0] - 3 * sin(OMEGA * (n == 3 ? y[2] : t));
    d[1] = -OMEGA * y[0] + y[1] - r2 * y[1];
    if (n == 3) d[2] = 1;
    return 0;
}

static void spectrum_is(qrflow_field_fn f, int n, int p, double *y, double duration, const double *expected, double bound) {
    double exponents[3];
    context("spectrum that starts with %g, n = %d, p = %d", expected[0], n, p);
    OK(qrflow_spectrum(n, p, f, NULL, NULL, y, 20, duration, 1e-8, exponents, NULL, NULL));
    AT_MOST(largest_gap(exponents, expected, p), bound);
}

static void a_field_alone_gives_the_spectrum(void) {
    spectrum_is(decay, 2, 2, (double[]){.5, .5}, 1000, (double[]){-1, -1}, 1e-8);
    spectrum_is(decay, 2, 2, (double[]){0, 0}, 10, (double[]){-1, -1}, 1e-8);
    spectrum_is(forced, 3, 3, (double[]){0, 1, 0}, 50, (double[]){0, -1.053925, -5.110483}, 2e-6);
    spectrum_is(forced, 3, 1, (double[]){0, 1, 0}, 50, (double[]){0}, 2e-6);
    spectrum_is(forced, 2, 2, (double[]){0, 1}, 50, (double[]){-1.053925, -5.110483}, 2e-6);
}

static int jerk(int n, double t, const double *y, double *d, void *user) {
    d[0] = y[1], d[1] = y[2], d[2] = 1 - 7 * y[1] + y[0] * y[0] - y[2];
    return 0;
}

static int growth(int n, double t, const double *y, double *d, void *user) { return *d = *y, 0; }
static int square(int n, double t, const double *y, double *d, void *user) { return *d = *y * *y, 0; }
static int cliff(int n, double t, const double *y, double *d, void *user) { return *d = *y > 1e6 ? NAN : 1, 0; }

static void a_blow_up_is_named_with_its_time(void) {
    static const struct { qrflow_field_fn f; int n; double y0, t, bound; } cases[] = {
        {jerk, 3, .01, 13.68, .01}, {square, 1, 1, 1, 1e-6}, {growth, 1, 1, 707, 3}, {cliff, 1, 1e6 - 1, 1, 1e-3}};
    for (int k = 0; k < COUNT(cases); k++) {
        double y[3] = {cases[k].y0, cases[k].y0, cases[k].y0}, exponents[3] = {7}, t;
        context("blow-up %d", k);
        const int status = qrflow_spectrum(cases[k].n, cases[k].n, cases[k].f, NULL, NULL, y, 0, 1000, 1e-8, exponents, NULL, &t);
        CHECK(status == QRFLOW_STEP_TOO_SMALL || status == QRFLOW_NOT_FINITE);
        MESSAGE_HAS(cases[k].f == cliff ? "not finite" : "blew up");
        NEAR(t, cases[k].t, cases[k].bound);
        CHECK(isfinite(y[0]) && y[0] > 1e5 && exponents[0] == 7);
    }
}

static int rossler_without_3_1(int n, double t, const double *y, double *a, void *user) {
    a[1] = 1, a[3] = -1, a[4] = .2, a[6] = -1, a[8] = y[0] - 5.7;
    return 0;
}

static int lorenz_transposed(int n, double t, const double *y, double *a, void *user) {
    double right[9] = {0};
    lorenz_jacobian(n, t, y, right, user);
    for (int i = 0; i < 9; i++) a[i] = right[i / 3 + i % 3 * 3];
    return 0;
}

static void the_jacobian_check_names_the_fault(void) {
    int row, column, transposed;
    double error, y[3] = {1, 2, 3}, exponents[3];
    context("Jacobian check");
    for (int jacobian = BY_MATRIX; jacobian <= BY_DIFFERENCES; jacobian++) {
        qrflow *s = lorenz_handle(1, jacobian, NULL);
        EQUAL(qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL), jacobian == BY_DIFFERENCES ? QRFLOW_BAD_ARGUMENT : 0);
        qrflow_free(s);
    }
    qrflow *s = lorenz_handle(3, BY_MATRIX, NULL);
    OK(qrflow_set_matrix(s, lorenz_transposed));
    EQUAL(qrflow_check_jacobian(s, 0, LORENZ_START, &row, &column, &error, &transposed), QRFLOW_BAD_JACOBIAN);
    MESSAGE_HAS("transposed");
    EQUAL(transposed, 1);
    OK(qrflow_set_field(s, rossler));
    OK(qrflow_set_matrix(s, rossler_without_3_1));
    /* At z = 0 the missing entry is itself zero. */
    for (int z = 0; z < 2; z++) {
        EQUAL(qrflow_check_jacobian(s, 0, (double[]){1, 1, z}, &row, &column, &error, &transposed), QRFLOW_BAD_JACOBIAN);
        CHECK(row == 3 && column == 1 && error > .9 && !transposed);
        MESSAGE_HAS("(3,1)");
    }
    qrflow_free(s);
    EQUAL(qrflow_spectrum(3, 3, rossler, rossler_without_3_1, NULL, y, 1, 1, 1e-8, exponents, NULL, NULL), QRFLOW_BAD_JACOBIAN);
    EQUAL(y[2], 3);
}

static void tiny_intervals_land_exactly(void) {
    qrflow *s = lorenz_handle(3, BY_DIFFERENCES, NULL);
    const double ends[] = {1e-300, 1e-9, 1, nextafter(1, 2), 1, 1, 2};
    double y[3] = {1, 1, 1}, exponents[3];
    context("landing");
    OK(qrflow_start(s, 0, y, NULL, 0));
    for (int k = 0; k < COUNT(ends); k++) {
        OK(qrflow_advance(s, ends[k]));
        EQUAL(qrflow_time(s), ends[k]);
    }
    AT_MOST(statistic(s, QRFLOW_STEPS), 100);
    qrflow_free(s);
    EQUAL(qrflow_spectrum(3, 3, lorenz, NULL, NULL, y, 0, 0, 1e-8, exponents, NULL, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_spectrum(3, 3, lorenz, NULL, NULL, y, 0, 1, 0, exponents, NULL, NULL), QRFLOW_BAD_ARGUMENT);
}

int main(void) {
    every_method_and_jacobian_follows_lorenz();
    the_output_spacing_does_not_matter();
    too_little_is_said_to_be_too_little();
    a_field_alone_gives_the_spectrum();
    a_blow_up_is_named_with_its_time();
    the_jacobian_check_names_the_fault();
    tiny_intervals_land_exactly();
    return finish();
}
