/* Tangents that were once wrong, runs that were once refused, and the check against nearby orbits. */
#include "models.h"

static Found by_handle(Model *model, int jacobian, int is_verified, double transient, double duration) {
    qrflow *s = handle_for(model, model->n, jacobian);
    Found found = {0};
    OK(qrflow_set_verification(s, is_verified));
    found.status = qrflow_find_spectrum(s, model->y0, transient, duration);
    if (found.status != QRFLOW_BAD_JACOBIAN) OK(qrflow_get_exponents(s, found.exponents, found.errors));
    qrflow_free(s);
    return found;
}

static Found of_map(Model *model, int jacobian, double steps) {
    Found found = {0};
    memcpy(found.y, model->y0, sizeof found.y);
    found.status = qrflow_map_spectrum(model->n, model->n, counted, jacobian == BY_MATRIX ? model->jacobian : NULL, model, found.y, 100, steps, 1,
                                       found.exponents, found.errors, NULL);
    return found;
}

/* Lorenz's Jacobian less c times the identity, and with its first entry times 1 + c. */
JACOBIAN(transversal) { return lorenz_jacobian(n, t, y, a, NULL), a[0] -= PARAMETER, a[4] -= PARAMETER, a[8] -= PARAMETER, 0; }
JACOBIAN(mistyped) { return lorenz_jacobian(n, t, y, a, NULL), a[3] *= 1 + PARAMETER, 0; }

