/* Complex linear systems, each interval's R, and Evans functions. */
#include "models.h"

#include <complex.h>

typedef double complex Z;
#define PARTS(z) ((double *)(z))
enum { N = 3 };

/* X = W(t) V exp(tL) C, where W turns row j at the rate j, V is a fixed basis with the inverse 2 - V, and L is diagonal. */
static const Z RATES[N] = {.5 + 2 * I, -.25 - I, -1 + .5 * I};
static Z basis(int i, int j) { return i == j ? 1 : i == 0 ? j - .5 * I : 0; }

static Z mode(int i, int k, double t) { return cexp(I * i * t) * (basis(i, k) + (i == 2) * I * basis(0, k)); }
static Z dual(int k, int j, double t) {
    const Z inverse = 2 * (k == j) - basis(k, j), last = 2 * (k == 2) - basis(k, 2);
    return (inverse - (j == 0) * I * last) * cexp(-I * j * t);
}
static Z propagator(int i, int j, double t, double from) {
    Z sum = 0;
    for (int k = 0; k < N; k++) sum += mode(i, k, t) * cexp(RATES[k] * (t - from)) * dual(k, j, from);
    return sum;
}

JACOBIAN(turning) {
    for (int e = 0; e < N * N; e++) {
        Z sum = e % N == e / N ? I * (e % N) : 0;
        for (int k = 0; k < N; k++) sum += mode(e % N, k, t) * RATES[k] * dual(k, e / N, t);
        ((Z *)a)[e] = sum;
    }
    return 0;
}

static int turning_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    Z a[N * N];
    turning(n, t, y, PARTS(a), user);
    for (int e = 0; e < N * k; e++) {
        ((Z *)ax)[e] = 0;
        for (int j = 0; j < N; j++) ((Z *)ax)[e] += a[e % N + j * N] * ((const Z *)x)[e / N * N + j];
    }
    return 0;
}

static qrflow *complex_handle(int p, int by) {
    qrflow *s = NULL;
    OK(qrflow_new_complex(N, p, NULL, &s) || (by == BY_MATRIX ? qrflow_set_matrix(s, turning) : qrflow_set_apply(s, turning_products)));
    OK(qrflow_set_tolerance(s, 1e-10, 1e-10) || qrflow_set_track_r(s, 1));
    return s;
}

/* The largest error of QR as the image of x0, whose columns are `ld` apart. */
static double error_of_factors(qrflow *s, int p, const Z *x0, int ld, double from) {
    Z q[(N + 1) * N], u[(N + 2) * N];
    double log_r[N], error = 0;
    OK(qrflow_get_q(s, PARTS(q), N + 1) || qrflow_get_unit_triangle(s, PARTS(u), N + 2) || qrflow_get_log_r(s, log_r));
    for (int e = 0; e < N * p; e++) {
        Z gap = 0;
        for (int k = 0; k < p; k++) gap += q[e % N + k * (N + 1)] * exp(log_r[k]) * u[k + e / N * (N + 2)];
        for (int k = 0; k < N; k++) gap -= propagator(e % N, k, qrflow_time(s), from) * x0[k + e / N * ld];
        error = larger(error, cabs(gap));
    }
    return error;
}

static const Z START[] = {1, 2 * I, -1, NAN, I, 1 - I, 3, NAN, 2, -I, 1 + I, NAN};

static void every_method_gives_the_complex_factors(void) {
    for (int number = 0; number < 8 * 7 * 2; number += is_brief() ? 13 : 1) {
        const int method = number % 8, pair = number / 8 % 7, p = 1 + number % N;
        qrflow *s = complex_handle(p, number / 56), *resumed = complex_handle(p, number / 56);
        Z q[N * N], between[N * N], again[N * N];
        context("method %d, pair %d, p = %d, by %d", method, pair, p, number / 56);
        OK(qrflow_set_method(s, method, pair) || qrflow_start(s, 0, NULL, PARTS(START), N + 1) || qrflow_advance(s, 2));
        AT_MOST(error_of_factors(s, p, START, N + 1, 0), 1e-6);
        OK(qrflow_get_q(s, PARTS(q), N) || qrflow_reset_r(s) || qrflow_save(s, "complex.checkpoint") || qrflow_load(resumed, "complex.checkpoint"));
        OK(qrflow_advance(s, 3) || qrflow_advance(resumed, 3));
        AT_MOST(error_of_factors(resumed, p, q, N, 2), 1e-7);
        OK(qrflow_get_q(s, PARTS(q), N) || qrflow_get_q(resumed, PARTS(again), N));
        CHECK(identical(q, again, (size_t)(N * p) * sizeof *q));
        OK(qrflow_step(s, 4));
        const double t = (3 + qrflow_time(s)) / 2;
        OK(qrflow_interpolate(s, t, PARTS(between), N, NULL, NULL) || qrflow_advance(resumed, t) || qrflow_get_q(resumed, PARTS(q), N));
        AT_MOST(largest_gap(PARTS(between), PARTS(q), 2 * N * p), 1e-6);
        qrflow_free(s), qrflow_free(resumed);
    }
    remove("complex.checkpoint");
}

