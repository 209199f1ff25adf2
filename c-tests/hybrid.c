/* Modes, cascades, sticking, events in step, and events that only record. */
#include "network.h"

static qrflow *hybrid(Model *model, int modes, int jacobian, int m, qrflow_event_fn g, const int *directions, qrflow_reset_fn reset) {
    qrflow *s = handle_for(model, model->n - modes, jacobian);
    OK(qrflow_set_modes(s, modes) || qrflow_set_events(s, m, g, directions, reset));
    return s;
}

static double drive(double t) { return 1.6 + .8 * sin(2 * PI * t); }

FIELD(forced_neurons) {
    for (int i = 0; i < n; i++) d[i] = drive(t) - y[i];
    return 0;
}
SURFACES(at_one) {
    for (int i = 0; i < m; i++) g[i] = y[i] - 1;
    return 0;
}
RESET(to_zero) { return after[event] = 0, 0; }

/* A neuron that fires once a period does so at the phase where v reaches 1. Each spike multiplies its tangent by f after over f before. */
static double exponent_of_locked_neuron(void) {
    double ends[] = {0, .45};
    for (int k = 0; k < 60; k++) {
        const double t = (ends[0] + ends[1]) / 2, w = 2 * PI;
        ends[(1.6 + .8 * (sin(w * t) - w * cos(w * t)) / (1 + w * w)) * (1 - exp(-1)) > 1] = t;
    }
    return -1 + log(drive(ends[0]) / (drive(ends[0]) - 1));
}

static void units_that_fall_into_step_keep_their_tangents(void) {
    for (int number = 0; number < (is_brief() ? 1 : 32); number++) {
        Model model = {3, forced_neurons, NULL, {.1 + .005 * number, .4 + .007 * number, .7 - .003 * number}, 0, 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 3, at_one, (int[]){1, 1, 1}, to_zero);
        const double exact = exponent_of_locked_neuron();
        double exponents[3];
        context("three neurons, start %d", number);
        OK(qrflow_find_spectrum(s, model.y0, 50, 100) || qrflow_get_exponents(s, exponents, NULL));
        AT_MOST(largest_gap(exponents, (double[]){exact, exact, exact}, 3), 1e-6);
        qrflow_free(s);
    }
}

/* Two relays with no reset, whose fields jump at the same time. Each tangent is f at the end over f at the start. */
FIELD(relays) {
    for (int i = 0; i < n; i++) d[i] = y[i] < 1 ? 1 : 2 + i;
    return 0;
}

static void jumps_in_step_have_their_own_times(void) {
    Model model = {4, relays, NULL, {.5, .5, .5, .5}, 0, 0};
    qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 4, at_one, NULL, NULL);
    double x[16], log_r[4];
    context("relays in step");
    identity(x, 4, 4);
    OK(qrflow_start(s, 0, model.y0, x, 4) || qrflow_advance(s, 1) || qrflow_get_log_r(s, log_r));
    AT_MOST(largest_gap(log_r, (double[]){log(2), log(3), log(4), log(5)}, 4), 1e-8);
    qrflow_free(s);
}

FIELD(slow_neuron) { return *d = (1.2 - *y) / 10, 0; }
SURFACES(threshold_and_clock) { return g[0] = y[0] - 1, g[1] = sin(PI * t / 5), 0; }
RESET(spike_or_kick) { return *after = event ? *y + .3 : PARAMETER, 0; }

