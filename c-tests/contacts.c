/* Switches and contacts, with their surfaces declared and not. */
#include "models.h"

static Found run(Model *model, int jacobian, int m, qrflow_event_fn g, double transient, double duration, int64_t counts[2]) {
    qrflow *s = handle_for(model, model->n, jacobian);
    Found found = {0};
    OK(qrflow_set_events(s, m, g, NULL, NULL));
    found.status = qrflow_find_spectrum(s, model->y0, transient, duration);
    if (!found.status) OK(qrflow_get_exponents(s, found.exponents, found.errors));
    counts[0] = statistic(s, QRFLOW_STEPS) + statistic(s, QRFLOW_REJECTIONS), counts[1] = statistic(s, QRFLOW_CROSSINGS);
    found.t = qrflow_time(s);
    qrflow_free(s);
    return found;
}

/* Each way in which a row is run: whether its surface is declared, and whether it has a Jacobian. */
#define EACH_WAY(name, first) \
    for (int way = first, declared, jacobian; declared = way / 2, jacobian = way % 2 ? BY_MATRIX : BY_DIFFERENCES, \
             context("%s, declared %d, Jacobian %d", name, declared, way % 2), way < 4; way++)

static int64_t counts[2];

SURFACES(at_zero) { return *g = *y, 0; }

FIELD(two_relays) {
    for (int i = 0; i < 4; i += 2) d[i] = y[i + 1], d[i + 1] = -sign(y[i]) + .5 * (1 - y[i] * y[i]) * y[i + 1] + .3 * (y[3 - i] - y[i + 1]);
    return 0;
}
JACOBIAN(two_relays_jacobian) {
    for (int i = 0; i < 4; i += 2) a[5 * i + 4] = 1, a[5 * i + 1] = -y[i] * y[i + 1], a[5 * i + 5] = .2 - .5 * y[i] * y[i], a[i + 1 + 4 * (3 - i)] = .3;
    return 0;
}
SURFACES(both_at_zero) { return g[0] = y[0], g[1] = y[2], 0; }

static void two_relays_in_step_have_a_delay_each(void) {
    Model model = {4, two_relays, two_relays_jacobian, {1, .5, .3, .8}, 0, 0};
    /* Rounding decides which of the two switches first. */
    for (int start = 0; start < (is_brief() ? 1 : 8); start++) {
        model.y0[1] = .5 + .01 * start;
        EACH_WAY("two relays", 0) {
            const Found found = run(&model, jacobian, 2 * declared, both_at_zero, 200, 2000, counts);
            OK(found.status);
            AT_MOST(largest_gap(found.exponents, (double[]){0, -.426, -.680, -.854}, 4), 1e-3);
        }
    }
}

static double ramp_gap(double t, const double *y) { return 8.4 * (y[0] - 11.3) - 3.8 - 4.4 * (t / 4e-4 - floor(t / 4e-4)); }
FIELD(buck) { return d[0] = (y[1] - y[0] / 22) / 47e-6, d[1] = (33 * (ramp_gap(t, y) < 0) - y[0]) / .02, 0; }
JACOBIAN(buck_jacobian) { return a[0] = -1 / (22 * 47e-6), a[2] = 1 / 47e-6, a[1] = -1 / .02, 0; }
SURFACES(on_ramp) { return *g = ramp_gap(t, y), 0; }

static void a_buck_converter_crosses_its_ramp(void) {
    Model model = {2, buck, buck_jacobian, {12, .6}, 0, 0};
    EACH_WAY("buck", 0) {
        const Found found = run(&model, jacobian, declared, on_ramp, 0, 2, counts);
        OK(found.status);
        NEAR(found.exponents[0], 1200, 100);
        NEAR(found.exponents[0] + found.exponents[1], -1 / (22 * 47e-6), 1e-2);
        AT_MOST(counts[0], 20 * counts[1]);
    }
}

FIELD(buck_at) { return d[0] = (y[1] - y[0] / 22) / 47e-6, d[1] = (PARAMETER * (ramp_gap(t, y) < 0) - y[0]) / .02, 0; }