static void verify_tells_a_right_tangent_from_a_wrong_one(void) {
    for (int number = 0; number < 9; number++) {
        const int jacobian = number % 3;
        Model model = {3, lorenz, mistyped, {10, 10, 5}, (double[]){0, 1e-5, .1}[number / 3], 0};
        qrflow *s = handle_for(&model, 3, jacobian), *twin = handle_for(&model, 3, jacobian);
        double discrepancy = NAN, log_r[2][3];
        const int is_wrong = model.c > .01 && jacobian != BY_DIFFERENCES;
        context("verify %d", number);
        EQUAL(qrflow_verify(s, NULL), QRFLOW_BAD_ARGUMENT);
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_start(twin, 0, model.y0, NULL, 0));
        EQUAL(qrflow_verify(s, NULL), is_wrong ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
        OK(qrflow_advance(s, 20) || qrflow_advance(twin, 20));
        EQUAL(qrflow_verify(s, &discrepancy), is_wrong ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
        CHECK(is_wrong ? discrepancy > 2e-3 : discrepancy < (model.c ? 1e-3 : 1e-4));
        if (is_wrong) MESSAGE_HAS("(1,2)");
        /* The handle is as it was. */
        OK(qrflow_advance(s, 30) || qrflow_advance(twin, 30) || qrflow_get_log_r(s, log_r[0]) || qrflow_get_log_r(twin, log_r[1]));
        EQUAL(largest_gap(log_r[0], log_r[1], 3), 0);
        EQUAL(all_calls(s) - statistic(s, QRFLOW_VERIFICATION_CALLS), all_calls(twin));
        EQUAL(statistic(s, QRFLOW_FIELD_CALLS) + statistic(twin, QRFLOW_FIELD_CALLS), model.calls);
        qrflow_free(s), qrflow_free(twin);
    }
}

static void verification_changes_no_step_and_can_be_turned_off(void) {
    const double duration = is_brief() ? 50 : 5e3;
    for (int jacobian = 0; jacobian < 3; jacobian++) {
        Model model = {3, lorenz, transversal, {10, 10, 5}, 0, 0};
        context("on and off, Jacobian %d", jacobian);
        const Found off = by_handle(&model, jacobian, 0, 10, duration);
        const long calls = model.calls;
        const Found on = by_handle(&model, jacobian, 1, 10, duration);
        OK(on.status || off.status);
        EQUAL(largest_gap(on.exponents, off.exponents, 3), 0);
        if (!is_brief()) AT_MOST(model.calls - 2 * calls, .05 * calls);
        if (jacobian == BY_DIFFERENCES) continue;
        model.c = 2;
        EQUAL(by_handle(&model, jacobian, 1, 10, duration).status, QRFLOW_BAD_JACOBIAN);
        const Found shifted = by_handle(&model, jacobian, 0, 10, duration);
        OK(shifted.status);
        NEAR(shifted.exponents[0], .9056 - 2, is_brief() ? .2 : .01);
    }
}

/* The error of the Jacobian shows only over thousands of such steps. */
static void short_steps_hide_no_fault(void) {
    for (int is_fixed = 0; is_fixed < 2; is_fixed++)
        for (int is_wrong = 0; is_wrong < 2; is_wrong++) {
            Model model = {3, lorenz, mistyped, {10, 10, 5}, .1 * is_wrong, 0};
            qrflow *s = handle_for(&model, 3, BY_MATRIX);
            context("short steps, fixed %d, wrong %d", is_fixed, is_wrong);
            OK((is_fixed ? qrflow_set_fixed_step : qrflow_set_max_step)(s, 2e-5));
            EQUAL(qrflow_find_spectrum(s, model.y0, 0, 20), is_wrong ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
            OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 20));
            EQUAL(qrflow_verify(s, NULL), is_wrong ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
            qrflow_free(s);
        }
}

/* A relay with its plain Jacobian. Fixed steps do not look for its jump, and so miss the saltation. */
FIELD(relay) { return *d = 2 * cos(t) - sign(*y), 0; }
JACOBIAN(flat) { return 0; }

static void a_missed_switch_is_status_13(void) {
    Model model = {1, relay, flat, {.5}, 0, 0};
    qrflow *s = handle_for(&model, 1, BY_MATRIX);
    double exponent = NAN, discrepancy = NAN;
    context("a relay under fixed steps");
    OK(qrflow_set_fixed_step(s, .05));
    EQUAL(qrflow_find_spectrum(s, model.y0, 0, 200), QRFLOW_UNVERIFIED);
    MESSAGE_HAS("event");
    OK(qrflow_get_exponents(s, &exponent, NULL));
    EQUAL(qrflow_time(s), 200);
    EQUAL(exponent, 0);
    EQUAL(qrflow_verify(s, &discrepancy), QRFLOW_UNVERIFIED);
    CHECK(discrepancy > .1);
    qrflow_free(s);
}

FIELD(hertz) { return d[0] = y[1], d[1] = -1 + 1e8 * pow(larger(-y[0], 0), 1.5), 0; }
FIELD(loop) { return d[0] = y[1] - y[0], d[1] = y[2] - y[1], d[2] = 1 - 5 * tanh(y[0] / PARAMETER) - y[2], 0; }
FIELD(saw) { return d[0] = y[1], d[1] = PARAMETER * (.76 + .39 * cos(t)) - .56 * y[1] - remainder(y[0], 2 * PI * PARAMETER) / PI, 0; }
JACOBIAN(saw_jacobian) { return a[2] = 1, a[1] = -1 / PI, a[3] = -.56, 0; }

static void steep_fields_get_their_spectra(void) {
    context("Hertz's contact");
    Found found = one_call(&(Model){2, hertz, NULL, {1, 0}, 0, 0}, 2, BY_DIFFERENCES, 0, 1000, 1e-8);
    OK(found.status);
    AT_MOST(largest_gap(found.exponents, (double[]){0, 0}, 2), .01);
    for (double width = 1e-5; width > 1e-8; width /= 100) {
        context("a layer of width %g", width);
        found = one_call(&(Model){3, loop, NULL, {.5, .3, .2}, width, 0}, 3, BY_DIFFERENCES, 50, 1000, 1e-8);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){0, -.5203, -2.48}, 3), 5e-3);
    }
    const Found plain = one_call(&(Model){2, saw, saw_jacobian, {0, 0}, 1, 0}, 2, BY_MATRIX, 100, 1e4, 1e-8);
    for (double unit = 1e-3; unit > 1e-13; unit /= 1000) {
        context("a sawtooth in the unit %g", unit);
        found = one_call(&(Model){2, saw, saw_jacobian, {0, 0}, unit, 0}, 2, BY_MATRIX, 100, 1e4, 1e-8);
        OK(plain.status || found.status);
        NEAR(found.exponents[0], plain.exponents[0], smaller(4 * hypot(found.errors[0], plain.errors[0]) + 1e-4, .02));
    }
}

