/* Inputs on which an estimate of an error is easily too small: DOP853's and Radau's. */
#include "models.h"

/* The same numbers on every platform. */
static double uniform(double least, double most) {
    static uint64_t state;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return least + (most - least) * ldexp((double)(state >> 11), -53);
}

typedef struct { double depth, width, centre; } Dip;

static double rate(const Dip *dip, int i, double t) {
    return .6 * cos(11 * t + i) - (i ? 0 : dip->depth / (2 * dip->width) / pow(cosh((t - dip->centre) / dip->width), 2));
}

static double integral(const Dip *dip, int i, double t) {
    return .6 / 11 * sin(11 * t + i) - (i ? 0 : dip->depth / 2 * tanh((t - dip->centre) / dip->width));
}

FIELD(dipping) {
    for (int i = 0; i < n; i++) d[i] = rate(user, i, t) * y[i];
    return 0;
}

JACOBIAN(dipping_jacobian) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = rate(user, i, t);
    return 0;
}

static void a_dip_is_not_passed_by_chance(int n, int method, double tol, int runs) {
    Dip dip;
    qrflow *s = NULL;
    double x0[66 * 66], y0[66] = {0}, found[66], worst = 0;
    context("dips, n = %d, method %d, tolerance %g", n, method, tol);
    identity(x0, n, n);
    OK(qrflow_new(n, n, &dip, &s) || qrflow_set_field(s, dipping) || qrflow_set_matrix(s, dipping_jacobian));
    OK(qrflow_set_method(s, method, QRFLOW_DOP853) || qrflow_set_tolerance(s, tol, tol));
    for (int run = 0; run < runs; run++) {
        dip.depth = uniform(10, 40), dip.width = uniform(.1, .3), dip.centre = uniform(2, 3);
        OK(qrflow_start(s, 0, y0, x0, n) || qrflow_advance(s, 5) || qrflow_get_log_r(s, found));
        double error = 0;
        for (int i = 0; i < n; i++) error = larger(error, fabs(found[i] - integral(&dip, i, 5) + integral(&dip, i, 0)) / tol);
        worst = larger(worst, error);
    }
    AT_MOST(worst, 1000);
    qrflow_free(s);
}

/* B = [0.3, -(k + 0.3); 0, -k] in a frame that turns at the rate 3. */
JACOBIAN(turning) {
    const double k = *(double *)user, c = cos(3 * t), s = sin(3 * t), b[4] = {.3, 0, -(k + .3), -k}, q[4] = {c, s, -s, c};
    for (int i = 0; i < 4; i++) {
        a[i] = 0;
        for (int j = 0; j < 4; j++) a[i] += q[i % 2 + j % 2 * 2] * b[j] * q[i / 2 + j / 2 * 2];
    }
    return a[1] += 3, a[2] -= 3, 0;
}

static void a_stiff_coupling_does_not_move_a_slow_exponent(double k, double tol) {
    qrflow *s = NULL;
    double exponents[2];
    context("turning frame, k = %g, tolerance %g", k, tol);
    OK(qrflow_new(2, 2, &k, &s) || qrflow_set_matrix(s, turning) || qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_RADAU));
    OK(qrflow_set_tolerance(s, tol, tol) || qrflow_find_spectrum(s, NULL, 1, 20) || qrflow_get_exponents(s, exponents, NULL));
    NEAR(exponents[0], .3, tol);
    qrflow_free(s);
}

int main(void) {
    const int runs = is_brief() ? 10 : 3000;
    for (int n = 1; n <= 3; n++) a_dip_is_not_passed_by_chance(n, QRFLOW_AUTO, 1e-6, runs);
    a_dip_is_not_passed_by_chance(66, QRFLOW_AUTO, 1e-6, runs / 30);
    a_dip_is_not_passed_by_chance(1, QRFLOW_W, 1e-6, runs);
    a_dip_is_not_passed_by_chance(1, QRFLOW_AUTO, 1e-4, runs);
    a_dip_is_not_passed_by_chance(1, QRFLOW_AUTO, 1e-8, runs);
    for (double k = is_brief() ? 1e7 : 1e4; k < 2e7; k *= 10) {
        a_stiff_coupling_does_not_move_a_slow_exponent(k, 1e-6);
        if (!is_brief()) a_stiff_coupling_does_not_move_a_slow_exponent(k, 1e-8);
    }
    return finish();
}
