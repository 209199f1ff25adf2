/* Fields with jumps, and brief pulses. */
#include "models.h"

/* The surface is y = c sin t, and y - c sin t obeys the same equation for every c. */
FIELD(relay) { return *d = (2 + PARAMETER) * cos(t) - sign(*y - PARAMETER * sin(t)), 0; }
JACOBIAN(flat) { return 0; }

static double relay_exponent(void) {
    const double c = sqrt(4 - PI * PI / 4);
    return log((c - 1) / (c + 1)) / PI;
}

/* A spring that is 4 times as stiff on its way out, so the amplitude halves in each time 3 pi / 4. */
static double stiffness(const double *y) { return y[0] * y[1] > 0 ? 4 : 1; }
FIELD(spring) { return d[0] = y[1], d[1] = -stiffness(y) * y[0], 0; }
JACOBIAN(spring_jacobian) { return a[2] = 1, a[1] = -stiffness(y), 0; }

static void a_crossing_is_right_by_every_means(void) {
    for (int number = 0; number < 9 * 3 * 4; number += is_brief() ? 13 : 1) {
        const int method = number / 12, jacobian = number % 3;
        const double tol = pow(10, -4 - 2 * (number / 3 % 4));
        Model models[] = {{1, relay, flat, {.5}, 0, 0}, {1, relay, flat, {.5}, .7, 0}, {2, spring, spring_jacobian, {1, .3}, 0, 0}};
        for (int k = 0; k < COUNT(models); k++) {
            qrflow *s = handle_for(&models[k], models[k].n, jacobian);
            /* The spring decays by a factor of 1e48, and its two exponents are equal. */
            const double period = k < 2 ? 2 * PI : .75 * PI, periods = k < 2 ? 20 : 150;
            double exponents[2];
            context("model %d, method %d, Jacobian %d, tolerance %g", k, method, jacobian, tol);
            OK(qrflow_set_method(s, method % 8, method < 8 ? number % 5 : QRFLOW_RADAU));
            OK(qrflow_set_tolerance(s, tol, tol));
            OK(qrflow_find_spectrum(s, models[k].y0, 10 * period, periods * period));
            OK(qrflow_get_exponents(s, exponents, NULL));
            for (int j = 0; j < models[k].n; j++)
                NEAR(exponents[j], k < 2 ? relay_exponent() : -log(2) / period, 30 * tol + (jacobian == BY_DIFFERENCES ? 5e-8 : 1e-8));
            NEAR(statistic(s, QRFLOW_CROSSINGS), (k < 2 ? 2 : 1) * (10 + periods), 1);
            qrflow_free(s);
        }
    }
}

FIELD(jerk) { return d[0] = y[1], d[1] = y[2], d[2] = -.6 * y[2] - y[1] - 1.2 * y[0] + 2 * sign(y[0]), 0; }
JACOBIAN(jerk_jacobian) { return a[3] = a[7] = 1, a[2] = -1.2, a[5] = -1, a[8] = -.6, 0; }

static void a_chaotic_relay_has_its_published_spectrum(void) {
    for (int number = 0; number < 8; number++) {
        Model model = {3, jerk, jerk_jacobian, {.1, .1, .1}, 0, 0};
        const double tol = number & 2 ? 1e-4 : 1e-8;
        context("jerk %d", number);
        /* This start is on the surface. */
        if (number & 4) model.y0[0] = model.y0[1] = 0;
        const Found found = one_call(&model, 3, number & 1 ? BY_MATRIX : BY_DIFFERENCES, 100, 2e4, tol);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){.190, 0, -.790}, 3), .008);
        NEAR(found.exponents[1], 0, 5e-4);
    }
}