/* In each 10 units of time x grows at the rate 10 for a time c: as a rectangle, as a Gaussian, and by a clock. */
FIELD(pulsed) { return *d = (fmod(t + 3, 10) < PARAMETER ? 10 : -.1) * *y, 0; }
FIELD(smoothly_pulsed) { return *d = (10.1 / sqrt(PI) * exp(-pow((fmod(t, 10) - 7) / PARAMETER, 2)) - .1) * *y, 0; }
FIELD(clocked) { return d[1] = 1, pulsed(1, y[1], y, d, user); }

static void pulses_are_not_lost(void) {
    for (int number = 0; number < 18; number += is_brief() ? 17 : 1) {
        const double width = (double[]){.05, .01}[number / 3 % 2], duration = (double[]){width * 2e4, 100, 10}[number / 6];
        Model model = {1 + (number % 3 == 2), (qrflow_field_fn[]){pulsed, smoothly_pulsed, clocked}[number % 3], NULL, {1, 0}, width, 0};
        context("pulses %d", number);
        const Found found = one_call(&model, model.n, BY_DIFFERENCES, 0, duration, 1e-8);
        OK(found.status);
        if (model.n == 1) NEAR(found.exponents[0], 1.01 * width - .1, 1e-6);
        else NEAR(found.exponents[0] + found.exponents[1], 1.01 * width - .1, 1e-6);
    }
    Model model = {1, smoothly_pulsed, NULL, {1}, .003, 0};
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    context("pulses behind a handle");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100));
    EQUAL(qrflow_verify(s, NULL), QRFLOW_UNVERIFIED);
    MESSAGE_HAS("largest step");
    OK(qrflow_set_max_step(s, .01) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100) || qrflow_verify(s, NULL));
    qrflow_free(s);
}

FIELD(gauss) { return *d = 1 / *y - floor(1 / *y), 0; }
FIELD(standard) { return d[1] = y[1] + 10 * sin(y[0]), d[0] = y[0] + d[1], 0; }
JACOBIAN(standard_jacobian) { return a[1] = 10 * cos(y[0]), a[0] = 1 + a[1], a[2] = a[3] = 1, 0; }
FIELD(by_turns) { return *d = (fmod(t + 1, 4) < 2 ? 2 : .1) * *y, 0; }
FIELD(tent) { return *d = 1.9 * smaller(*y, 1 - *y), 0; }
FIELD(lozi) { return d[0] = 1 - 1.7 * fabs(y[0]) + y[1], d[1] = .5 * y[0], 0; }
FIELD(logistic) { return *d = 4 * *y * (1 - *y), 0; }
JACOBIAN(logistic_jacobian) { return *a = 4 - 8 * *y, 0; }

/* A step of Lorenz-63 by the midpoint rule, and a tangent step that keeps the Jacobian of the step's start. */
FIELD(model_step) {
    double middle[3];
    lorenz(n, t, y, d, NULL);
    for (int i = 0; i < 3; i++) middle[i] = y[i] + .001 * d[i];
    lorenz(n, t, middle, d, NULL);
    for (int i = 0; i < 3; i++) d[i] = y[i] + .002 * d[i];
    return 0;
}
JACOBIAN(frozen_step) {
    double b[9] = {0};
    lorenz_jacobian(n, t, y, b, NULL);
    for (int k = 0; k < 9; k++) {
        a[k] = (k % 4 == 0) + .002 * b[k];
        for (int l = 0; l < 3; l++) a[k] += 2e-6 * b[k % 3 + 3 * l] * b[l + k / 3 * 3];
    }
    return 0;
}