/* Its chaotic orbits graze the ramp, for times of any length. */
static void grazes_by_chance_are_no_pulses(void) {
    for (int k = 0; k < 60; k++) {
        Model model = {2, buck_at, buck_jacobian, {12, .6}, 32.5 + 2.5 * fmod(.618034 * k, 1), 0};
        qrflow *s = handle_for(&model, 2, BY_MATRIX);
        context("a converter at %g V", model.c);
        if (k % 4) OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, .1) || qrflow_verify(s, NULL));
        else OK(qrflow_find_spectrum(s, model.y0, .05, .5));
        qrflow_free(s);
    }
}

FIELD(chase) { return d[0] = y[1], d[1] = -sign(y[0] - t), 0; }
JACOBIAN(free_flight) { return a[2] = 1, 0; }
SURFACES(at_target) { return *g = *y - t, 0; }

static void margins_follow_the_speed_across_the_surface(void) {
    Model model = {2, chase, free_flight, {0, 1.1}, 0, 0};
    EACH_WAY("a moving surface", 0) {
        qrflow *s = handle_for(&model, 1, jacobian);
        double log_r;
        /* Shear magnifies each error by the square of the 320 crossings. */
        OK(qrflow_set_tolerance(s, 1e-10, 1e-10));
        OK(qrflow_set_events(s, declared, at_target, NULL, NULL) || qrflow_start(s, 0, model.y0, (double[]){0, 1}, 2));
        OK(qrflow_advance(s, 64.1) || qrflow_get_log_r(s, &log_r));
        NEAR(log_r, 6.46303, 1e-4);
        qrflow_free(s);
    }
}

FIELD(stiff_floor) { return d[0] = y[1], d[1] = -1 - PARAMETER * smaller(y[0], 0), 0; }
JACOBIAN(stiff_floor_jacobian) { return a[2] = 1, a[1] = y[0] < 0 ? -PARAMETER : 0, 0; }

/* Shear makes a tangent grow as t, which adds ln(1000)/1000. */
static void a_stiff_floor_is_no_chaos(void) {
    for (double k = 1e5; k < 2e9; k *= 10) EACH_WAY("a floor", 0) {
        Model model = {2, stiff_floor, stiff_floor_jacobian, {1, 0}, k, 0};
        context("a floor of %g, way %d", k, way);
        const Found found = run(&model, jacobian, declared, at_zero, 0, 1000, counts);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){0, 0}, 2), .01);
        AT_MOST(counts[0], 354 * 200);
    }
}

FIELD(hertz_wall) { return d[0] = y[1], d[1] = cos(2 * t) - y[0] - .1 * y[1] + PARAMETER * pow(larger(-y[0], 0), 1.5) * (1 - .3 * y[1]), 0; }
JACOBIAN(hertz_wall_jacobian) {
    const double root = sqrt(larger(-y[0], 0));
    return a[2] = 1, a[1] = -1 - 1.5 * PARAMETER * root * (1 - .3 * y[1]), a[3] = -.1 - .3 * PARAMETER * pow(root, 3), 0;
}

/* Where a ball that is dropped from the height h is after two bounces, at t = 6. */
static double after_two_bounces(double k, double h, int variable) {
    const double v = sqrt(2 * h), since_top = 6 - 2 * (2 * v + (PI + 2 * atan(1 / (sqrt(k) * v))) / sqrt(k));
    return variable ? -since_top : h - since_top * since_top / 2;
}

