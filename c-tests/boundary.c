/* Boundary value problems. */
#include "cash.h"

static void cashs_problems_meet_their_tolerance(void) {
    for (int k = 0; k < CASH_COUNT; k++)
        for (int digits = 2; digits <= (is_brief() ? 2 : 6); digits += 2)
            for (double tolerance = 1e-4; tolerance > (is_brief() ? 1e-5 : 1e-11); tolerance *= 1e-3) {
                Cash problem = {CASH_NUMBERS[k], pow(10, -digits), 0};
                double error, condition = 0;
                context("problem %d, epsilon %g, tolerance %g", problem.number, problem.e, tolerance);
                const int status = cash_solve(&problem, 41, tolerance, &error, &condition);
                /* There (t^2 - epsilon)/sqrt(t^2 + epsilon) solves the equation, and is 0 at both ends. */
                if (problem.number == 17 && digits == 2) {
                    EQUAL(status, QRFLOW_RANK_DEFICIENT);
                    continue;
                }
                OK(status);
                AT_MOST(error, tolerance);
                AT_MOST(condition, problem.number == 9 ? 2 / problem.e : 3);
            }
}

JACOBIAN(turning_point) { return example_3(t, a), 0; }

static double wave(int i, double t) { return cos((i + 1) * t + i); }

FIELD(forcing_for_waves) {
    double a[16] = {0};
    example_3(t, a);
    for (int i = 0; i < 4; i++) {
        d[i] = -(i + 1) * sin((i + 1) * t + i);
        for (int j = 0; j < 4; j++) d[i] -= a[i + 4 * j] * wave(j, t);
    }
    return 0;
}

/* Its modes change places at t = 0. The conditions couple the two ends, and the interval is taken both ways. */
static void the_turning_point_of_example_3(void) {
    for (int way = -1; way <= 1; way += 2) {
        double left[16], right[16], c[4] = {0}, times[21], x[4 * 21], error = 0;
        for (int k = 0; k < 16; k++) left[k] = sin(k * k + 1), right[k] = cos(3 * k * k);
        for (int k = 0; k < 16; k++) c[k % 4] += left[k] * wave(k / 4, -way) + right[k] * wave(k / 4, way);
        for (int k = 0; k < 21; k++) times[k] = way * (k - 10) / 10.;
        context("Example 3, way %d", way);
        OK(qrflow_bvp(4, turning_point, forcing_for_waves, NULL, left, right, c, 21, times, 1e-9, x, NULL));
        for (int k = 0; k < 4 * 21; k++) error = larger(error, fabs(x[k] - wave(k % 4, times[k / 4])));
        AT_MOST(error, 1e-9);
    }
}

JACOBIAN(string) { return a[2] = 1, a[1] = *(double *)user, isinf(a[1]); }
FIELD(step_load) { return d[0] = 0, d[1] = t < .3 ? 0 : 2, 0; }

static void singular_problems_are_refused(void) {
    const double times[] = {0, .5, 1};
    double x[6] = {7}, condition = 0;
    for (int k = 0; k < 6; k++) {
        double q = -pow(PI * (1 + k / 2 * 4), 2);
        context("the eigenvalue %g, with c = %d", q, k % 2);
        EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, AT_RIGHT, (double[]){k % 2, 0}, 3, times, 1e-8, x, &condition), QRFLOW_RANK_DEFICIENT);
        MESSAGE_HAS("singular");
        CHECK(x[0] == 7 && condition > 1e8);
    }
    const double k = PI - 1e-5;
    context("near an eigenvalue");
    OK(qrflow_bvp(2, string, NULL, (double[]){-k * k}, AT_LEFT, AT_RIGHT, (double[]){0, 1}, 3, times, 1e-8, x, &condition));
    NEAR(x[2] * sin(k), sin(k / 2), 1e-8);
    NEAR(condition, 2 / sin(k), 1e4);
    context("slopes alone");
    EQUAL(qrflow_bvp(2, string, NULL, (double[]){0}, (double[]){0, 0, 1, 0}, (double[]){0, 0, 0, 1}, (double[]){1, 1}, 3, times, 1e-8, x, NULL), 4);
    context("growth from given values");
    OK(qrflow_bvp(2, string, NULL, (double[]){2500}, (double[]){1, 0, 0, 1}, (double[4]){0}, (double[]){1, 0}, 3, times, 1e-8, x, NULL));
    NEAR(x[4] / cosh(50), 1, 1e-8);
}