/* Multiplicative noise that is drawn when t changes, and kept. The mean of its log is 1/2. */
static double noise_at(double t) {
    static double last = NAN, factor;
    if (t != last) last = t, factor = exp(rand() / (double)RAND_MAX);
    return factor;
}
FIELD(noisy) { return *d = fmod(noise_at(t) * *y + .3, 1), 0; }
JACOBIAN(noisy_jacobian) { return *a = noise_at(t), 0; }
FIELD(calm) { return *d = 2.5 * *y * (1 - *y), 0; }

static void maps_are_right_or_refused(void) {
    context("Gauss's map");
    Found found = of_map(&(Model){1, gauss, NULL, {.3183}, 0, 0}, BY_DIFFERENCES, 1e7);
    OK(found.status);
    NEAR(found.exponents[0], PI * PI / (6 * log(2)), 2e-3);
    for (int start = 0; start < 6; start++) {
        const int has_jacobian = start == 0;
        context("the standard map with no modulus, start %d", start);
        found = of_map(&(Model){2, standard, standard_jacobian, {1 + 1e-3 * start, .3}, 0, 0}, has_jacobian ? BY_MATRIX : BY_DIFFERENCES, has_jacobian ? 1e7 : 1e6);
        CHECK(found.status ? found.status == QRFLOW_UNVERIFIED && !has_jacobian : fabs(found.exponents[0] - 1.620) < 3e-3);
    }
    context("an orbit that rounds to 0");
    found = of_map(&(Model){1, logistic, logistic_jacobian, {.13000000000000003}, 0, 0}, BY_MATRIX, 1e7);
    EQUAL(found.status, QRFLOW_UNVERIFIED);
    MESSAGE_HAS("frozen on a repelling");
    CHECK(found.y[0] == 0 && found.exponents[0] > log(2));
    context("a start on the fixed point");
    found = of_map(&(Model){1, logistic, logistic_jacobian, {0}, 0, 0}, BY_MATRIX, 1e3);
    OK(found.status);
    NEAR(found.exponents[0], log(4), 1e-12);
    context("a start on a stable point");
    found = of_map(&(Model){1, calm, NULL, {.6}, 0, 0}, BY_DIFFERENCES, 1e3);
    OK(found.status);
    NEAR(found.exponents[0], -log(2), 1e-9);
    context("a point that attracts in the mean, where the last step stretches");
    found = of_map(&(Model){1, by_turns, NULL, {.6}, 0, 0}, BY_DIFFERENCES, 1e4);
    OK(found.status);
    CHECK(found.y[0] == 0);
    NEAR(found.exponents[0], log(2 * .1 * .1 * 2) / 4, 1e-3);
    context("a start on the peak of a tent");
    found = (Found){.y = {.5}};
    OK(qrflow_map_spectrum(1, 1, tent, NULL, NULL, found.y, 0, 1e3, 1, found.exponents, NULL, NULL));
    NEAR(found.exponents[0], log(1.9), 1e-6);
    context("a start on the kink of Lozi's map");
    found = of_map(&(Model){2, lozi, NULL, {0, 0}, 0, 0}, BY_DIFFERENCES, 1e5);
    OK(found.status);
    NEAR(found.exponents[0], .47023, .005); /* Sprott (2003) */
    context("noise that is kept");
    found = of_map(&(Model){1, noisy, noisy_jacobian, {.6}, 0, 0}, BY_MATRIX, 1e5);
    OK(found.status);
    NEAR(found.exponents[0], .5, .005);
    context("a tangent step that is good enough");
    found = of_map(&(Model){3, model_step, frozen_step, {10, 10, 5}, 0, 0}, BY_MATRIX, 2e6);
    OK(found.status);
    NEAR(found.exponents[0] / .002, .9056, .01);
}

