/* Covariant vectors. */
#define _POSIX_C_SOURCE 200809L
#include "models.h"
#include "stiff.h"
#include <unistd.h>

/* A hang ends the test, where there is an alarm. */
#ifdef _WIN32
#define alarm(seconds)
#endif

enum { SAMPLES = 40 };
static double y[4 * SAMPLES], v[16 * SAMPLES], growth[4 * SAMPLES], errors[4];

static double angle(const double *a, const double *b, int n) {
    double squares[2] = {0}, length = 0;
    for (int i = 0; i < n; i++) length = hypot(length, b[i]);
    for (int i = 0; i < n; i++) squares[0] += pow(a[i] - b[i] / length, 2), squares[1] += pow(a[i] + b[i] / length, 2);
    return sqrt(smaller(squares[0], squares[1]));
}

/* Column j of Example 4's Q(t) times an eigenvector of a constant triangle. */
static void turned_eigenvector(const double *triangle, int j, double t, double *out) {
    double q[16], x[4] = {0};
    example_4_q(t, q), x[j] = 1;
    for (int i = j - 1; i >= 0; i--)
        for (int k = i + 1; k <= j; k++) x[i] += triangle[i + 4 * k] * x[k] / (triangle[5 * j] - triangle[5 * i]);
    for (int i = 0; i < 4; i++) out[i] = q[i] * x[0] + q[i + 4] * x[1] + q[i + 8] * x[2] + q[i + 12] * x[3];
}

static const double MILD[16] = {1, 0, 0, 0, 2, .2, 0, 0, -1, 3, -.5, 0, 1, 1, 2, -2}, TIED[16] = {1, 0, 0, 0, 2, 0, 0, 0, -1, 0, 0, 0, 1, 1, 2, -2};

static void exact_vectors_are_within_the_stated_errors(void) {
    for (int number = 0; number < 9 * 4; number += is_brief() ? 11 : 1) {
        const int method = number / 4, p = number & 1 ? 4 : 3, is_stiff = method % 8 == 0 && number & 2;
        const double *triangle = is_stiff ? STIFF_TRIANGLE : MILD, tolerance = number % 3 ? 1e-6 : 1e-3;
        qrflow *s;
        context("method %d, case %d", method, number % 4);
        OK(qrflow_new(4, p, (void *)triangle, &s) || qrflow_set_matrix(s, turning_triangle));
        OK(qrflow_set_method(s, method % 8, method < 8 ? QRFLOW_AUTO : QRFLOW_RADAU) || qrflow_start(s, -40, NULL, NULL, 0) || qrflow_advance(s, 0));
        OK(qrflow_covariant_vectors(s, SAMPLES, .25, tolerance, 100, NULL, v, growth, errors));
        EQUAL(qrflow_time(s), 10);
        for (int j = 0; j < p; j++) {
            double worst = 0, miss = 0, exact[4];
            for (int k = 0; k < SAMPLES; k++) {
                turned_eigenvector(triangle, j, k * .25, exact);
                worst = larger(worst, angle(v + 4 * (p * k + j), exact, 4));
                miss = larger(miss, fabs(growth[p * k + j] / .25 - triangle[5 * j]));
            }
            AT_MOST(worst, 5 * errors[j] + 1e-6);
            AT_MOST(miss, 30 * errors[j] + 1e-5 * (1 + fabs(triangle[5 * j])));
        }
        qrflow_free(s);
    }
}

