/* Declared events and their resets. */
#include "models.h"

static const int RISING[] = {1, 1, 1}, FALLING[] = {-1, -1};

static qrflow *with_events(Model *model, int jacobian, int m, qrflow_event_fn g, const int *directions, qrflow_reset_fn reset) {
    qrflow *s = handle_for(model, model->n, jacobian);
    OK(qrflow_set_events(s, m, g, directions, reset));
    return s;
}

FIELD(leak) { return *d = 1.5 - *y, 0; }
JACOBIAN(leak_jacobian) { return *a = -1, 0; }
SURFACES(threshold) { return *g = *y - 1, 0; }
RESET(discharge) { return after[event] = 0, 0; }

FIELD(fall) { return d[0] = y[1], d[1] = -1, 0; }
JACOBIAN(fall_jacobian) { return a[2] = 1, 0; }
SURFACES(floor_level) { return *g = *y, 0; }
RESET(bounce) { return after[1] = -PARAMETER * y[1], 0; }

FIELD(rotor) { return d[0] = y[1], d[1] = 0, 0; }
SURFACES(whole_times) { return *g = sin(PI * t), 0; }
RESET(kick) { return after[1] += PARAMETER * sin(y[0]), 0; }

/* Every method with every pair, and Radau; variable and fixed steps; and each form of the Jacobian. */
static void exact_cases_are_exact_by_every_means(void) {
    for (int number = 0; number < 33 * 2 * 3; number += is_brief() ? 23 : 1) {
        const int method = number / 6 % 8, pair = number / 48 + 1, is_fixed = number % 2, jacobian = number / 2 % 3;
        const double tol = jacobian == BY_DIFFERENCES ? 1e-9 : 1e-10;
        Model neuron = {1, leak, leak_jacobian, {.2}, 0, 0}, ball = {2, fall, fall_jacobian, {.5, 0}, .9, 0},
              kicked = {2, rotor, fall_jacobian, {1, .4}, 1.3, 0};
        qrflow *runs[] = {with_events(&neuron, jacobian, 1, threshold, RISING, discharge), with_events(&ball, jacobian, 1, floor_level, NULL, bounce),
                          with_events(&kicked, jacobian, 1, whole_times, NULL, kick)};
        const double *starts[] = {neuron.y0, ball.y0, kicked.y0}, ends[] = {20, 12.2, 10};
        double y[3][2], log_r[3][2];
        for (int k = 0; k < 3; k++) {
            context("model %d, method %d, pair %d, fixed %d, Jacobian %d", k, method, pair, is_fixed, jacobian);
            OK(qrflow_set_method(runs[k], method, pair) || qrflow_set_tolerance(runs[k], tol, tol) || (is_fixed && qrflow_set_fixed_step(runs[k], .002)));
            OK(qrflow_start(runs[k], 0, starts[k], (double[]){1, 0, 0, 1}, 2) || qrflow_advance(runs[k], ends[k]));
            OK(qrflow_get_state(runs[k], y[k]) || qrflow_get_log_r(runs[k], log_r[k]));
            EQUAL(statistic(runs[k], QRFLOW_CROSSINGS), ((int[]){18, 10, 10})[k]);
            qrflow_free(runs[k]);
        }
        /* The neuron's tangent is f(t)/f(0). It first fires at ln 2.6, and then after each ln 3. */
        const double since = 20 - log(2.6) - 17 * log(3);
        NEAR(y[0][0], 1.5 * (1 - exp(-since)), 1800 * tol);
        NEAR(log_r[0][0], log(1.5 / 1.3) - since, 1800 * tol);
        /* Each bounce takes the square of the restitution from an area. */
        NEAR(log_r[1][0] + log_r[1][1], 20 * log(.9), 1000 * tol);
        double angle = 1, momentum = .4, x[2] = {1, 0};
        for (int k = 0; k < 10; k++) angle += momentum, x[0] += x[1], momentum += 1.3 * sin(angle), x[1] += 1.3 * cos(angle) * x[0];
        AT_MOST(largest_gap(y[2], (double[]){angle, momentum}, 2), 1000 * tol);
        AT_MOST(largest_gap(log_r[2], (double[]){log(hypot(x[0], x[1])), -log(hypot(x[0], x[1]))}, 2), 1000 * tol);
    }
}

FIELD(izhikevich) { return d[0] = .04 * y[0] * y[0] + 5 * y[0] + 41 - y[1], d[1] = .2 * (2 * y[0] - y[1]), 0; }
JACOBIAN(izhikevich_jacobian) { return a[0] = .08 * y[0] + 5, a[2] = -1, a[1] = .4, a[3] = -.2, 0; }
SURFACES(peak) { return *g = *y - 30, 0; }
RESET(spike) { return after[0] = -56, after[1] -= 16, 0; }