/* Lorenz's system, and van der Pol's with mu = 3, in the unit that is the parameter. */
static int in_units(int n, int m, const double *t, const double *y, const double *unit, double *d, void *user) {
    for (int l = 0; l < m; l++) {
        double own[3], slope[3];
        for (int i = 0; i < n; i++) own[i] = y[l + m * i] / unit[l];
        if (n == 3) lorenz(3, 0, own, slope, NULL);
        else slope[0] = own[1], slope[1] = 3 * (1 - own[0] * own[0]) * own[1] - own[0];
        for (int i = 0; i < n; i++) d[l + m * i] = slope[i] * unit[l];
    }
    return 0;
}

/* A ball on a floor of this stiffness; or, for a negative parameter, pulses of that width. */
static int rough(int n, int m, const double *t, const double *y, const double *c, double *d, void *user) {
    for (int l = 0; l < m; l++) {
        if (c[l] > 0) d[l] = y[l + m], d[l + m] = -1 - c[l] * smaller(y[l], 0);
        else smoothly_pulsed(1, t[l], &y[l], &d[l], &(Model){.c = -c[l]}), d[l + m] = -y[l + m];
    }
    return 0;
}

static void members_of_an_ensemble_are_verified(void) {
    double units[] = {1e-15, 1e-5, 1, 1e7, 1e15}, y[15], exponents[15];
    int statuses[5];
    for (int n = 2; n <= 3; n++) {
        for (int k = 0; k < 5 * n; k++) y[k] = units[k / n];
        OK(qrflow_ensemble(n, n, 5, 1, in_units, NULL, NULL, 0, units, y, 50, 1000, 1e-8, exponents, NULL, statuses));
        for (int k = 0; k < 5; k++) {
            context("an ensemble of size %d in the unit %g", n, units[k]);
            OK(statuses[k]);
            AT_MOST(largest_gap(exponents + n * k, n == 3 ? (double[]){.9056, 0, -14.5723} : (double[]){0, -3.934}, n), .02);
        }
    }
    context("rough members");
    memcpy(y, (double[]){1, 0, 1, 0, 1, 1}, 6 * sizeof *y);
    OK(qrflow_ensemble(2, 1, 3, 1, rough, NULL, NULL, 0, (double[]){1e6, 1e8, -.01}, y, 20, 1000, 1e-8, exponents, NULL, statuses));
    OK(statuses[0] || statuses[1] || statuses[2]);
    AT_MOST(largest_gap(exponents, (double[]){0, 0}, 2), .01);
    NEAR(exponents[2], -.0899, 1e-6);
}

/* A map in single precision is a staircase, whose small differences are all 0. */
FIELD(single_henon) { return d[0] = (float)(1 - 1.4f * (float)y[0] * (float)y[0] + (float)y[1]), d[1] = (float)(.3f * (float)y[0]), 0; }
/* A chain in which each variable drives the next. The Jacobian has one wrong entry, at the place that is the parameter. */
FIELD(chain) {
    for (int i = 0; i < n; i++) d[i] = -(i + 1) * .2 * y[i] + (i ? .1 * sin(y[i - 1]) : cos(t));
    return 0;
}
JACOBIAN(chain_jacobian) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -(i + 1) * (i == PARAMETER ? .21 : .2);
    for (int i = 1; i < n; i++) a[i + (i - 1) * n] = .1 * cos(y[i - 1]);
    return 0;
}
FIELD(pulsed_at_rest) { return *d = (fmod(t + 3, 10) < .02 ? 10 : -.1) * (*y - 2), 0; }
FIELD(settling) { return *d = 1 - exp(*y), 0; }
JACOBIAN(settling_jacobian) { return *a = -exp(*y), 0; }