static void a_kick_over_the_threshold_fires(void) {
    Model model = {1, slow_neuron, NULL, {.2}, 0, 0};
    for (int direction = 1; direction <= 2; direction++) {
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 2, threshold_and_clock, (int[]){direction, 0}, spike_or_kick);
        double v, exponent;
        context("a kicked neuron, direction %d", direction);
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 20) || qrflow_get_state(s, &v));
        CHECK(direction == 2 ? v < 1 : v > 1);
        OK(qrflow_find_spectrum(s, model.y0, 51, 100) || qrflow_get_exponents(s, &exponent, NULL));
        /* A spike at the time of a kick forgets v. With direction 1, v stays above the threshold. */
        if (direction == 2) EQUAL(exponent, -INFINITY);
        else NEAR(exponent, -.1, 1e-8);
        qrflow_free(s);
    }
    qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 2, threshold_and_clock, (int[]){2, 0}, spike_or_kick);
    double v;
    int fired[2];
    context("a start beyond the threshold");
    OK(qrflow_start(s, 1, (double[]){1.5}, NULL, 0) || qrflow_step(s, 2) || qrflow_get_events(s, 2, fired) || qrflow_get_state(s, &v));
    CHECK(fired[0] == 1 && fired[1] == 0);
    AT_MOST(fabs(v) + qrflow_time(s) - 1, 1e-12);
    context("a cascade that does not end");
    model.c = 1.5;
    EQUAL(qrflow_advance(s, 100), QRFLOW_SLIDING);
    MESSAGE_HAS("cascade");
    OK(qrflow_get_state(s, &v));
    AT_MOST(v, 1);
    qrflow_free(s);
}

/* The callbacks fail if they see a mode that no reset has left. */
static int is_odd(double mode) { return mode != .1 && mode != 7; }

FIELD(room) { return d[0] = (y[1] == 7 ? 3 : 0) - y[0], d[1] = NAN, is_odd(y[1]); }
JACOBIAN(room_jacobian) { return a[0] = -1, a[2] = a[1] = 5, is_odd(y[1]); }
SURFACES(room_limit) { return *g = (int)y[1] ? y[0] - 2 : 1 - y[0], is_odd(y[1]); }
RESET(room_switch) { return after[1] = y[1] == 7 ? .1 : 7, is_odd(y[1]); }

/* The thermostat heats from 1 to 2 and cools back, in ln 2 each. */
static void modes_are_never_perturbed(void) {
    for (int number = 0; number < 3 * 8 * 2; number += is_brief() ? 7 : 1) {
        const int jacobian = number % 3, method = number / 3 % 8, is_implicit = number / 24;
        Model model = {2, room, room_jacobian, {1.5, 7}, 0, 0};
        qrflow *s = hybrid(&model, 1, jacobian, 1, room_limit, (int[]){1}, room_switch), *other = handle_for(&model, 1, jacobian);
        double exponent, phase, error, y[2], z[2], q[2] = {7, 7}, v[2] = {7, 7};
        context("thermostat: Jacobian %d, method %d, implicit %d", jacobian, method, is_implicit);
        OK(qrflow_set_method(s, is_implicit ? QRFLOW_AUTO : method, is_implicit ? QRFLOW_RADAU + method % 2 : QRFLOW_AUTO));
        OK(qrflow_set_tolerance(s, 1e-7, 1e-7) || qrflow_find_spectrum(s, model.y0, 0, 41 * log(2)) || qrflow_get_state(s, y) || qrflow_get_q(s, q, 2));
        CHECK(fabs(y[0] - 1.5) < 1e-4 && y[1] == .1 && fabs(q[0]) > 1 - 1e-15 && q[1] == 0);
        OK(qrflow_get_exponents(s, &exponent, NULL) || qrflow_verify(s, NULL) || qrflow_get_complement(s, v, 2));
        CHECK(fabs(exponent) < 1e-5 && v[0] == 0 && v[1] == 1);
        OK(qrflow_floquet(s, 2 * log(2), &exponent, &phase, &error));
        NEAR(exponent, 0, 1e-6);
        if (jacobian != BY_DIFFERENCES) OK(qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL));
        OK(qrflow_covariant_vectors(s, 1, .1, 1e-6, 20, z, v, NULL, &error));
        CHECK(identical(z, y, sizeof y) && fabs(v[0]) > 1 - 1e-15 && v[1] == 0);
        /* A handle that states no modes takes them from the file. */
        OK(qrflow_save(s, "hybrid.checkpoint") || qrflow_set_events(other, 1, room_limit, (int[]){1}, room_switch) || qrflow_load(other, "hybrid.checkpoint"));
        OK(qrflow_advance(s, 40) || qrflow_advance(other, 40) || qrflow_get_state(s, y) || qrflow_get_state(other, z));
        CHECK(identical(y, z, sizeof y));
        qrflow_free(s), qrflow_free(other);
    }
}