FIELD(forced) { return d[0] = y[1], d[1] = cos(2.8 * t) - y[0], 0; }
JACOBIAN(swing_jacobian) { return a[2] = 1, a[1] = -1, 0; }

static void chaotic_resets_have_their_spectra(void) {
    for (int jacobian = 0; jacobian < 3; jacobian++) {
        Model neuron = {2, izhikevich, izhikevich_jacobian, {-60, -110}, 0, 0}, impacts = {2, forced, swing_jacobian, {.5, 0}, .8, 0};
        qrflow *s = with_events(&neuron, jacobian, 1, peak, RISING, spike);
        double exponents[2], errors[2];
        context("Izhikevich, Jacobian %d", jacobian);
        OK(qrflow_find_spectrum(s, neuron.y0, 500, 5e4) || qrflow_get_exponents(s, exponents, errors));
        NEAR(exponents[0], .0981, smaller(4 * errors[0] + 2e-4, 3e-3));
        NEAR(exponents[1], 0, 2e-4);
        qrflow_free(s);
        context("impacts, Jacobian %d", jacobian);
        s = with_events(&impacts, jacobian, 1, floor_level, FALLING, bounce);
        OK(qrflow_find_spectrum(s, impacts.y0, 0, 2000) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0] + exponents[1], 2 * log(.8) * statistic(s, QRFLOW_CROSSINGS) / 2000, 1e-6);
        CHECK(exponents[0] > .05);
        qrflow_free(s);
    }
}

SURFACES(far_away) { return g[0] = y[0] - 100, g[1] = y[2] + 1 + .5 * sin(40 * t), 0; }
SURFACES(section) { return *g = y[2] - 27, 0; }

static int note_section(qrflow *s, double t, void *user) {
    int fired = 7;
    double y[3];
    OK(qrflow_get_events(s, 1, &fired) || qrflow_get_state(s, y));
    if (fired) NEAR(y[2], 27, 1e-9);
    CHECK(fired == 0 || (fired > 0) == (y[0] * y[1] > 72));
    return PARAMETER += abs(fired), 0;
}

static void events_cost_little(void) {
    int64_t calls[3], crossings = 0;
    double log_r[3][3];
    for (int k = 0; k < 3; k++) {
        Model model = {3, lorenz, lorenz_jacobian, {10, 10, 5}, 0, 0};
        qrflow *s = with_events(&model, BY_MATRIX, k == 1 ? 2 : k / 2, k == 1 ? far_away : section, NULL, NULL);
        context("cost %d", k);
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || (k == 2 && qrflow_set_observer(s, note_section)) || qrflow_advance(s, 10));
        OK(qrflow_get_log_r(s, log_r[k]));
        calls[k] = model.calls, crossings = statistic(s, QRFLOW_CROSSINGS);
        EQUAL(model.c, crossings);
        qrflow_free(s);
    }
    EQUAL(calls[1], calls[0]);
    EQUAL(largest_gap(log_r[1], log_r[0], 3), 0);
    AT_MOST(largest_gap(log_r[2], log_r[0], 3), 1e-4);
    CHECK(crossings > 15);
    AT_MOST(calls[2] - calls[0], 5 * 12 * crossings);
}

FIELD(drift) { return *d = 1, 0; }
SURFACES(fast_clock) { return *g = sin(2 * PI * PARAMETER * t), 0; }
SURFACES(narrow_gate) { return *g = pow(*y - 700.3, 2) - PARAMETER, 0; }

static void g_is_resolved_where_f_is_constant(void) {
    for (double rate = .5; rate < 1e4; rate *= 20) {
        Model model = {1, drift, NULL, {0}, rate, 0};
        qrflow *s = with_events(&model, BY_DIFFERENCES, 1, fast_clock, RISING, NULL);
        context("a clock of rate %g", rate);
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100 / rate));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 100);
        OK(qrflow_advance(s, 49.5 / rate));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 151);
        model.c = 1e-8 * rate;
        OK(qrflow_set_events(s, 1, narrow_gate, NULL, NULL) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 1e4));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 2);
        qrflow_free(s);
    }
}

/* A thermostat whose mode is variable c: it heats from 1 to 2, and cools back, in ln 2 each. */
FIELD(room) { return d[!PARAMETER] = 3 * y[!!PARAMETER] - y[!PARAMETER], d[!!PARAMETER] = 0, 0; }
SURFACES(limits) { return g[0] = y[!PARAMETER] - 2, g[1] = y[!PARAMETER] - 1, 0; }
RESET(toggle) { return after[!!PARAMETER] = event, 0; }

