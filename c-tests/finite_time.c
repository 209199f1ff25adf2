/* Singular values of X, and finite-time exponents of many starts. */
#include "gyre.h"
#include "models.h"

JACOBIAN(triangle) { return a[0] = ((double *)user)[0], a[2] = 3, a[3] = ((double *)user)[1], 0; }

/* exp(tA) is a triangle, whose singular values follow from its determinant and the sum of its squares. */
static void singular_values_of_a_triangle(void) {
    const double cases[][3] = {{1, -2, 1}, {1, -2, 2000}, {-2, 1, 100}, {.5, .4, 3}};
    for (int k = 0; k < 4; k++) {
        const double a = cases[k][0], b = cases[k][1], t = cases[k][2], top = larger(a, b) * t, x = exp(a * t - top), z = exp(b * t - top);
        const double sum = x * x + z * z + pow(3 * (x - z) / (a - b), 2), first = top + log(sum / 2 + sqrt(sum * sum / 4 - x * x * z * z)) / 2;
        double logs[2];
        qrflow *s = NULL;
        context("rates %g and %g, for %g", a, b, t);
        OK(qrflow_new(2, 2, (void *)cases[k], &s) || qrflow_set_matrix(s, triangle) || qrflow_set_tolerance(s, 1e-13, 1e-13));
        OK(qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 1}, 2));
        EQUAL(qrflow_get_singular_values(s, logs), QRFLOW_BAD_ARGUMENT);
        OK(qrflow_set_track_r(s, 1) || qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 1}, 2) || qrflow_advance(s, t) || qrflow_get_singular_values(s, logs));
        AT_MOST(largest_gap(logs, (double[]){first, (a + b) * t - first}, 2), 1e-12 * (1 + t));
        qrflow_free(s);
    }
}

static int transposed(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    gyre_jacobians(n, m, t, y, c, out, user);
    for (int l = 0; l < m; l++) {
        const double below = out[l + m];
        out[l + m] = out[l + 2 * m], out[l + 2 * m] = below;
    }
    return 0;
}

/* The gyre at t = 0, interpolated from a grid of 64 by 32 cells. It is NaN far outside. */
static int gridded(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    for (int l = 0; l < m; l++) {
        const double i = floor(32 * y[l]), j = floor(32 * y[l + m]), a = 32 * y[l] - i, b = 32 * y[l + m] - j;
        out[l] = out[l + m] = fabs(y[l]) < 5 ? 0 : NAN;
        for (int corner = 0; corner < 4; corner++) {
            double f[2];
            gyre_fields(2, 1, (double[]){0}, (double[]){(i + corner % 2) / 32, (j + corner / 2) / 32}, NULL, f, NULL);
            for (int k = 0; k < 2; k++) out[l + m * k] += (corner % 2 ? a : 1 - a) * (corner / 2 ? b : 1 - b) * f[k];
        }
    }
    return 0;
}

enum { MEMBERS = 50 };

static void the_double_gyre_agrees_with_four_orbits(void) {
    for (int kind = 0; kind < (is_brief() ? 1 : 6); kind++) {
        const qrflow_batch_fn field = kind < 4 ? gyre_fields : gridded;
        const double t0 = 1, t1 = kind % 2 ? -4 : 6;
        double y[2 * MEMBERS], starts[2 * MEMBERS], exponents[2 * MEMBERS];
        int statuses[MEMBERS];
        for (int k = 0; k < 2 * MEMBERS; k++) y[k] = starts[k] = k < 4 ? k / 2 : (2 - k % 2) * fmod(k * k * .618034, 1);
        context("gyre, kind %d", kind);
        OK(qrflow_finite_time(2, MEMBERS, 0, field, kind / 2 == 1 ? gyre_jacobians : NULL, NULL, NULL, y, t0, t1, 1e-9, exponents, statuses));
        for (int k = kind < 4 ? 0 : 2; k < MEMBERS; k += kind < 4 ? 1 : 6) {
            OK(statuses[k]);
            NEAR(exponents[2 * k], exponent_by_four_orbits(field, starts + 2 * k, t0, t1, kind < 4 ? 1000 : 20000, kind < 4 ? 1e-7 : 1e-5), kind < 4 ? 1e-7 : 1e-4);
            if (kind < 4) NEAR(exponents[2 * k] + exponents[2 * k + 1], 0, 1e-8);
        }
    }
}