/* A beam on a foundation: w, its slope, the moment and the shear. `user` has EI, the foundation's stiffness and the load. */
JACOBIAN(beam) { return a[4] = a[14] = 1, a[9] = 1 / ((double *)user)[0], a[3] = -((double *)user)[1], 0; }
FIELD(beam_load) { return d[0] = d[1] = d[2] = 0, d[3] = ((double *)user)[2], 0; }

static void variables_may_be_zero_or_of_any_size(void) {
    const double clamped[16] = {[0] = 1, [5] = 1}, free_start[16] = {[8] = 1, [13] = 1}, free_end[16] = {[10] = 1, [15] = 1}, none[4] = {0};
    double x[12];
    for (int k = 0; k < 4; k++) {
        const double length = k % 2 ? 1e-4 : 30, rigidity = k % 2 ? 1e-15 : 2e11, load = k < 2 ? 1e4 : 1e-9, times[] = {0, length / 2, length};
        context("beam %d", k);
        OK(qrflow_bvp(4, beam, beam_load, (double[]){rigidity, 0, load}, clamped, free_end, none, 3, times, 1e-9, x, NULL));
        NEAR(x[8] * 8 * rigidity / (load * pow(length, 4)), 1, 1e-9);
        /* On a foundation a free beam only sinks. */
        const double foundation = 2500 * rigidity / pow(length, 4);
        OK(qrflow_bvp(4, beam, beam_load, (double[]){rigidity, foundation, load}, free_start, free_end, none, 3, times, 1e-9, x, NULL));
        NEAR(x[4] * foundation / load, 1, 1e-9);
    }
    context("a line");
    OK(qrflow_bvp(2, string, NULL, (double[]){0}, AT_LEFT, (double[]){0, 0, 0, 1}, (double[]){3, 0}, 2, (double[]){0, 1}, 1e-8, x, NULL));
    NEAR(x[2], 3, 1e-8);
}

static void a_jump_in_the_load(void) {
    double x[6];
    context("a step");
    OK(qrflow_bvp(2, string, step_load, (double[]){0}, AT_LEFT, AT_RIGHT, (double[]){0, 0}, 3, (double[]){0, .5, 1}, 1e-10, x, NULL));
    NEAR(x[2], .2 * .2 - .49 * .5, 1e-10);
}

static void bad_input_is_named(void) {
    double x[6], q = 1;
    const double c[] = {1, 1};
    context("bad input");
    EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, AT_RIGHT, c, 3, (double[]){0, 2, 1}, 1e-8, x, NULL), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("in order");
    EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, AT_RIGHT, c, 2, (double[]){0, NAN}, 1e-8, x, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, AT_RIGHT, c, 2, (double[]){1, 1}, 1e-8, x, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, AT_RIGHT, (double[]){1, NAN}, 2, (double[]){0, 1}, 1e-8, x, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_bvp(2, string, NULL, &q, AT_LEFT, NULL, c, 2, (double[]){0, 1}, 1e-8, x, NULL), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("right");
    EQUAL(qrflow_bvp(2, string, NULL, (double[]){NAN}, AT_LEFT, AT_RIGHT, c, 2, (double[]){0, 1}, 1e-8, x, NULL), QRFLOW_NOT_FINITE);
    EQUAL(qrflow_bvp(2, string, NULL, (double[]){INFINITY}, AT_LEFT, AT_RIGHT, c, 2, (double[]){0, 1}, 1e-8, x, NULL), QRFLOW_STOPPED);
}

int main(void) {
    cashs_problems_meet_their_tolerance();
    the_turning_point_of_example_3();
    singular_problems_are_refused();
    variables_may_be_zero_or_of_any_size();
    a_jump_in_the_load();
    bad_input_is_named();
    return finish();
}