static void a_mode_has_the_exponent_minus_infinity(void) {
    for (int number = 0; number < 8; number++) {
        Model model = {2, room, NULL, {1, 1}, number & 1, 0};
        qrflow *s = with_events(&model, BY_DIFFERENCES, 2, limits, (int[]){1, -1}, toggle);
        double exponents[2], v[4], errors[2];
        context("thermostat %d", number);
        model.y0[!model.c] = 1.5;
        OK(qrflow_set_method(s, number & 4 ? QRFLOW_W : QRFLOW_AUTO, QRFLOW_AUTO));
        OK(qrflow_start(s, 0, model.y0, number & 2 ? (double[]){1, 0, 0, 1} : NULL, 2) || qrflow_advance(s, 5) || qrflow_reset_averages(s));
        OK(qrflow_save(s, "events.checkpoint") || qrflow_load(s, "events.checkpoint"));
        OK(qrflow_advance(s, 5 + 40 * log(2)) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0], 0, 1e-7);
        CHECK(exponents[1] == -INFINITY);
        OK(qrflow_floquet(s, 2 * log(2), exponents, errors, NULL));
        CHECK(fabs(exponents[0]) < 1e-7 && exponents[1] == -INFINITY);
        OK(qrflow_covariant_vectors(s, 1, .3, 1e-6, 20, NULL, v, NULL, errors));
        NEAR(fabs(v[!model.c]), 1, 1e-9);
        qrflow_free(s);
    }
}

FIELD(leaks) { return d[0] = 1.5 - y[0], d[1] = 1.5 - y[1], d[2] = 0, 0; }
SURFACES(thresholds) { return g[0] = y[0] - 1, g[1] = y[1] - 1, g[2] = 2 * (y[0] - 1), 0; }
/* The third event counts the spikes of the first neuron. With c, each spike lifts the other neuron. */
RESET(spike_or_count) { return event == 2 ? after[2]++ : (after[event] = 0, after[!event] += y[!event] > .5 ? PARAMETER : 0), 0; }

static void simultaneous_events_all_fire(void) {
    for (int number = 0; number < 4; number++) {
        Model model = {3, leaks, NULL, {.5, .5 + (number & 1) * 1e-13}, number & 2 ? .05 : 0, 0};
        qrflow *s = with_events(&model, BY_DIFFERENCES, 3, thresholds, RISING, spike_or_count);
        double exponents[3], y[3];
        context("two neurons in step, %d", number);
        /* With the lift, whichever neuron leads sets the phase of both. So the start lies on a kink of the flow, and
           orbits on its two sides cannot bear out one tangent. */
        if (number & 2) EQUAL(qrflow_find_spectrum(s, model.y0, 0, 30 * log(3)), QRFLOW_UNVERIFIED);
        OK(qrflow_set_verification(s, number < 2));
        OK(qrflow_find_spectrum(s, model.y0, 0, 30 * log(3)) || qrflow_get_exponents(s, exponents, NULL) || qrflow_get_state(s, y));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 90);
        AT_MOST(largest_gap(y, (double[]){.5, .5, 30}, 3), 1e-6);
        /* Apart, each has its own phase. Together, the second loses its own when it is lifted over the threshold. */
        if (number < 2) AT_MOST(largest_gap(exponents, (double[3]){0}, 3), 1e-7);
        else CHECK(exponents[2] == -INFINITY && fabs(exponents[0]) < .1);
        qrflow_free(s);
    }
}

FIELD(swing) { return d[0] = y[1], d[1] = -1 - y[0], 0; }
FIELD(sink) { return *d = .3 - sign(*y), 0; }
SURFACES(undefined) { return *g = t > 1 ? NAN : 1, 0; }
SURFACES(stopping) { return *g = 1, t > 1; }

static int status_of(Model model, qrflow_event_fn g, const int *directions, qrflow_reset_fn reset, double *t) {
    qrflow *s = with_events(&model, BY_DIFFERENCES, 1, g, directions, reset);
    const int status = qrflow_find_spectrum(s, model.y0, 0, 100);
    *t = qrflow_time(s);
    qrflow_free(s);
    return status;
}