FIELD(plain_room) { return d[0] = (y[1] == 1 ? 3 : 0) - y[0], d[1] = 0, 0; }
SURFACES(both_limits) { return g[0] = y[0] - 2, g[1] = y[0] - 1, 0; }
RESET(set_heater) { return after[1] = event, 0; }

static int stays_in_range(qrflow *s, double t, void *user) {
    double y[2];
    OK(qrflow_get_state(s, y));
    NEAR(y[0], 1.5, .5 + 1e-6);
    return 0;
}

static void a_mode_that_is_not_declared_hides_no_surface(void) {
    for (double tol = 1e-4; tol > 1e-11; tol /= 100) {
        Model model = {2, plain_room, NULL, {1.5, 1}, 0, 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 2, both_limits, (int[]){1, -1}, set_heater);
        context("mode == 1 in f, at the tolerance %g", tol);
        OK(qrflow_set_tolerance(s, tol, tol) || qrflow_set_observer(s, stays_in_range) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 20 * log(2)));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), 20);
        qrflow_free(s);
    }
}

static void misuse_of_modes_is_refused(void) {
    Model model = {2, room, NULL, {1.5, 7}, 0, 0};
    qrflow *s = hybrid(&model, 1, BY_DIFFERENCES, 1, room_limit, (int[]){1}, room_switch);
    context("misuse of modes");
    EQUAL(qrflow_set_modes(s, 2), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_modes(s, -1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_events(s, 1, room_limit, (int[]){3}, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_start(s, 0, model.y0, NULL, 0));
    EQUAL(qrflow_add_columns(s, 1, NULL, 0), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_set_modes(s, 0));
    EQUAL(qrflow_advance(s, 1), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_save(s, "hybrid.checkpoint") || qrflow_set_modes(s, 1));
    EQUAL(qrflow_load(s, "hybrid.checkpoint"), QRFLOW_BAD_CHECKPOINT);
    MESSAGE_HAS("modes");
    OK(qrflow_set_events(s, 0, NULL, NULL, NULL) || qrflow_set_map(s, room, 1));
    EQUAL(qrflow_start(s, 0, model.y0, NULL, 0), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

FIELD(lorenz_at) { return d[0] = 10 * (y[1] - y[0]), d[1] = y[0] * (PARAMETER - y[2]) - y[1], d[2] = y[0] * y[1] - 8.0 / 3 * y[2], 0; }
SURFACES(level_of_rest) { return *g = y[2] - (PARAMETER - 1), 0; }
SURFACES(maxima_of_z) { return *g = y[0] * y[1] - 8.0 / 3 * y[2], 0; }

static void a_section_only_records(void) {
    for (int number = 0; number < (is_brief() ? 2 : 12); number++) {
        Model model = {3, lorenz_at, NULL, {5, 5, 12}, ((double[]){10, 20, 28})[number / 4], 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 0, NULL, NULL, NULL);
        double exponents[2][3], errors[3], calls[2];
        context("a section %d at r = %g", number % 4, model.c);
        for (int m = 0; m < 2; m++) {
            model.calls = 0;
            OK(qrflow_set_events(s, m, number & 1 ? maxima_of_z : level_of_rest, number & 2 ? (int[]){-1} : NULL, NULL));
            OK(qrflow_find_spectrum(s, model.y0, 100, 400) || qrflow_get_exponents(s, exponents[m], errors));
            calls[m] = (double)model.calls;
        }
        AT_MOST(largest_gap(exponents[0], exponents[1], 3), model.c < 28 ? 1e-4 : .05);
        AT_MOST(calls[1], 1.3 * calls[0]);
        qrflow_free(s);
    }
}

/* An oscillator on a belt, whose friction falls with the slip speed v. Slip resumes with v = v' = 0. Its mode is
   1 while it sticks. The parameter chooses between ways to write it. */
static double load(double t, const double *y) { return .5 * cos(.7 * t) - y[0]; }

FIELD(on_belt) {
    const double v = 1 - y[1], way = (int)PARAMETER & 1 ? sign(v) : 1;
    return d[0] = y[1], d[1] = y[2] == 1 ? 0 : load(t, y) + way * (1 + 3 / (1 + 1.42 * fabs(v)) + .1 * v * v), 0;
}
SURFACES(stick_and_slip) {
    const int is_gated = (int)PARAMETER & 2;
    return g[0] = is_gated && y[2] == 1 ? -1 : y[1] - 1, g[1] = is_gated && y[2] == 0 ? -1 : fabs(load(t, y)) - 4, 0;
}
RESET(stick_or_slip) {
    after[2] = event == 0 && fabs(load(t, y)) < 4;
    if (event == 0 && (int)PARAMETER & 4) after[1] = 1;
    return 0;
}

static void slip_resumes_tangentially(void) {
    for (int number = 0; number < (is_brief() ? 0 : 16); number++) {
        Model model = {3, on_belt, NULL, {0, 0, 0}, number, 0};
        qrflow *s = hybrid(&model, 1, BY_DIFFERENCES, 2, stick_and_slip, (int[]){number < 8, 1}, stick_or_slip);
        double exponents[2];
        context("stick and slip, written in the way %d", number);
        OK(qrflow_find_spectrum(s, model.y0, 500, 200 * 2 * PI / .7) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0], -.06645, 1e-5);
        EQUAL(exponents[1], -INFINITY);
        qrflow_free(s);
    }
}

/* The rimless wheel, with spokes 2a apart on a slope s. Each step keeps cos 2a of the speed, so its multiplier is the square of that. */
static const double HALF_ANGLE = PI / 8, SLOPE = .2;

FIELD(wheel) { return d[0] = y[1], d[1] = sin(y[0]), 0; }
SURFACES(next_spoke) { return *g = y[0] - (SLOPE + HALF_ANGLE), 0; }
RESET(heel_strike) { return after[0] -= 2 * HALF_ANGLE, after[1] *= cos(2 * HALF_ANGLE), 0; }
FIELD(fall) { return d[0] = y[1], d[1] = -1, 0; }
SURFACES(floor_level) { return *g = *y, 0; }
/* A bounce keeps half the speed, and adds a half. */
RESET(driven_bounce) { return after[1] = .5 - y[1] / 2, 0; }

static void floquet_starts_on_a_surface(void) {
    const double kept = cos(2 * HALF_ANGLE), first = SLOPE - HALF_ANGLE, speed = sqrt(4 * sin(HALF_ANGLE) * sin(SLOPE) / (1 - kept * kept));
    double period = 0, exponents[2], phases[2];
    /* The time of a step, by the midpoint rule on the energy integral. */
    for (int k = 0; k < 100000; k++) period += 2e-5 * HALF_ANGLE / sqrt(pow(kept * speed, 2) + 2 * (cos(first) - cos(first + 2e-5 * HALF_ANGLE * (k + .5))));
    for (int number = 0; number < 12; number++) {
        const double miss = (number % 3 - 1) * 1e-11;
        const int has_direction = number / 3 % 2;
        Model walker = {2, wheel, NULL, {SLOPE + HALF_ANGLE + miss, speed}, 0, 0}, ball = {2, fall, NULL, {miss, number < 6 ? -1 : 1}, 0, 0};
        qrflow *s = hybrid(&walker, 0, BY_DIFFERENCES, 1, next_spoke, &has_direction, heel_strike);
        context("Floquet from a surface, %d", number);
        OK(qrflow_start(s, 0, walker.y0, NULL, 0) || qrflow_floquet(s, period, exponents, phases, NULL));
        AT_MOST(largest_gap(exponents, (double[]){0, 2 * log(kept) / period}, 2), 1e-7);
        qrflow_free(s);
        s = hybrid(&ball, 0, BY_DIFFERENCES, 1, floor_level, (int[]){-has_direction}, driven_bounce);
        OK(qrflow_start(s, 0, ball.y0, NULL, 0) || qrflow_floquet(s, 2, exponents, phases, NULL));
        AT_MOST(largest_gap(exponents, (double[]){0, log(.5) / 2}, 2), 1e-7);
        qrflow_free(s);
    }
}

/* The adaptive exponential neuron of Brette and Gerstner (2005), in mV, ms and pA. The parameter is its cut-off. */
FIELD(exponential_neuron) {
    return d[0] = (-30 * (y[0] + 70.6) + 60 * exp((y[0] + 50.4) / 2) - y[1] + 800) / 281, d[1] = (4 * (y[0] + 70.6) - y[1]) / 144, 0;
}
SURFACES(cut_off) { return *g = y[0] - PARAMETER, 0; }
RESET(adapt) { return after[0] = -70.6, after[1] += 80.5, 0; }

static void a_cut_off_is_reached_or_named(void) {
    double first[2];
    for (double level = -30; level <= (is_brief() ? -30 : 20); level += 5) {
        Model model = {2, exponential_neuron, NULL, {-70.6, 0}, level, 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 1, cut_off, (int[]){1}, adapt);
        double exponents[2];
        context("a cut-off at %g mV", level);
        if (qrflow_find_spectrum(s, model.y0, 1000, 20000) && level > -20) MESSAGE_HAS("lower");
        else {
            OK(qrflow_get_exponents(s, exponents, NULL));
            if (level == -30) memcpy(first, exponents, sizeof first);
            AT_MOST(larger(fabs(exponents[0]), fabs(exponents[1] - first[1])), 5e-4);
        }
        qrflow_free(s);
    }
}

static long calls_of_g;

SURFACES(counted_section) { return *g = y[2] - 27, calls_of_g++, 0; }
RESET(mirror) { return after[0] = -y[0], after[1] = -y[1], 0; }

static void a_crossing_takes_tens_of_calls(void) {
    static Network net = {.reach = 10};
    double calls[2][3];
    for (int has_reset = 0; has_reset < 2; has_reset++) {
        Model model = {3, lorenz, NULL, {10, 10, 5}, 0, 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 1, counted_section, (int[]){-1}, has_reset ? mirror : NULL);
        context("Lorenz, reset %d", has_reset);
        calls_of_g = 0;
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100));
        AT_MOST(calls_of_g / statistic(s, QRFLOW_CROSSINGS), 99);
        qrflow_free(s);
    }
    /* Apart; in step and uncoupled; and in step with kicks, so that one spike sets off all. */
    for (int kind = 0; kind < 3 && !is_brief(); kind++) {
        for (int is_large = 0; is_large < 2; is_large++) {
            net.n = is_large ? 1000 : 100, net.kick = ((double[]){-.01, 0, .01})[kind], net.calls_of_f = net.calls_of_g = net.calls_of_reset = 0;
            for (int i = 0; i < net.n; i++) net.drive[i] = 1.5, net.weight[i] = 1, net.v0[i] = kind ? .5 : fmod(.618034 * i, 1);
            qrflow *s = network_handle(&net, 2);
            context("%d neurons, kind %d", net.n, kind);
            OK(qrflow_start(s, 0, net.v0, NULL, 0) || qrflow_advance(s, 2));
            const long counts[] = {net.calls_of_f, net.calls_of_g, net.calls_of_reset};
            for (int k = 0; k < 3; k++) calls[is_large][k] = (double)counts[k] / (double)statistic(s, QRFLOW_CROSSINGS);
            AT_MOST(calls[is_large][1], 99);
            qrflow_free(s);
        }
        for (int k = 0; k < 3; k++) AT_MOST(calls[1][k], 1.1 * calls[0][k]);
    }
}

FIELD(free_flight) { return d[0] = y[2], d[1] = y[3], d[2] = d[3] = 0, 0; }
SURFACES(distance_to_disc) { return *g = hypot(y[0], y[1]) - .1, 0; }

/* A distance has a corner at the obstacle, and the steps of free flight are far longer than that is wide. */
static void a_small_obstacle_is_never_missed(void) {
    int missed = 0;
    for (int k = 0; k < (is_brief() ? 25 : 2500); k++) {
        Model model = {4, free_flight, NULL, {-3 + .1 * (k % 25), .001 * (k / 25), 1, 0}, 0, 0};
        qrflow *s = hybrid(&model, 0, BY_DIFFERENCES, 1, distance_to_disc, (int[]){-1}, NULL);
        missed += qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 10) || statistic(s, QRFLOW_CROSSINGS) != 1;
        qrflow_free(s);
    }
    context("flights at a disc");
    EQUAL(missed, 0);
}

