/* Variables that are tiny or huge, orbits that escape, Jacobians that go wrong late, and error bars that could mislead. */
#include "models.h"

FIELD(measles) {
    const double b = 1800 * (1 + .36 * cos(2 * PI * t)) * y[0] * y[2];
    d[0] = .02 - .02 * y[0] - b, d[1] = b - 35.86 * y[1], d[2] = 35.84 * y[1] - 100.02 * y[2];
    return 0;
}

/* The log of y is -c (1 - cos t), and the second variable is rounding noise about 0. */
FIELD(trough) { return d[0] = -PARAMETER * sin(t) * y[0], d[1] = 1 - exp(y[1]) + ((1 + sin(t)) - 1 - sin(t)), 0; }

static void tiny_variables_keep_their_digits(void) {
    for (int p = 1; p <= 3 && !is_brief(); p++) {
        Model model = {3, measles, NULL, {.0658, .0007, .0002}, 0, 0};
        context("measles, p = %d", p);
        const Found found = one_call(&model, p, BY_DIFFERENCES, 600, 1200, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0], -.162925, 2e-6);
    }
    Model model = {2, trough, NULL, {1, 1}, 40, 0};
    context("trough");
    const Found found = one_call(&model, 1, BY_DIFFERENCES, 0, 41 * PI, 1e-8);
    OK(found.status);
    NEAR(log(found.y[0]), -80, 1e-4);
    AT_MOST(model.calls, 3e5);
}

/* The terms that cancel in the trough leave pulses of their rounding, which must not restart the run. */
static void rounding_is_no_pulse(void) {
    for (int k = 0; k < 10; k++) {
        Model model = {2, trough, NULL, {1, 1}, 40 + .01 * k, 0};
        qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
        int64_t steps[2];
        context("rounding %d", k);
        for (int verifies = 0; verifies < 2; verifies++) {
            OK(qrflow_set_verification(s, verifies) || qrflow_find_spectrum(s, model.y0, 0, 41 * PI));
            OK(qrflow_get_statistic(s, QRFLOW_STEPS, steps + verifies));
        }
        EQUAL(steps[1], steps[0]);
        qrflow_free(s);
    }
}

FIELD(duffing) {
    d[0] = y[1], d[1] = y[0] - y[0] * y[0] * y[0] - .25 * y[1] + .4 * cos(PARAMETER * y[2]), d[2] = 1 / PARAMETER;
    return 0;
}

/* Two phases that lock, with the exponents 0 and -sqrt(3). */
FIELD(locked) { return d[0] = 1 + sin(y[1] - y[0]), d[1] = 2 + sin(y[0] - y[1]), 0; }

static void a_large_phase_costs_little(void) {
    for (int number = 0; number < 6; number++) {
        Model model = number < 4 ? (Model){3, duffing, NULL, {1, 0, 0}, number & 2 ? 1.3 : 1, 0} : (Model){2, locked, NULL, {0}, 0, 0};
        const int p = number & 1 ? model.n : 1;
        context("phase %d", number);
        const Found near = one_call(&model, p, BY_DIFFERENCES, 100, 3000, 1e-8);
        const long calls = model.calls;
        for (int i = number < 4 ? 2 : 0; i < model.n; i++) model.y0[i] = 1e7;
        const Found far = one_call(&model, p, BY_DIFFERENCES, 100, 3000, 1e-8);
        OK(near.status || far.status);
        AT_MOST(model.calls, 2 * calls);
        AT_MOST(largest_gap(near.exponents, far.exponents, p), number < 4 ? .04 : 1e-5);
        if (number == 5) NEAR(far.exponents[1], -sqrt(3), 1e-5);
    }
}

FIELD(kepler) {
    const double pull = -1.32712e20 / pow(y[0] * y[0] + y[1] * y[1], 1.5);
    d[0] = y[2], d[1] = y[3], d[2] = pull * y[0], d[3] = pull * y[1];
    return 0;
}