static void what_has_no_tangent_flow_is_refused(void) {
    double t;
    for (double e = 0; e < .99; e = .1 + .9 * e) for (int k = 0; k < 2; k++) {
        context("a ball that comes to rest, restitution %g, %d", e, k);
        EQUAL(status_of((Model){2, fall, NULL, {.005, 0}, e, 0}, floor_level, k ? FALLING : NULL, bounce, &t), QRFLOW_SLIDING);
        NEAR(t, .1 * (1 + e) / (1 - e), .01 * t);
    }
    context("resting, sliding, grazing");
    EQUAL(status_of((Model){2, fall, NULL, {0, 0}, .9, 0}, floor_level, FALLING, bounce, &t), QRFLOW_SLIDING);
    EQUAL(status_of((Model){1, sink, NULL, {.7}, 0, 0}, floor_level, NULL, NULL, &t), QRFLOW_SLIDING);
    NEAR(t, 1, 1e-6);
    EQUAL(status_of((Model){2, swing, NULL, {-1, 1 + 1e-9}, .9, 0}, floor_level, RISING, bounce, &t), QRFLOW_SLIDING);
    MESSAGE_HAS("grazes");
    context("callbacks that fail");
    EQUAL(status_of((Model){1, drift, NULL, {0}, 0, 0}, undefined, NULL, NULL, &t), QRFLOW_NOT_FINITE);
    EQUAL(status_of((Model){1, drift, NULL, {0}, 0, 0}, stopping, NULL, NULL, &t), QRFLOW_STOPPED);
    AT_MOST(t, 1);
}

static void a_start_on_the_surface_stays_in_the_model(void) {
    for (int number = 0; number < 3; number++) {
        Model ball = {2, fall, NULL, {0, number ? 1 : -1}, 1, 0};
        qrflow *s = with_events(&ball, BY_DIFFERENCES, 1, floor_level, number < 2 ? FALLING : NULL, bounce);
        double y[2];
        context("a start on the floor, %d", number);
        OK(qrflow_start(s, 0, ball.y0, NULL, 0) || qrflow_advance(s, 7) || qrflow_get_state(s, y));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), number ? 3 : 4);
        AT_MOST(largest_gap(y, (double[]){.5, 0}, 2), 1e-8);
        qrflow_free(s);
    }
}

static void a_run_through_events_resumes_bit_for_bit(void) {
    for (int is_fixed = 0; is_fixed < 2; is_fixed++) {
        Model model = {2, forced, swing_jacobian, {.5, 0}, .8, 0};
        qrflow *s = with_events(&model, BY_DIFFERENCES, 1, floor_level, NULL, bounce), *cut = with_events(&model, BY_DIFFERENCES, 1, floor_level, NULL, bounce);
        double whole[2], pieces[2];
        context("resuming, fixed %d", is_fixed);
        OK((is_fixed && qrflow_set_fixed_step(s, .25)) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_save(s, "events.checkpoint") || qrflow_advance(s, 12));
        do OK(qrflow_load(cut, "events.checkpoint") || qrflow_step(cut, 12) || qrflow_save(cut, "events.checkpoint"));
        while (qrflow_time(cut) < 12 && !checks_failed);
        OK(qrflow_get_log_r(s, whole) || qrflow_get_log_r(cut, pieces));
        EQUAL(largest_gap(whole, pieces, 2), 0);
        CHECK(statistic(cut, QRFLOW_CROSSINGS) > 3);
        qrflow_free(s), qrflow_free(cut);
    }
}

static void misuse_is_refused(void) {
    Model model = {1, leak, leak_jacobian, {.2}, 0, 0};
    qrflow *s = with_events(&model, BY_MATRIX, 1, threshold, NULL, discharge);
    double y;
    context("misuse");
    EQUAL(qrflow_set_events(s, -1, threshold, NULL, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_events(s, 1, NULL, NULL, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_events(s, 1, threshold, (int[]){3}, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 1));
    EQUAL(qrflow_get_events(s, 2, (int[2]){0}), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_advance(s, .5), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("backward");
    OK(qrflow_set_events(s, 0, NULL, NULL, NULL) || qrflow_advance(s, 40) || qrflow_get_state(s, &y));
    NEAR(y, 1.5, 1e-7);
    EQUAL(statistic(s, QRFLOW_CROSSINGS), 1);
    OK(qrflow_set_events(s, 1, threshold, NULL, NULL) || qrflow_set_map(s, leak, 1));
    EQUAL(qrflow_start(s, 0, model.y0, NULL, 0), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

int main(void) {
    exact_cases_are_exact_by_every_means();
    events_cost_little();
    g_is_resolved_where_f_is_constant();
    a_mode_has_the_exponent_minus_infinity();
    simultaneous_events_all_fire();
    what_has_no_tangent_flow_is_refused();
    a_start_on_the_surface_stays_in_the_model();
    a_run_through_events_resumes_bit_for_bit();
    misuse_is_refused();
    if (!is_brief()) chaotic_resets_have_their_spectra();
    return finish();
}