static void what_cannot_be_known_is_status_1(void) {
    qrflow *s;
    context("equal exponents");
    OK(qrflow_new(4, 4, (void *)TIED, &s) || qrflow_set_matrix(s, turning_triangle) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, 40));
    EQUAL(qrflow_covariant_vectors(s, SAMPLES, .25, 1e-6, 60, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
    CHECK(errors[0] < 1e-6 && errors[1] > .05 && errors[2] > .05 && errors[3] < 1e-6);
    /* With no look-ahead the first vector is still too rough for this tolerance, but it is not the worst. */
    EQUAL(qrflow_covariant_vectors(s, 1, .25, 1e-300, 0, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
    const char *named = strstr(qrflow_last_error(), "vector ");
    for (int j = 0; j < 4; j++) AT_MOST(errors[j], errors[(named[7] - '1') % 4]);
    qrflow_free(s);
    context("a short past, a short look-ahead, and misuse");
    OK(qrflow_new(4, 4, (void *)MILD, &s) || qrflow_set_matrix(s, turning_triangle) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, 5));
    EQUAL(qrflow_covariant_vectors(s, SAMPLES, 1, 1e-6, 60, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
    MESSAGE_HAS("before the first sample");
    EQUAL(qrflow_covariant_vectors(s, SAMPLES, 1, 1e-6, 5, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
    MESSAGE_HAS("look-ahead");
    EQUAL(qrflow_covariant_vectors(s, 0, 1, 1e-6, 5, NULL, v, NULL, errors), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_covariant_vectors(s, 1, -1, 1e-6, 5, NULL, v, NULL, errors), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_time(s), 85);
    qrflow_free(s);
}

FIELD(jerk) { return d[0] = y[1], d[1] = y[2], d[2] = -.6 * y[2] - y[1] - 1.2 * y[0] + 2 * sign(y[0]), 0; }

static int latest_time(qrflow *s, double t, void *user) { return ((Model *)user)->c = t, 0; }

static void the_neutral_vector_is_the_flow_and_calls_join(void) {
    Model models[] = {{3, lorenz, lorenz_jacobian, {10, 10, 5}, 0, 0}, {3, jerk, NULL, {.1, .1, .1}, 0, 0}};
    for (int number = 0; number < 2; number++) {
        Model *model = &models[number];
        qrflow *s = handle_for(model, 3, number ? BY_DIFFERENCES : BY_MATRIX);
        double whole[9 * SAMPLES], slope[3], q[9];
        context("model %d", number);
        OK(qrflow_start(s, 0, model->y0, NULL, 0) || qrflow_advance(s, 150) || qrflow_save(s, "vectors.checkpoint") || qrflow_get_q(s, q, 3));
        OK(qrflow_set_observer(s, latest_time) || qrflow_covariant_vectors(s, SAMPLES, .7, 1e-7, 500, y, whole, NULL, errors));
        EQUAL(model->c, qrflow_time(s));
        for (int j = 0; j < 9; j += 3) CHECK(whole[j] * q[j] + whole[j + 1] * q[j + 1] + whole[j + 2] * q[j + 2] > 0);
        for (int k = 0; k < SAMPLES; k++) {
            model->field(3, 0, y + 3 * k, slope, model);
            AT_MOST(angle(whole + 9 * k + 3, slope, 3), 3e-6);
        }
        OK(qrflow_load(s, "vectors.checkpoint") || qrflow_covariant_vectors(s, 7, .7, 1e-7, 500, NULL, v, NULL, errors));
        OK(qrflow_save(s, "vectors.checkpoint") || qrflow_load(s, "vectors.checkpoint"));
        OK(qrflow_covariant_vectors(s, SAMPLES - 7, .7, 1e-7, 500, NULL, v + 9 * 7, NULL, errors));
        AT_MOST(largest_gap(v, whole, 9 * SAMPLES), 5e-7);
        qrflow_free(s);
    }
}

FIELD(henon) { return d[0] = 1 - 1.4 * y[0] * y[0] + y[1], d[1] = PARAMETER * y[0], 0; }
JACOBIAN(henon_jacobian) { return a[0] = -2.8 * y[0], a[1] = PARAMETER, a[2] = 1, 0; }

/* With b = 0 the second vector is the one that the map annihilates. */
static void a_map_carries_its_vectors_along(void) {
    for (int number = 0; number < 4; number++) {
        Model model = {2, henon, henon_jacobian, {.1, .1}, number < 3 ? .3 : 0, 0};
        qrflow *s = handle_for(&model, 2, number % 3);
        context("Henon %d", number);
        OK(qrflow_set_map(s, henon, .1) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 30));
        OK(qrflow_covariant_vectors(s, SAMPLES, .07, 1e-10, 50, y, v, growth, errors));
        NEAR(qrflow_time(s), 34, 1e-12);
        for (int i = 0; i < 2 * SAMPLES - 2; i++) {
            const double image[2] = {-2.8 * y[i / 2 * 2] * v[2 * i] + v[2 * i + 1], model.c * v[2 * i]};
            NEAR(hypot(image[0], image[1]), exp(growth[i]), 1e-9);
            if (growth[i] > -INFINITY) AT_MOST(angle(v + 2 * i + 4, image, 2), 1e-8);
        }
        qrflow_free(s);
    }
}

/* The horizon of the look-ahead may lie a rounding error past a time of the grid. */
static void a_look_ahead_ends_when_time_stands_still(void) {
    Model model = {2, henon, henon_jacobian, {.1, .1}, .3, 0};
    qrflow *s = handle_for(&model, 2, BY_MATRIX);
    OK(qrflow_set_map(s, henon, .3) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 90));
    alarm(60);
    for (int number = 0; number < 64; number++) {
        context("Henon, look-ahead %d", number);
        EQUAL(qrflow_covariant_vectors(s, 2, .3, 1e-12, .3 * (3 + number % 8), y, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
    }
    alarm(0);
    context("a spacing that is lost in t");
    OK(qrflow_set_field(s, henon) || qrflow_start(s, 1 - 1e-15, model.y0, NULL, 0));
    EQUAL(qrflow_covariant_vectors(s, SAMPLES, 6e-17, 1e-6, 1, y, v, NULL, errors), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

/* The eigenvectors are (1, 0) and (1, -2). After t = c it is not finite. */
JACOBIAN(saddle) { return a[0] = t > PARAMETER ? NAN : 1, a[2] = 1, a[3] = -1, 0; }
JACOBIAN(disordered) { return a[0] = -1, a[3] = 1, 0; }

static void the_past_counts_from_the_last_reversal(void) {
    for (int is_saved = 0; is_saved < 2; is_saved++) {
        Model model = {2, NULL, NULL, {0}, INFINITY, 0};
        qrflow *s;
        context("reversal %d", is_saved);
        OK(qrflow_new(2, 2, &model, &s) || qrflow_set_matrix(s, saddle) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, -15));
        EQUAL(qrflow_covariant_vectors(s, 2, .5, 1e-6, 50, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
        MESSAGE_HAS("before the first sample");
        AT_MOST(angle(v, (double[]){1, 0}, 2), errors[0]);
        OK(qrflow_reset_averages(s) || (is_saved && (qrflow_save(s, "vectors.checkpoint") || qrflow_load(s, "vectors.checkpoint"))));
        EQUAL(qrflow_covariant_vectors(s, 2, .5, 1e-6, 50, NULL, v, NULL, errors), QRFLOW_TOO_MUCH_WORK);
        OK(qrflow_advance(s, 30) || qrflow_covariant_vectors(s, 2, .5, 1e-6, 50, NULL, v, NULL, errors));
        AT_MOST(angle(v, (double[]){1, 0}, 2) + angle(v + 2, (double[]){1, -2}, 2), 1e-6);
        qrflow_free(s);
    }
}

JACOBIAN(sheared) { return a[2] = 1, a[3] = -PARAMETER, 0; }

/* The eigenvectors are (1, 0) and (1, -c), which for c = 0 are one. */
static void errors_allow_for_vectors_that_lie_close(void) {
    for (int number = 0; number < 12; number++) {
        Model model = {2, NULL, NULL, {0}, (double[]){.1, .01, 0}[number % 3], 0};
        const double past = (double[]){0, 60, 600, 2000}[number / 3];
        for (int p = past ? 2 : 1; p <= 2; p++) {
            qrflow *s;
            context("shear %g, past %g, p = %d", model.c, past, p);
            OK(qrflow_new(2, p, &model, &s) || qrflow_set_matrix(s, sheared) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, past));
            const int status = qrflow_covariant_vectors(s, 1, 1, 1e-6, 3000, NULL, v, NULL, errors);
            EQUAL(status, model.c * past < 15 ? QRFLOW_TOO_MUCH_WORK : QRFLOW_OK);
            for (int j = 0; j < p; j++) AT_MOST(angle(v + 2 * j, (double[]){1, -j * model.c}, 2), 5 * errors[j] + 1e-9);
            qrflow_free(s);
        }
    }
}

static void expect_no_vectors(int count) {
    for (int i = 0; i < 4 * count; i++) CHECK(isnan(v[i]) && isnan(growth[i / 2]) && errors[i % 2] == PI / 2);
    memset(v, 0, sizeof v), memset(growth, 0, sizeof growth), memset(errors, 0, sizeof errors);
}

static void a_failure_leaves_what_the_header_says(void) {
    Model model = {2, NULL, NULL, {0}, 50, 0};
    qrflow *s;
    context("the step limit");
    OK(qrflow_new(2, 2, &model, &s) || qrflow_set_matrix(s, saddle) || qrflow_set_max_step(s, .5));
    OK(qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, 30) || qrflow_set_step_limit(s, 3));
    EQUAL(qrflow_covariant_vectors(s, 3, 5, 1e-6, 50, NULL, v, growth, errors), QRFLOW_TOO_MUCH_WORK);
    MESSAGE_HAS("raise the step limit");
    EQUAL(qrflow_time(s), 30);
    expect_no_vectors(3);
    context("NaN in the look-ahead, and then among the samples");
    OK(qrflow_set_step_limit(s, 1000000));
    EQUAL(qrflow_covariant_vectors(s, 9, 2, 1e-9, 50, NULL, v, growth, errors), QRFLOW_NOT_FINITE);
    EQUAL(qrflow_time(s), 48);
    AT_MOST(angle(v + 34, (double[]){1, -2}, 2), errors[1]);
    AT_MOST(errors[1], 1e-3);
    EQUAL(qrflow_covariant_vectors(s, 3, 1, 1e-9, 50, NULL, v, growth, errors), QRFLOW_NOT_FINITE);
    NEAR(qrflow_time(s), 50, 1e-6);
    expect_no_vectors(3);
    context("factors that overflow");
    OK(qrflow_set_matrix(s, disordered) || qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 1}, 2));
    EQUAL(qrflow_covariant_vectors(s, 3, 400, 1, 0, NULL, v, growth, errors), QRFLOW_NOT_FINITE);
    expect_no_vectors(3);
    qrflow_free(s);
}

int main(void) {
    a_look_ahead_ends_when_time_stands_still();
    the_past_counts_from_the_last_reversal();
    errors_allow_for_vectors_that_lie_close();
    a_failure_leaves_what_the_header_says();
    exact_vectors_are_within_the_stated_errors();
    what_cannot_be_known_is_status_1();
    the_neutral_vector_is_the_flow_and_calls_join();
    a_map_carries_its_vectors_along();
    return finish();
}
