/* Floquet exponents. */
#include "models.h"
#include "stiff.h"

enum { N = 24 };
static double exponents[N], phases[N], errors[N];

/* Exponents must be within `bound`, and within a few of their stated errors. `wanted` has each exponent, then its phase. */
static void expect(qrflow *s, double period, int p, const double *wanted, double bound) {
    const double t = qrflow_time(s);
    OK(qrflow_floquet(s, period, exponents, phases, errors));
    for (int j = 0; j < p; j++) {
        const double size = 1 + fabs(wanted[2 * j]);
        NEAR(exponents[j], wanted[2 * j], smaller(bound * size, 5 * errors[j] + 1e-10 * size));
        NEAR(phases[j], wanted[2 * j + 1], 10 * bound);
    }
    EQUAL(qrflow_time(s), t);
    qrflow_free(s);
}

static int linear(int n, double t, const double *y, double *a, void *user) { return (*(Coefficients **)user)(t, a), 0; }
static void mathieu(double t, double *a) { a[1] = 2 * cos(2 * t) - 1, a[2] = 1; }

static qrflow *linear_handle(Coefficients **a, int n, int p, int method) {
    qrflow *s = NULL;
    OK(qrflow_new(n, p, a, &s) || qrflow_set_matrix(s, linear) || qrflow_set_method(s, method % 8, method < 8 ? 0 : QRFLOW_RADAU));
    OK(qrflow_start(s, 0, NULL, NULL, 0));
    return s;
}

static void published_linear_systems(void) {
    Coefficients *a;
    for (int number = 0; number < 18; number += is_brief() ? 7 : 1) {
        const int p = 1 + number % 2;
        context("method %d, p = %d", number / 2, p);
        a = markus_yamabe, expect(linear_handle(&a, 2, p, number / 2), PI, p, (double[]){.5, PI, -1, PI}, 1e-8);
        a = mathieu, expect(linear_handle(&a, 2, p, number / 2), PI, p, (double[]){.4534535344, PI, -.4534535344, PI}, 1e-8);
    }
    context("multipliers of 1e+-1364");
    a = example_1, expect(linear_handle(&a, 2, 2, 0), 10 * PI, 2, (double[]){100, 0, -100, 0}, 1e-8);
    qrflow *s = linear_handle(&a, 2, 2, 0);
    EQUAL(qrflow_floquet(s, 1, exponents, phases, NULL), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("this period");
    qrflow_free(s);
}

/* A tighter tolerance changes nothing where something else sets the steps. */
static void errors_show_those_of_steps_that_are_set(void) {
    static const double steps[] = {.05, .2, 1};
    Coefficients *a = mathieu;
    for (int number = 0; number < 2 * COUNT(steps); number++) {
        const int is_fixed = number % 2;
        qrflow *s;
        context("step %g, fixed %d", steps[number / 2], is_fixed);
        OK(qrflow_new(2, 2, &a, &s) || qrflow_set_matrix(s, linear) || qrflow_set_method(s, QRFLOW_DISCRETE, QRFLOW_RK38));
        OK((is_fixed ? qrflow_set_fixed_step : qrflow_set_max_step)(s, steps[number / 2]) || qrflow_set_tolerance(s, .01, .01));
        OK(qrflow_start(s, 0, NULL, NULL, 0) || qrflow_floquet(s, PI, exponents, phases, errors));
        AT_MOST(fabs(exponents[0] - .4534535344), errors[0]);
        if (is_fixed) AT_MOST(errors[0], 3 * fabs(exponents[0] - .4534535344));
        qrflow_free(s);
    }
}

/* A block triangular constant, with the eigenvalues rate +- i turn, under a reflection. */
static double rates[N / 2], turns[N / 2];
static long calls;

static void blocks(double t, double *a) {
    static double b[N * N];
    double row_sums[N] = {0}, column_sums[N] = {0}, total = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) {
            b[i + N * j] = i == j ? rates[i / 2] : i / 2 == j / 2 ? (i - j) * turns[i / 2] : i < j ? .1 * sin(i + j * j) : 0;
            row_sums[i] += b[i + N * j], column_sums[j] += b[i + N * j], total += b[i + N * j];
        }
    for (int i = 0; i < N * N; i++) a[i] = b[i] - 2 * (row_sums[i % N] + column_sums[i / N] - 2 * total / N) / N;
    calls++;
}

static void close_and_far_moduli_take_a_handful_of_periods(void) {
    static const double gaps[] = {0, 1e-6, .3, 4};
    Coefficients *a = blocks;
    double wanted[2 * N];
    for (int k = 0; k < COUNT(gaps); k++) {
        for (int j = 0; j < N; j++) {
            wanted[2 * j] = rates[j / 2] = -gaps[k] * (j / 2);
            turns[j / 2] = .2 + .1 * (j / 2), wanted[2 * j + 1] = 2 * (j % 2 ? -turns[j / 2] : turns[j / 2]);
        }
        context("gap %g", gaps[k]);
        qrflow *s = linear_handle(&a, N, N, QRFLOW_DISCRETE);
        calls = 0;
        OK(qrflow_set_tolerance(s, 1e-10, 1e-10) || qrflow_advance(s, 2) || qrflow_set_tolerance(s, 1e-8, 1e-8));
        const long one_period = calls;
        if (k == 0) {
            OK(qrflow_floquet(s, 2, exponents, phases, NULL));
            AT_MOST(largest_gap(exponents, (double[N]){0}, N), 1e-8);
            for (int j = 0; j < N; j += 2) CHECK(phases[j] > 0 && phases[j + 1] == -phases[j]);
            qrflow_free(s);
        } else {
            expect(s, 2, N, wanted, 1e-8);
        }
        AT_MOST(calls, 8 * one_period);
        if (k >= 2) expect(linear_handle(&a, N, 4, 0), 2, 4, wanted, 1e-8);
        s = linear_handle(&a, N, k >= 2 ? 3 : 2, 0);
        EQUAL(qrflow_floquet(s, 2, exponents, phases, NULL), QRFLOW_TOO_FEW_COLUMNS);
        qrflow_free(s);
    }
}