/* Variable i decays at the rate c i. The first drifts at 1 until it reaches 1, and then at c. */
static int speeds_up(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    for (int k = 0; k < n * m; k++) out[k] = k < m ? (y[k] < 1 ? 1 : c[k]) : -c[k % m] * (k / m) * y[k];
    return 0;
}

static void a_jump_and_a_large_system(void) {
    /* The last is too large for the lanes. */
    for (int n = 2; n <= (is_brief() ? 18 : 34); n += 16) {
        double y[68] = {.3}, exponents[68];
        int statuses[2];
        y[n] = 2;
        context("a jump, n = %d", n);
        OK(qrflow_finite_time(n, 2, 1, speeds_up, NULL, NULL, (double[]){3, 200}, y, 0, 2, 1e-8, exponents, statuses) || statuses[0] || statuses[1]);
        NEAR(y[0], 1 + 3 * 1.3, 1e-7);
        NEAR(exponents[0], log(3) / 2, 1e-7);
        NEAR(exponents[n], 0, 1e-7);
        NEAR(exponents[2 * n - 1] / (n - 1), -200, 1e-5);
    }
}

static void failures_are_per_point(void) {
    double y[] = {.5, .4, 9, .5, NAN, 0, .3, .3, 1.2, .7, 1.7, .2}, exponents[12];
    int statuses[6];
    context("failures");
    OK(qrflow_finite_time(2, 3, 0, gridded, NULL, NULL, NULL, y, 0, 1, 1e-6, exponents, statuses));
    CHECK(statuses[0] == 0 && statuses[1] == QRFLOW_NOT_FINITE && statuses[2] == QRFLOW_BAD_ARGUMENT && isnan(exponents[2]) && y[2] == 9);
    EQUAL(qrflow_finite_time(2, 3, 0, gyre_fields, transposed, NULL, NULL, y + 6, 0, 1, 1e-6, exponents, statuses), QRFLOW_BAD_JACOBIAN);
    EQUAL(qrflow_finite_time(2, 1, 0, gyre_fields, NULL, NULL, NULL, y, 1, 1, 1e-6, exponents, statuses), QRFLOW_BAD_ARGUMENT);
}

/* A steady gyre of 100 m, in the coordinates of a map. Its corners are saddles with the rates of 0.001 pi^2. */
static int on_a_map(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    for (int l = 0; l < m; l++) {
        const double x = PI * (y[l] - 5e6) / 100, z = PI * (y[l + m] - 5e6) / 100;
        out[l] = -.1 * PI * sin(x) * cos(z), out[l + m] = .1 * PI * cos(x) * sin(z);
    }
    return 0;
}

/* Along an edge, tan(x/2) changes by the factor e^(rate t), and so lengths by 1/cosh(rate t). */
static void lines_of_symmetry_far_from_the_origin(void) {
    double y[] = {5e6 + 50, 5e6 + 100, 5e6 + 100, 5e6 + 50}, exponents[4];
    int statuses[2];
    context("map coordinates");
    OK(qrflow_finite_time(2, 2, 0, on_a_map, NULL, NULL, NULL, y, 0, 300, 1e-10, exponents, statuses) || statuses[0] || statuses[1]);
    for (int k = 0; k < 4; k++) NEAR(300 * fabs(exponents[k]), log(cosh(.3 * PI * PI)), 1e-2);
}

int main(void) {
    lines_of_symmetry_far_from_the_origin();
    singular_values_of_a_triangle();
    the_double_gyre_agrees_with_four_orbits();
    a_jump_and_a_large_system();
    failures_are_per_point();
    return finish();
}