static void differences_do_not_soften_a_contact(void) {
    for (double k = 1e5; k < 2e10; k *= 10) {
        Model floor = {2, stiff_floor, NULL, {1, 0}, k, 0}, wall = {2, hertz_wall, hertz_wall_jacobian, {1, 0}, k / 10, 0};
        qrflow *s = handle_for(&floor, 1, BY_DIFFERENCES);
        double log_r, tangent[2];
        context("a contact of %g with no Jacobian", k);
        OK(qrflow_start(s, 0, floor.y0, (double[]){1, 0}, 2) || qrflow_advance(s, 6) || qrflow_get_log_r(s, &log_r));
        for (int i = 0; i < 2; i++) tangent[i] = (after_two_bounces(k, 1 + 1e-6, i) - after_two_bounces(k, 1 - 1e-6, i)) / 2e-6;
        NEAR(log_r, log(hypot(tangent[0], tangent[1])), 2e-4);
        qrflow_free(s);
        const Found given = run(&wall, BY_MATRIX, 0, NULL, 0, 25, counts);
        const int64_t attempts = counts[0];
        const Found differenced = run(&wall, BY_DIFFERENCES, 0, NULL, 0, 25, counts);
        OK(given.status || differenced.status);
        AT_MOST(largest_gap(given.exponents, differenced.exponents, 2), 1e-4);
        AT_MOST(counts[0], 3 * attempts);
    }
}

FIELD(wall) { return d[0] = y[1], d[1] = cos(2.8 * t) - y[0] - (y[0] < 0 ? PARAMETER * y[0] + .14 * sqrt(PARAMETER) * y[1] : 0), 0; }
JACOBIAN(wall_jacobian) { return a[2] = 1, a[1] = -1 - (y[0] < 0) * PARAMETER, a[3] = -.14 * (y[0] < 0) * sqrt(PARAMETER), 0; }

static void a_contact_is_no_pulse(void) {
    EACH_WAY("a wall", 0) for (double k = 1e4; k < 2e10; k *= 100) {
        Model model = {2, wall, wall_jacobian, {.1, 0}, k, 0};
        context("a wall of %g, way %d", k, way);
        OK(run(&model, jacobian, declared, at_zero, 0, 50, counts).status);
        NEAR(counts[1], 46, 2);
        AT_MOST(counts[0], 200 * log(k));
    }
}

static const double GAP = 3.242133;
FIELD(soft_stop) { return d[0] = y[1], d[1] = cos(.8628833 * t) - .2 * y[1] - y[0] - (y[0] > GAP ? .08532842 + 9.879196 * (y[0] - GAP) : 0), 0; }
JACOBIAN(soft_stop_jacobian) { return a[2] = 1, a[3] = -.2, a[1] = -1 - 9.879196 * (y[0] > GAP), 0; }
SURFACES(at_stop) { return *g = *y - GAP, 0; }

static void brief_contacts_are_not_stepped_over(void) {
    Model model = {2, soft_stop, soft_stop_jacobian, {.5, .5}, 0, 0};
    EACH_WAY("a soft stop", 0) {
        const Found found = run(&model, jacobian, declared, at_stop, 300, 3000, counts);
        OK(found.status);
        NEAR(found.exponents[0], -.0211, 1e-3);
    }
}

FIELD(loop) { return d[0] = y[1] - y[0], d[1] = y[2] - y[1], d[2] = 301 - 5 * tanh((y[0] - 300) / 2e-7) - y[2], 0; }
JACOBIAN(loop_jacobian) { return a[0] = a[4] = a[8] = -1, a[3] = a[7] = 1, a[2] = -5 / 2e-7 / pow(cosh(smaller(fabs(y[0] - 300) / 2e-7, 300)), 2), 0; }
SURFACES(in_layer) { return *g = *y - 300, 0; }

static void a_layer_far_from_the_origin_is_no_jump(void) {
    Model model = {3, loop, loop_jacobian, {300.5, 300.3, 300.2}, 0, 0};
    EACH_WAY("a layer", 1) {
        if (jacobian != BY_MATRIX) continue;
        const Found found = run(&model, jacobian, declared, in_layer, 50, 1000, counts);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){0, -.5203, -2.48}, 3), 5e-3);
        AT_MOST(counts[0], 600 * 500);
    }
}

int main(void) {
    margins_follow_the_speed_across_the_surface();
    a_contact_is_no_pulse();
    if (is_brief()) return finish();
    two_relays_in_step_have_a_delay_each();
    a_buck_converter_crosses_its_ramp();
    grazes_by_chance_are_no_pulses();
    a_stiff_floor_is_no_chaos();
    differences_do_not_soften_a_contact();
    brief_contacts_are_not_stepped_over();
    a_layer_far_from_the_origin_is_no_jump();
    return finish();
}