static int jordan(int n, double t, const double *y, double *a, void *user) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -.3;
    for (int i = 1; i < n; i++) a[i * (n + 1) - 1] = 1;
    return 0;
}

static void errors_show_that_a_multiplier_is_defective(void) {
    for (int n = 2; n <= N; n += 1 + n / 2) {
        qrflow *s;
        context("a Jordan block of order %d", n);
        OK(qrflow_new(n, n, NULL, &s) || qrflow_set_matrix(s, jordan) || qrflow_start(s, 0, NULL, NULL, 0));
        OK(qrflow_floquet(s, 1, exponents, phases, errors));
        for (int j = 0; j < n; j++) NEAR(exponents[j], -.3, 2 * errors[j]);
        qrflow_free(s);
    }
}

static void turning(double t, double *a) { a[1] = -1, a[2] = 1; }

static void repeated_multipliers(void) {
    Coefficients *a = turning;
    context("repeated");
    expect(linear_handle(&a, 2, 2, 0), PI, 2, (double[]){0, PI, 0, PI}, 1e-8);
}

static qrflow *on_orbit(Model *model, int p, int jacobian, double transient) {
    qrflow *s = handle_for(model, p, jacobian);
    OK(qrflow_start(s, 0, model->y0, NULL, 0) || qrflow_advance(s, transient));
    return s;
}

FIELD(relay) { return *d = 2 * cos(t + PARAMETER) - sign(*y), 0; }
FIELD(henon) { return d[0] = 1 - 1.4 * y[0] * y[0] + y[1], d[1] = .3 * y[0], 0; }
FIELD(stiff_cycle) { return van_der_pol(n, t, y, d, &PARAMETER); }
JACOBIAN(stiff_cycle_jacobian) { return van_der_pol_jacobian(n, t, y, a, &PARAMETER); }

static void orbits(void) {
    /* Viswanath's shortest orbit. */
    Model model = {3, lorenz, lorenz_jacobian, {-13.7636106821342, -19.5787519424518, 27}, 0, 0};
    for (int number = 0; number < 9; number++) {
        context("Lorenz %d", number);
        expect(on_orbit(&model, 1 + number / 3, number % 3, 0), 1.5586522107162, 1 + number / 3,
               (double[]){.99465002503, 0, 0, 0, -14.66131669170, 0}, 1e-8);
    }
    qrflow *s = on_orbit(&model, 3, BY_MATRIX, 0);
    EQUAL(qrflow_floquet(s, 1.55, exponents, phases, NULL), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("does not close");
    qrflow_free(s);

    context("a relay, from its surface");
    const double c = sqrt(4 - PI * PI / 4);
    model = (Model){1, relay, NULL, {0}, -acos(c / 2), 0};
    expect(on_orbit(&model, 1, BY_DIFFERENCES, 0), 2 * PI, 1, (double[]){log((c - 1) / (c + 1)) / PI, 0}, 1e-8);

    context("a cycle of Henon");
    const double root = sqrt(4 * 1.4 - 3 * .49), x[2] = {(.7 + root) / 2.8, (.7 - root) / 2.8};
    const double trace = 7.84 * x[0] * x[1] + .6, large = log(-trace / 2 + sqrt(trace * trace / 4 - .09));
    model = (Model){2, henon, NULL, {x[0], .3 * x[1]}, 0, 0};
    s = handle_for(&model, 2, BY_DIFFERENCES);
    OK(qrflow_set_map(s, henon, 1) || qrflow_start(s, 0, model.y0, NULL, 0));
    EQUAL(qrflow_floquet(s, 2.5, exponents, phases, NULL), QRFLOW_BAD_ARGUMENT);
    expect(s, 2, 2, (double[]){large / 2, PI, log(.3) - large / 2, PI}, 1e-8);

    context("stiff cycles");
    const double relaxation[] = {0, 0, -1788.26276006, 0};
    model = (Model){2, stiff_cycle, stiff_cycle_jacobian, {2, 0}, 1000, 0};
    expect(on_orbit(&model, 2, BY_MATRIX, 2000), 1614.40112580833, 2, relaxation, 1e-8);
    /* The cycle's quick stretches magnify the error of differences a millionfold. */
    if (!is_brief()) expect(on_orbit(&model, 2, BY_DIFFERENCES, 2000), 1614.40112580833, 2, relaxation, 1e-6);
    model = (Model){3, oregonator, oregonator_jacobian, {1, 2, 3}, 0, 0};
    expect(on_orbit(&model, 3, BY_MATRIX, 1000), 302.858044027580, 3, (double[]){0, 0, -.501997514246, 0, -24665.0239388, 0}, 1e-8);
}

int main(void) {
    published_linear_systems();
    repeated_multipliers();
    errors_show_that_a_multiplier_is_defective();
    errors_show_those_of_steps_that_are_set();
    orbits();
    if (!is_brief()) close_and_far_moduli_take_a_handful_of_periods();
    return finish();
}