/* Its first rate doubles at the time that is the parameter, and that of the Jacobian does not. */
FIELD(quickening) { return d[0] = 1 + sin(t) - (t > PARAMETER ? 2 : 1) * y[0], d[1] = y[0] - 3 * y[1], 0; }
JACOBIAN(steady) { return a[0] = -1, a[1] = 1, a[3] = -3, 0; }

static void faults_that_hide_well_are_found(void) {
    for (double onset = 800; onset < 990; onset += 40) {
        context("a Jacobian that is wrong from %g on", onset);
        EQUAL(one_call(&(Model){2, quickening, steady, {.1, .2}, onset, 0}, 2, BY_MATRIX, 100, 1000, 1e-8).status, QRFLOW_BAD_JACOBIAN);
    }
    context("a map in single precision");
    Found found = of_map(&(Model){2, single_henon, NULL, {.1, .1}, 0, 0}, BY_DIFFERENCES, 1e5);
    CHECK(found.status ? found.status == QRFLOW_UNVERIFIED : fabs(found.exponents[0] - .4192) < .01 && fabs(found.exponents[1] + 1.6232) < .01);
    for (int wrong = -1; wrong < 8; wrong++) {
        double y[8] = {1}, exponents[8];
        context("diagonal entry %d", wrong);
        EQUAL(qrflow_spectrum(8, 8, chain, chain_jacobian, &(Model){.c = wrong}, y, 50, 1000, 1e-8, exponents, NULL, NULL),
              wrong < 0 ? QRFLOW_OK : QRFLOW_BAD_JACOBIAN);
    }
    for (int is_wrong = 0; is_wrong < 2; is_wrong++) {
        context("a loose tolerance, wrong %d", is_wrong);
        found = one_call(&(Model){3, lorenz, mistyped, {10, 10, 5}, .1 * is_wrong, 0}, 3, BY_MATRIX, 10, 1000, 1e-3);
        EQUAL(found.status, is_wrong ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
    }
    context("pulses that only the tangent feels");
    found = one_call(&(Model){1, pulsed_at_rest, NULL, {2}, 0, 0}, 1, BY_DIFFERENCES, 0, 1000, 1e-8);
    OK(found.status);
    NEAR(found.exponents[0], 1.01 * .02 - .1, 1e-6);
    for (int jacobian = 0; jacobian < 3; jacobian++) {
        context("a field that cancels to rounding, Jacobian %d", jacobian);
        found = by_handle(&(Model){1, settling, settling_jacobian, {1}, 0, 0}, jacobian, 1, 50, 200);
        OK(found.status);
        NEAR(found.exponents[0], -1, 1e-6);
    }
}

/* A toggle switch and a saddle, at rest. One entry of each Jacobian has the factor that is the parameter. */
FIELD(toggle) { return d[0] = 4 / (1 + y[1] * y[1]) - y[0], d[1] = 3 / (1 + y[0] * y[0]) - y[1], 0; }
JACOBIAN(toggle_jacobian) {
    return a[0] = a[3] = -1, a[2] = PARAMETER * -8 * y[1] / pow(1 + y[1] * y[1], 2), a[1] = -6 * y[0] / pow(1 + y[0] * y[0], 2), 0;
}
FIELD(saddle) { return d[0] = sin(y[0]) + y[1], d[1] = .5 * tanh(y[0]) - 2 * y[1], 0; }
JACOBIAN(saddle_jacobian) { return a[0] = cos(y[0]), a[2] = PARAMETER, a[1] = .5 / pow(cosh(y[0]), 2), a[3] = -2, 0; }
/* It decays to the origin, in the unit that is the parameter. */
FIELD(dying) {
    const double u = y[0] / PARAMETER, v = y[1] / PARAMETER;
    return d[0] = PARAMETER * (.5 * v - sin(u)), d[1] = PARAMETER * (u * u - 2 * tanh(v)), 0;
}
JACOBIAN(dying_jacobian) { return a[0] = -cos(y[0] / PARAMETER), a[2] = .5, a[1] = 2 * y[0] / PARAMETER, a[3] = -2 / pow(cosh(y[1] / PARAMETER), 2), 0; }
/* A clock times pulses that only the tangent of the second variable feels. */
FIELD(timed_by_clock) { return d[0] = 1, d[1] = -(fabs(y[0] - floor(y[0]) - .3) < .0025 ? 101 : 1) * y[1], 0; }

/* It follows sin t so closely that it seems to be a clock on a short look ahead. */
FIELD(follower) { return *d = cos(t) - 4e5 * (*y + *y * *y * *y - sin(t) - pow(sin(t), 3)), 0; }

static int status_of_verify(Model model, int jacobian, double duration) {
    qrflow *s = handle_for(&model, model.n, jacobian);
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, duration));
    const int status = qrflow_verify(s, NULL);
    qrflow_free(s);
    return status;
}