static void multipliers_and_vectors_have_no_conjugates(void) {
    for (int p = 1; p <= N; p++) {
        qrflow *s = complex_handle(p, p % 2);
        double exponents[N], phases[N], errors[N], growth[N];
        Z v[N * N], whole[N * N];
        context("p = %d", p);
        OK(qrflow_start(s, 0, NULL, NULL, 0) || qrflow_floquet(s, 2 * PI, exponents, phases, errors));
        for (int j = 0; j < p; j++) {
            NEAR(exponents[j], creal(RATES[j]), 1e-9);
            AT_MOST(cabs(cexp(I * phases[j]) - cexp(2 * PI * I * cimag(RATES[j]))), 1e-8);
        }
        OK(qrflow_advance(s, 40) || qrflow_get_q(s, PARTS(whole), N) || qrflow_get_complement(s, PARTS(whole + N * p), N));
        for (int e = 0; e < N * N; e++) {
            Z product = -(e % N == e / N);
            for (int i = 0; i < N; i++) product += conj(whole[i + e % N * N]) * whole[i + e / N * N];
            AT_MOST(cabs(product), 1e-13);
        }
        OK(qrflow_reset_averages(s) || qrflow_covariant_vectors(s, 1, 1, 1e-8, 100, NULL, PARTS(v), growth, errors));
        OK(qrflow_get_exponents(s, exponents, errors));
        for (int j = 0; j < p; j++) {
            for (int i = 1; i < N; i++) AT_MOST(cabs(v[i + j * N] / v[j * N] - mode(i, j, 40) / mode(0, j, 40)), 1e-7);
            NEAR(growth[j], creal(RATES[j]), 1e-8);
            NEAR(exponents[j], creal(RATES[j]), 1e-8);
        }
        OK(qrflow_verify(s, NULL));
        qrflow_free(s);
    }
}

/* Multipliers of one modulus, and not real. */
JACOBIAN(spin) { return ((Z *)a)[0] = -I * .3, ((Z *)a)[3] = -I * 1.1, ((Z *)a)[1] = ((Z *)a)[2] = -I * .3, 0; }

static void a_unitary_flow_has_its_own_phases(void) {
    qrflow *s = NULL;
    double exponents[2], phases[2];
    context("a spin");
    OK(qrflow_new_complex(2, 2, NULL, &s) || qrflow_set_matrix(s, spin) || qrflow_start(s, 0, NULL, NULL, 0));
    OK(qrflow_floquet(s, 1, exponents, phases, NULL));
    NEAR(larger(phases[0], phases[1]), -.2, 1e-8);
    NEAR(smaller(phases[0], phases[1]), -1.2, 1e-8);
    qrflow_free(s);
}

static void misuse_is_refused(void) {
    qrflow *s = complex_handle(2, BY_MATRIX), *real = NULL;
    double y[2 * N] = {0};
    context("misuse");
    EQUAL(qrflow_start(s, 0, NULL, PARTS(((Z[]){1, I, 2, I, -1, 2 * I})), N), QRFLOW_RANK_DEFICIENT);
    MESSAGE_HAS("column 2");
    OK(qrflow_start(s, 0, NULL, NULL, 0) || qrflow_save(s, "complex.checkpoint"));
    OK(qrflow_new(2 * N, 4, NULL, &real) || qrflow_set_matrix(real, turning));
    EQUAL(qrflow_load(real, "complex.checkpoint"), QRFLOW_BAD_CHECKPOINT);
    MESSAGE_HAS("complex");
    OK(qrflow_set_field(s, lorenz));
    EQUAL(qrflow_start(s, 0, y, NULL, 0), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_clear_system(s));
    EQUAL(qrflow_start_external(s, 0, y, N, 1), QRFLOW_BAD_ARGUMENT);
    remove("complex.checkpoint");
    qrflow_free(s), qrflow_free(real);
}

/* u'' = (lambda - 2 sech^2 t) u has the solutions exp(-+kt)(k +- tanh t), with k^2 = lambda. */
JACOBIAN(well) { return ((Z *)a)[2] = 1, ((Z *)a)[1] = *(Z *)user - 2 / pow(cosh(t), 2), 0; }

static void the_evans_function_of_a_well(void) {
    const Z roots[] = {.7, 1 + .2 * I, .5 - 2 * I, 300 + 100 * I, 1e4};
    const double times[] = {-20, .3, 20};
    Z log_d;
    for (int number = 0; number < 5; number++) {
        Z k = roots[number], lambda = k * k, left[] = {1, k}, right[] = {1, -k};
        context("k = %g%+gi", creal(k), cimag(k));
        OK(qrflow_evans(2, 1, well, &lambda, times, PARTS(left), PARTS(right), 1e-11, PARTS(&log_d)));
        AT_MOST(cabs(cexp(log_d - 40 * k) / (-2 * k * (k - 1) / (k + 1)) - 1), 1e-9 * (1 + cabs(k)));
        CHECK(cimag(log_d) > -PI && cimag(log_d) <= PI);
    }
    Z lambda = 2, left[] = {1, 1}, zero[] = {0, 0};
    context("bad input");
    EQUAL(qrflow_evans(2, 1, well, &lambda, times, PARTS(left), PARTS(zero), 1e-8, PARTS(&log_d)), QRFLOW_RANK_DEFICIENT);
    EQUAL(qrflow_evans(2, 1, well, &lambda, (double[]){0, 2, 1}, PARTS(left), PARTS(left), 1e-8, PARTS(&log_d)), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_evans(2, 1, well, &lambda, times, PARTS(left), (double[]){1, NAN, 0, 0}, 1e-8, PARTS(&log_d)), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_evans(2, 1, well, (double[]){NAN, 0}, times, PARTS(left), PARTS(left), 1e-8, PARTS(&log_d)), QRFLOW_NOT_FINITE);
}

int main(void) {
    every_method_gives_the_complex_factors();
    multipliers_and_vectors_have_no_conjugates();
    a_unitary_flow_has_its_own_phases();
    misuse_is_refused();
    the_evans_function_of_a_well();
    return finish();
}