FIELD(belt) {
    const double u = y[1] - .4;
    d[0] = y[1], d[1] = y[0] - y[0] * y[0] * y[0] + .05 * (cos(2 * t) - .3 * sign(u) + .3 * y[1] - .3 * u * u * u);
    return 0;
}
JACOBIAN(belt_jacobian) { return a[2] = 1, a[1] = 1 - 3 * y[0] * y[0], a[3] = .015 - .045 * pow(y[1] - .4, 2), 0; }
FIELD(sink) { return *d = .3 - sign(*y), 0; }
FIELD(end_stop) { return *d = *y < 2 ? 1 : 0, 0; }
/* A damped relay, which crosses ever faster; with c > 0 it comes to rest in a finite time. */
FIELD(twist) { return d[0] = y[1], d[1] = -.2 * y[1] - sign(y[0]) - PARAMETER * sign(y[1]), 0; }
JACOBIAN(twist_jacobian) { return a[2] = 1, a[3] = -.2, 0; }

static void an_orbit_that_sticks_is_status_12(void) {
    Model models[] = {{1, sink, flat, {.7}, 0, 0},
                      {1, end_stop, flat, {1}, 0, 0},
                      {1, sink, flat, {0}, 0, 0},
                      {2, twist, twist_jacobian, {1, 0}, .3, 0},
                      {2, twist, twist_jacobian, {1, 0}, 0, 0},
                      {2, belt, belt_jacobian, {.8554, -.3913}, 0, 0}};
    for (int number = 0; number < (is_brief() ? 4 : COUNT(models)) * 4; number++) {
        Model *model = &models[number / 4];
        context("sticking %d.%d", number / 4, number % 4);
        const Found found = one_call(model, model->n, number & 1 ? BY_MATRIX : BY_DIFFERENCES, 0, 1e5, number & 2 ? 1e-4 : 1e-8);
        EQUAL(found.status, QRFLOW_SLIDING);
        MESSAGE_HAS("tanh");
        AT_MOST(model->calls, 3e7);
        if (number / 4 < 3) NEAR(found.t, number / 4 < 2, 1e-4);
    }
}

/* The advice of status 12 must work, however thin the layer. */
FIELD(layer) { return *d = 2 * cos(t) - tanh(*y / PARAMETER), 0; }
JACOBIAN(layer_jacobian) { return *a = -(1 - pow(tanh(*y / PARAMETER), 2)) / PARAMETER, 0; }

static void a_thin_layer_is_not_stepped_over(void) {
    for (int number = 0; number < 9; number++) {
        Model model = {1, layer, layer_jacobian, {.5}, pow(10, -4 - 2 * (number % 3)), 0};
        context("layer %d", number);
        const Found found = one_call(&model, 1, BY_MATRIX, 20 * PI, 40 * PI, pow(10, -4 - 2 * (number / 3)));
        OK(found.status);
        NEAR(found.exponents[0], relay_exponent(), 5e-3);
    }
}

FIELD(neuron) {
    const double v = y[0], m = y[1], h = y[2], k = y[3], current = fmod(t, 50) < PARAMETER ? 15 / PARAMETER : 0;
    d[0] = current - 120 * m * m * m * h * (v - 50) - 36 * pow(k, 4) * (v + 77) - .3 * (v + 54.387);
    d[1] = .1 * (v + 40) / -expm1(-(v + 40) / 10) * (1 - m) - 4 * exp(-(v + 65) / 18) * m;
    d[2] = .07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10));
    d[3] = .01 * (v + 55) / -expm1(-(v + 55) / 10) * (1 - k) - .125 * exp(-(v + 65) / 80) * k;
    return 0;
}

/* A pulse of width c in each 10 units of time takes 2 from log R. */
static double pulsed_rate(double t, double width) { return -.1 - (t > 0 && fmod(t, 10) < width ? 2 / width : 0); }
JACOBIAN(pulsed) { return *a = pulsed_rate(t, PARAMETER), 0; }
FIELD(pulsed_at_rest) { return *d = pulsed_rate(t, PARAMETER) * *y, 0; }
FIELD(pulsed_by_phase) { return d[0] = 1 + pulsed_rate(y[1], PARAMETER) * y[0], d[1] = 1, 0; }