static double coulomb_load(double t, const double *y) { return 2 * cos(.3 * t) - y[0]; }
FIELD(coulomb) { return d[0] = y[1], d[1] = y[2] == 0 ? 0 : coulomb_load(t, y) - y[2], 0; }
SURFACES(coulomb_mode_ends) { return *g = y[2] == 0 ? 1 - fabs(coulomb_load(t, y)) : y[2] * y[1], 0; }
RESET(coulomb_mode) { return after[1] = 0, after[2] = y[2] != 0 && fabs(coulomb_load(t, y)) < 1 ? 0 : sign(coulomb_load(t, y)), 0; }

/* Den Hartog's oscillator breaks away with no acceleration. The exponent is that of two plain orbits by RK4. */
static void equal_static_and_kinetic_friction(void) {
    Model model = {3, coulomb, NULL, {4.3, 1, 1}, 0, 0};
    qrflow *s = hybrid(&model, 1, BY_DIFFERENCES, 1, coulomb_mode_ends, (int[]){-1}, coulomb_mode);
    double exponents[2];
    context("Den Hartog");
    OK(qrflow_find_spectrum(s, model.y0, 200, 1000) || qrflow_get_exponents(s, exponents, NULL));
    NEAR(exponents[0], -0.075305, 1e-5);
    qrflow_free(s);
}