static void a_handle_at_rest_is_verified(void) {
    for (int factor = 1; factor <= 2; factor++) {
        const int expected = factor == 1 ? QRFLOW_OK : QRFLOW_BAD_JACOBIAN;
        context("at rest, with the factor %d", factor);
        EQUAL(status_of_verify((Model){2, toggle, toggle_jacobian, {2, 0}, factor, 0}, BY_MATRIX, 500), expected);
        EQUAL(status_of_verify((Model){2, saddle, saddle_jacobian, {0, 0}, factor, 0}, BY_MATRIX, 300), expected);
    }
    for (double unit = 10; unit < 1e17; unit *= 1e5) {
        context("a decay past underflow, in the unit %g", unit);
        OK(status_of_verify((Model){2, dying, dying_jacobian, {unit, .5 * unit}, unit, 0}, BY_MATRIX, 500));
    }
    for (double end = 45; end < 49; end += .25) {
        context("a stiff follower until %g", end);
        OK(status_of_verify((Model){1, follower, NULL, {0}, 0, 0}, BY_DIFFERENCES, end));
    }
    context("pulses by a clock");
    EQUAL(status_of_verify((Model){2, timed_by_clock, NULL, {0, 0}, 0, 0}, BY_DIFFERENCES, 300), QRFLOW_UNVERIFIED);
    MESSAGE_HAS("pulse");
}

/* The second variable stays 0. */
FIELD(transverse) { return d[0] = 3.9 * y[0] * (1 - y[0]), d[1] = 1.2 * y[0] * sin(y[1]), 0; }
JACOBIAN(transverse_jacobian) { return a[0] = 3.9 * (1 - 2 * y[0]), a[1] = 1.2 * sin(y[1]), a[3] = 1.2 * y[0] * cos(y[1]), 0; }

static void a_column_is_lost_only_if_nearby_orbits_lose_it(void) {
    context("a map whose Jacobian is never written");
    EQUAL(of_map(&(Model){2, lozi, flat, {.1, .1}, 0, 0}, BY_MATRIX, 1e4).status, QRFLOW_BAD_JACOBIAN);
    context("a map in an invariant line");
    OK(of_map(&(Model){2, transverse, transverse_jacobian, {.3, 0}, 0, 0}, BY_MATRIX, 2e4).status);
}

int main(void) {
    verify_tells_a_right_tangent_from_a_wrong_one();
    verification_changes_no_step_and_can_be_turned_off();
    a_missed_switch_is_status_13();
    pulses_are_not_lost();
    if (is_brief()) return finish();
    faults_that_hide_well_are_found();
    short_steps_hide_no_fault();
    a_handle_at_rest_is_verified();
    a_column_is_lost_only_if_nearby_orbits_lose_it();
    steep_fields_get_their_spectra();
    maps_are_right_or_refused();
    members_of_an_ensemble_are_verified();
    return finish();
}
