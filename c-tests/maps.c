/* Maps, and products of matrices. */
#include "models.h"

FIELD(henon) { return d[0] = 1 - 1.4 * y[0] * y[0] + y[1], d[1] = PARAMETER * y[0], 0; }
JACOBIAN(henon_jacobian) { return a[0] = -2.8 * y[0], a[1] = PARAMETER, a[2] = 1, 0; }

static qrflow *started(Model *model, int p, int jacobian, double dt) {
    qrflow *s = handle_for(model, p, jacobian);
    OK(qrflow_set_map(s, counted, dt) || qrflow_start(s, 0, model->y0, NULL, 0));
    return s;
}

static void henon_has_its_spectrum_and_resumes(void) {
    for (int jacobian = BY_MATRIX; jacobian <= BY_DIFFERENCES; jacobian++) {
        Model model = {2, henon, henon_jacobian, {0}, .3, 0};
        qrflow *s = started(&model, 1, jacobian, .5), *resumed = started(&model, 2, jacobian, .5);
        const double target = is_brief() ? .05 : 1e-3;
        double exponents[2], errors[2], again[2], dimension, y[2];
        context("Henon, Jacobian %d", jacobian);
        OK(qrflow_advance(s, 50) || qrflow_add_columns(s, 1, NULL, 0) || qrflow_reset_averages(s) || qrflow_save(s, "map.checkpoint"));
        OK(qrflow_advance_until(s, target, 1e9) || qrflow_get_exponents(s, exponents, errors) || qrflow_get_dimension(s, &dimension));
        AT_MOST(largest_gap(exponents, (double[]){2 * .41922, 2 * -1.62319}, 2), 4 * target);
        NEAR(exponents[0] + exponents[1], 2 * log(.3), 1e-9);
        NEAR(dimension, 1.2583, 2 * target);
        OK(qrflow_load(resumed, "map.checkpoint") || qrflow_advance(resumed, qrflow_time(s)) || qrflow_get_exponents(resumed, again, NULL));
        EQUAL(largest_gap(exponents, again, 2), 0);
        OK(qrflow_get_instant_exponents(s, again) || qrflow_reset_window(s) || qrflow_step(s, 1e9) || qrflow_get_window_exponents(s, exponents));
        AT_MOST(largest_gap(exponents, again, 2), 1e-8);
        OK(qrflow_get_state(s, y) || (jacobian != BY_DIFFERENCES && qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL)));
        OK(qrflow_set_map(resumed, counted, 1));
        EQUAL(qrflow_advance(resumed, 2e9), QRFLOW_BAD_ARGUMENT);
        EQUAL(qrflow_load(resumed, "map.checkpoint"), QRFLOW_BAD_CHECKPOINT);
        qrflow_free(s), qrflow_free(resumed);
    }
}

static int count_steps(qrflow *s, double t, void *user) { return ((Model *)user)->y0[3]++, 0; }