static void later_pulses_are_met(void) {
    for (int k = 0; k < 2 && !is_brief(); k++) {
        Model model = {4, neuron, NULL, {-65, .0529, .5961, .3177}, k ? .05 : .1, 0};
        context("neuron, width %g", model.c);
        const Found found = one_call(&model, 1, BY_DIFFERENCES, 500, 2000, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0], -.14855, 5e-5);
    }
    for (int k = 0; k < 3; k++) {
        Model model = {k == 2 ? 2 : 1, k == 2 ? pulsed_by_phase : pulsed_at_rest, pulsed, {0, -.01}, .02, 0};
        qrflow *s = handle_for(&model, model.n, k == 1 ? BY_MATRIX : BY_DIFFERENCES);
        double exponents[2];
        context("pulses %d", k);
        if (k == 0) OK(qrflow_clear_system(s) || qrflow_set_matrix(s, pulsed));
        OK(qrflow_start(s, -.01, k ? model.y0 : NULL, NULL, 0));
        OK(qrflow_advance(s, 5) || qrflow_reset_averages(s) || qrflow_advance(s, 205));
        OK(qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0] + (k == 2 ? exponents[1] : 0), -.3, 1e-6);
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 42);
        qrflow_free(s);
    }
}

JACOBIAN(one_flash) { return *a = t > 100 && t < 100 + 1e-6 ? 1e6 : cos(t), 0; }

static void a_pulse_too_brief_to_guard_against_is_named(void) {
    qrflow *s;
    context("flash");
    OK(qrflow_new(1, 1, NULL, &s) || qrflow_set_matrix(s, one_flash) || qrflow_start(s, 0, NULL, NULL, 0));
    OK(qrflow_advance(s, 100 + 5e-7));
    EQUAL(qrflow_advance(s, 1e4), QRFLOW_STEP_TOO_SMALL);
    MESSAGE_HAS("largest step to 1.000e-6");
    OK(qrflow_set_max_step(s, 1e-6) || qrflow_advance(s, qrflow_time(s) + 1e-3));
    qrflow_free(s);
}

/* Edges of two square waves come arbitrarily close by chance, which must not slow the run for good. */
FIELD(two_waves) { return *d = -*y + sign(sin(t)) + sign(sin(sqrt(2) * t)), 0; }

static void jumps_in_time_alone_give_no_saltation(void) {
    Model model = {1, two_waves, NULL, {0}, 0, 0};
    context("two waves");
    const Found found = one_call(&model, 1, BY_DIFFERENCES, 0, 3000, 1e-8);
    OK(found.status);
    NEAR(found.exponents[0], -1, 1e-7);
    AT_MOST(model.calls, 1e8);
}

static void a_run_through_jumps_resumes_and_interpolates(void) {
    Model model = {3, jerk, jerk_jacobian, {.1, .1, .1}, 0, 0};
    qrflow *s = handle_for(&model, 3, BY_DIFFERENCES), *resumed = handle_for(&model, 3, BY_DIFFERENCES);
    double y[3], whole[3], cut[3];
    context("resuming");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_save(s, "jumps.checkpoint") || qrflow_advance(s, 20));
    for (double t = 0; t < 20 && !qrflow_load(resumed, "jumps.checkpoint"); t = qrflow_time(resumed)) {
        OK(qrflow_step(resumed, 20) || qrflow_interpolate(resumed, .5 * (t + qrflow_time(resumed)), NULL, 0, NULL, y));
        OK(qrflow_save(resumed, "jumps.checkpoint"));
    }
    OK(qrflow_get_log_r(s, whole) || qrflow_get_log_r(resumed, cut));
    EQUAL(largest_gap(whole, cut, 3), 0);
    CHECK(statistic(resumed, QRFLOW_CROSSINGS) >= 2);
    qrflow_free(s), qrflow_free(resumed);
}

int main(void) {
    a_crossing_is_right_by_every_means();
    an_orbit_that_sticks_is_status_12();
    a_thin_layer_is_not_stepped_over();
    later_pulses_are_met();
    a_run_through_jumps_resumes_and_interpolates();
    if (!is_brief()) {
        a_chaotic_relay_has_its_published_spectrum();
        a_pulse_too_brief_to_guard_against_is_named();
        jumps_in_time_alone_give_no_saltation();
    }
    return finish();
}