static double block_load(const double *y, int i) { return y[1 - i] - 2 * y[i]; }
FIELD(blocks) {
    for (int i = 0; i < 2; i++) d[i] = y[4 + i] * y[2 + i] - .05, d[2 + i] = y[4 + i] * (block_load(y, i) - .99 / (1 + 1.5 * y[2 + i]));
    return 0;
}
SURFACES(block_mode_ends) {
    for (int i = 0; i < 2; i++) g[i] = y[4 + i] == 1 ? y[2 + i] : 1 - block_load(y, i);
    return 0;
}
RESET(block_mode) { return after[2 + event] = 0, after[4 + event] = 1 - y[4 + event], 0; }

/* Two Burridge-Knopoff blocks stick one after the other. While both do, the tangent flow has rank 2. */
static void each_block_that_sticks_loses_a_column(void) {
    for (int p = 3; p <= 4; p++) {
        Model model = {6, blocks, NULL, {0}, 0, 0};
        qrflow *s = handle_for(&model, p, BY_DIFFERENCES);
        double exponents[4];
        context("two blocks, p = %d", p);
        OK(qrflow_set_modes(s, 2) || qrflow_set_events(s, 2, block_mode_ends, (int[]){-1, -1}, block_mode));
        OK(qrflow_find_spectrum(s, (double[6]){.08, -.07}, 50, 200) || qrflow_get_exponents(s, exponents, NULL));
        CHECK(isfinite(exponents[1]) && exponents[2] == -INFINITY && exponents[p - 1] == -INFINITY);
        qrflow_free(s);
    }
}

int main(void) {
    units_that_fall_into_step_keep_their_tangents();
    jumps_in_step_have_their_own_times();
    a_kick_over_the_threshold_fires();
    modes_are_never_perturbed();
    a_mode_that_is_not_declared_hides_no_surface();
    misuse_of_modes_is_refused();
    a_section_only_records();
    slip_resumes_tangentially();
    equal_static_and_kinetic_friction();
    each_block_that_sticks_loses_a_column();
    a_small_obstacle_is_never_missed();
    floquet_starts_on_a_surface();
    a_cut_off_is_reached_or_named();
    a_crossing_takes_tens_of_calls();
    return finish();
}