static void noise_does_not_collapse_the_steps(void) {
    for (int p = 1; p <= 4; p++) {
        const double year = 3.156e7;
        Model model = {4, kepler, NULL, {1.496e11, 0, 0, 2.5e4}, 0, 0};
        context("Kepler, p = %d", p);
        const Found found = one_call(&model, p, BY_DIFFERENCES, 10 * year, 100 * year, 1e-10);
        OK(found.status);
        /* About 100 steps an orbit. */
        AT_MOST(model.calls / (12. * (2 * p + 1)), 200 * 160);
        for (int j = 0; j < p; j++) NEAR(found.exponents[j] * year, 0, .06);
    }
}

FIELD(loose_rossler) { return d[0] = -y[1] - y[2], d[1] = y[0] + .45 * y[1], d[2] = .2 + y[2] * (y[0] - 5.7), 0; }
/* A spiral that turns faster as it grows, or for c = 0 a linear one. */
FIELD(spiral) {
    const double turn = 1 + PARAMETER * hypot(y[0], y[1]);
    d[0] = .1 * y[0] - turn * y[1], d[1] = .1 * y[1] + turn * y[0];
    return 0;
}

static void an_escape_ends_promptly(void) {
    Model models[] = {{3, loose_rossler, NULL, {1, 1, 1}, 0, 0}, {2, spiral, NULL, {1, 0}, 1, 0}};
    for (int k = 0; k < COUNT(models); k++) {
        context("escape %d", k);
        EQUAL(one_call(&models[k], models[k].n, BY_DIFFERENCES, 0, 3000, 1e-8).status, QRFLOW_STEP_TOO_SMALL);
        MESSAGE_HAS("escapes");
        AT_MOST(models[k].calls, 2e7);
    }
    models[1].c = 0;
    const Found found = one_call(&models[1], 2, BY_DIFFERENCES, 0, 3000, 1e-8);
    OK(found.status);
    NEAR(found.exponents[0], .1, 1e-6);
}

FIELD(chua) {
    const double diode = -5. / 7 * y[0] - 3. / 14 * (fabs(y[0] + 1) - fabs(y[0] - 1));
    d[0] = 15.6 * (y[1] - y[0] - diode), d[1] = y[0] - y[1] + y[2], d[2] = -28 * y[1];
    return 0;
}

/* The inner branch reaches down to -c, and should stop at -1. */
JACOBIAN(chua_jacobian) {
    a[0] = 15.6 * (y[0] < 1 && y[0] > -PARAMETER ? 1. / 7 : -2. / 7), a[3] = 15.6, a[1] = a[7] = 1, a[4] = -1, a[5] = -28;
    return 0;
}

static void the_jacobian_is_checked_along_the_orbit(void) {
    for (int number = 0; number < (is_brief() ? 2 : 8); number++) {
        Model model = {3, chua, chua_jacobian, {.7, 0, 0}, number & 1 ? 1 : 9, 0};
        context("Chua %d", number);
        const Found found = one_call(&model, 3, BY_MATRIX, 10, is_brief() ? 50 : 3000, pow(10, -4 - number / 2 * 2));
        EQUAL(found.status, number & 1 ? QRFLOW_OK : QRFLOW_BAD_JACOBIAN);
        if (found.status) MESSAGE_HAS("(1,1)");
        else if (!is_brief()) NEAR(found.exponents[0], .43, 4 * found.errors[0]);
    }
}

FIELD(henon_heiles) { return d[0] = y[2], d[1] = y[3], d[2] = -y[0] * (1 + 2 * y[1]), d[3] = y[1] * (y[1] - 1) - y[0] * y[0], 0; }

static void shear_is_not_chaos(void) {
    for (int number = 0; number < 24; number++) {
        Model model = {4, henon_heiles, NULL, {.1, 0, .2 + .02 * (number / 6), .1}, 0, 0};
        const int p = number & 1 ? 4 : 1;
        context("regular orbit %d", number);
        const Found found = one_call(&model, p, BY_DIFFERENCES, (double[]){0, 100, 5000}[number / 2 % 3], 5000, 1e-8);
        OK(found.status);
        for (int j = 0; j < p; j++) NEAR(found.exponents[j], 0, 2 * found.errors[j]);
        if (number == 0) AT_MOST(found.errors[0], 1e-3);
    }
}

FIELD(bursting_lorenz) { return lorenz(n, t, y, d, user), d[1] += (PARAMETER - 28) * y[0], 0; }
FIELD(bursting_duffing) { return d[0] = y[1], d[1] = y[0] - pow(y[0], 3) - .1 * y[1] + .35 * cos(y[2]), d[2] = 1.4, 0; }