static void time_stays_on_the_grid(void) {
    static const struct { double tend; int steps; } ends[] = {{.1 + .2, 3}, {.25, 3}, {.31, 4}, {.7, 7}, {100, 1000}};
    Model model = {2, henon, henon_jacobian, {0}, .3, 0};
    qrflow *s = started(&model, 2, BY_MATRIX, .1);
    context("grid");
    OK(qrflow_set_observer(s, count_steps));
    for (int k = 0; k < COUNT(ends); k++) {
        OK(qrflow_advance(s, ends[k].tend));
        EQUAL(qrflow_time(s), ends[k].steps * .1);
        EQUAL(model.y0[3], ends[k].steps);
    }
    EQUAL(qrflow_advance(s, 99), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("backward");
    EQUAL(qrflow_set_map(s, counted, 0), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_start(s, 0, (double[]){5, 5}, NULL, 0));
    EQUAL(qrflow_advance(s, 100), QRFLOW_NOT_FINITE);
    MESSAGE_HAS("blew up");
    OK(qrflow_get_state(s, model.y0));
    CHECK(isfinite(model.y0[0]));
    qrflow_free(s);
}

FIELD(logistic) { return *d = 4 * *y * (1 - *y), 0; }
JACOBIAN(logistic_jacobian) { return *a = 4 - 8 * *y, 0; }
static int given(int n, double t, const double *y, double *a, void *user) { return memcpy(a, user, sizeof *a * n * n), y != NULL; }

static void annihilated_columns_are_minus_infinity(void) {
    Model model = {1, logistic, logistic_jacobian, {.5}, 0, 0};
    qrflow *s = started(&model, 1, BY_MATRIX, 1);
    double exponents[3], errors[3], q[9];
    context("logistic");
    OK(qrflow_advance(s, 10) || qrflow_save(s, "map.checkpoint") || qrflow_load(s, "map.checkpoint") || qrflow_get_exponents(s, exponents, errors));
    CHECK(exponents[0] == -INFINITY && errors[0] == 0);
    OK(qrflow_reset_averages(s) || qrflow_advance(s, 20) || qrflow_get_exponents(s, exponents, NULL));
    NEAR(exponents[0], log(4), 1e-14);
    qrflow_free(s);

    /* The factors by which each column grows, from the identity or from generic columns. */
    struct { int n, is_generic; double a[9], factors[3]; } cases[] = {
        {2, 0, {0, 0, 1, 2}, {0, 2}},
        {2, 1, {1, 3, .7, 2.1}, {3.1, 0}},
        {3, 1, {1, 4, 7, 2, 5, 8, 3, 6, 9}, {16.116843969807043, 1.1168439698070430, 0}},
        {3, 1, {1e120, 0, 0, 0, 1, 0, 0, 0, 1e-120}, {1e120, 1, 1e-120}},
        {2, 1, {1e200, 0, 0, 1e199}, {1e200, 1e199}}};
    for (int k = 0; k < COUNT(cases); k++) {
        const int n = cases[k].n;
        context("matrix %d", k);
        identity(q, n, n);
        OK(qrflow_new(n, n, cases[k].a, &s) || qrflow_set_map(s, NULL, 1) || qrflow_set_matrix(s, given));
        OK(qrflow_start(s, 0, NULL, cases[k].is_generic ? NULL : q, n) || qrflow_advance(s, 2000));
        OK(qrflow_get_exponents(s, exponents, NULL) || qrflow_get_q(s, q, n));
        for (int j = 0; j < n; j++)
            if (cases[k].factors[j] == 0) EQUAL(exponents[j], -INFINITY);
            else NEAR(exponents[j], log(cases[k].factors[j]), 5e-3);
        AT_MOST(orthogonality_defect(q, n, n), 1e-14);
        qrflow_free(s);
    }
}

static double wrap(double x, double period) { return x - period * floor(x / period); }
FIELD(standard) { return d[1] = wrap(y[1] + sin(y[0]), 2 * PI), d[0] = wrap(y[0] + d[1], 2 * PI), 0; }
JACOBIAN(standard_jacobian) { return a[1] = cos(y[0]), a[0] = 1 + a[1], a[2] = a[3] = 1, 0; }
FIELD(tent) { return *d = 1.7 * smaller(*y, 1 - *y), 0; }
FIELD(ring) {
    for (int i = 0; i < n; i++) d[i] = wrap(3 * (.8 * y[i] + .1 * (y[(i + 1) % n] + y[(i + n - 1) % n])), 1);
    return 0;
}

static void differences_cross_wraps_and_kinks(void) {
    /* In the chaotic sea, and on a regular orbit that wraps at every turn. */
    for (int k = 0; k < 2; k++) {
        Model model = {2, standard, standard_jacobian, {k ? PI : .1, k ? .5 : 0}, 0, 0};
        double exact[2], found[2], errors[2], y[2] = {model.y0[0], model.y0[1]};
        context("standard map %d", k);
        OK(qrflow_map_spectrum(2, 2, standard, standard_jacobian, NULL, y, 0, 2e6, 1, exact, NULL, NULL));
        OK(qrflow_map_spectrum(2, 2, standard, NULL, NULL, model.y0, 0, 2e6, 1, found, errors, NULL));
        AT_MOST(largest_gap(found, exact, 2), 2e-6);
        /* The chaotic orbit is sticky, so another sine gives it anything from 0.08 to 0.14. */
        NEAR(found[0], k ? 0 : .11, k ? 2 * errors[0] : .05);
    }
    double y[12] = {.5 + 1e-7}, exponents[12];
    context("tent and ring");
    OK(qrflow_map_spectrum(1, 1, tent, NULL, NULL, y, 0, 1e6, 1, exponents, NULL, NULL));
    NEAR(exponents[0], log(1.7), 1e-9);
    for (int i = 0; i < 12; i++) y[i] = wrap(i * i * .137, 1);
    OK(qrflow_map_spectrum(12, 12, ring, NULL, NULL, y, 1000, 3e4, 1, exponents, NULL, NULL));
    for (int j = 0; j < 12; j++) NEAR(exponents[j], log(3 * (.8 + .2 * cos(PI * ((j + 1) / 2) / 6))), 1e-8);
}

static void next_state(const int *n, const double *t, const double *y, double *next, int *inarr, double *rearr) { *next = *rearr * *y; }

static void fortran_77_has_one_call(void) {
    const int one = 1, zero = 0;
    double y = 1, times[3] = {0, 10}, dt = 2, factor = .5, exponent, error;
    int info;
    context("qrfmap");
    qrfmap_(next_state, NULL, &zero, &one, &one, &y, times, &dt, &exponent, &error, NULL, &factor, &info);
    CHECK(info == 0 && y == 1. / 32 && times[2] == 10);
    NEAR(exponent, log(.5) / 2, 1e-9);
}

int main(void) {
    henon_has_its_spectrum_and_resumes();
    time_stays_on_the_grid();
    annihilated_columns_are_minus_infinity();
    fortran_77_has_one_call();
    if (!is_brief()) differences_cross_wraps_and_kinks();
    return finish();
}