static double until(Model *model, const double *y0, double transient, double target, double *t) {
    qrflow *s = handle_for(model, 1, BY_DIFFERENCES);
    double exponent;
    OK(qrflow_start(s, 0, y0, NULL, 0) || qrflow_advance(s, transient) || qrflow_reset_averages(s));
    OK(qrflow_advance_until(s, target, 1e7) || qrflow_get_exponents(s, &exponent, NULL));
    *t = qrflow_time(s) - transient;
    qrflow_free(s);
    return exponent;
}

FIELD(hyperchaos) { return d[0] = -y[1] - y[2], d[1] = y[0] + .25 * y[1] + y[3], d[2] = 3 + y[0] * y[2], d[3] = .05 * y[3] - .5 * y[2], 0; }
JACOBIAN(hyperchaos_jacobian) { return a[4] = a[8] = -1, a[1] = a[13] = 1, a[5] = .25, a[2] = y[2], a[10] = y[0], a[11] = -.5, a[15] = .05, 0; }

/* The last exponent is nearly the mean of x, which swells and fades over some hundreds of units of time. It is
   about -24.8: the mean trace of an orbit by the classical Runge-Kutta method to t = 6e4, less the other three. */
static void a_slow_swell_is_not_convergence(void) {
    Model model = {4, hyperchaos, hyperchaos_jacobian, {-10, -6, 0, 10}, 0, 0};
    qrflow *s = handle_for(&model, 4, BY_MATRIX);
    double exponents[4], misses = 0;
    context("hyperchaos");
    for (int run = 0; run < 100; run++) {
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 10) || qrflow_reset_averages(s) || qrflow_advance_until(s, 2, 1e5));
        OK(qrflow_get_exponents(s, exponents, NULL) || qrflow_advance(s, qrflow_time(s) + 37) || qrflow_get_state(s, model.y0));
        misses += !(fabs(exponents[3] + 24.8) <= 4);
    }
    AT_MOST(misses, 10);
    qrflow_free(s);
}

static void a_quiet_spell_is_not_convergence(void) {
    Model models[] = {{3, bursting_lorenz, NULL, {10, 10, 100}, 166.1, 0},
                      {3, bursting_duffing, NULL, {.9298685830034485, .48422737146878786, 1042.9440000000006}, 0, 0}};
    static const double truths[] = {.62, .128}, targets[] = {.1, .01}, transients[] = {1, 74.496};
    for (int k = 0; k < COUNT(models); k++) {
        double t;
        int misses = 0;
        context("bursts %d", k);
        for (int run = 0; run < 100; run++) {
            const double miss = fabs(until(&models[k], models[k].y0, transients[k], targets[k], &t) - truths[k]);
            CHECK(!isnan(miss));
            misses += miss > 2 * targets[k];
            if (k == 1 && run == 0) AT_MOST(miss, 2 * targets[k]);
            memcpy(models[k].y0, one_call(&models[k], 1, BY_DIFFERENCES, 0, 137, 1e-8).y, sizeof models[k].y0);
        }
        printf("bursts %d: %d of 100 runs miss by two targets\n", k, misses);
        AT_MOST(misses, 10);
    }
    /* A standard error of 0.0015 at t = 1e4 reaches 0.002 at t = 5600. */
    double mean = 0, t;
    models[0].c = 28;
    for (int run = 0; run < 10; run++, mean += t / 10) NEAR(until(&models[0], LORENZ_START, 20 + run, .002, &t), .9056, .006);
    printf("Lorenz reaches 0.002 at t = %.0f\n", mean);
    AT_MOST(mean, 1e4);
}

int main(void) {
    tiny_variables_keep_their_digits();
    the_jacobian_is_checked_along_the_orbit();
    if (!is_brief()) {
        rounding_is_no_pulse();
        a_large_phase_costs_little();
        noise_does_not_collapse_the_steps();
        an_escape_ends_promptly();
        shear_is_not_chaos();
        a_quiet_spell_is_not_convergence();
        a_slow_swell_is_not_convergence();
    }
    return finish();
}
