/* Events and jumps where the sizes of the variables, or of time, are far from 1. */
#include "models.h"

/* log R at the end of a run from the identity. `unit` is that of the first variable. */
static int64_t log_r_of(qrflow *s, const Model *model, double unit, double from, double to, double *log_r) {
    OK(qrflow_set_state_tolerances(s, (double[]){1e-8 * unit, 1e-8}));
    OK(qrflow_start(s, from, model->y0, (double[]){1, 0, 0, 1}, 2) || qrflow_advance(s, to) || qrflow_get_log_r(s, log_r));
    const int64_t crossings = statistic(s, QRFLOW_CROSSINGS);
    qrflow_free(s);
    return crossings;
}

static qrflow *with_event(Model *model, int jacobian, int m, qrflow_event_fn g, qrflow_reset_fn reset) {
    qrflow *s = handle_for(model, model->n, jacobian);
    OK(qrflow_set_events(s, m, g, NULL, reset));
    return s;
}

FIELD(decay) { return *d = -PARAMETER * *y, 0; }
FIELD(rest) { return d[0] = d[1] = 0; }
JACOBIAN(flat) { return 0; }
SURFACES(whole_times) { return *g = sin(PI * t), 0; }
RESET(add_one) { return ++*after, 0; }
RESET(kick) { return after[1] += 2 * sin(y[0]), 0; }

static void a_reset_is_differenced_on_its_own_scale(void) {
    double log_r[2];
    for (double rate = 10; rate < 50; rate += 10) {
        Model model = {1, decay, NULL, {1}, rate, 0};
        context("a kick after a decay at the rate %g", rate);
        log_r_of(with_event(&model, BY_DIFFERENCES, 1, whole_times, add_one), &model, 1, .5, 10.5, log_r);
        NEAR(log_r[0], -10 * rate, 1e-4);
    }
    for (double turns = 1; turns < 2e7; turns *= 10) {
        Model model = {2, rest, flat, {1 + 2 * PI * turns, 0}, 0, 0};
        context("a kick after %g turns", turns);
        log_r_of(with_event(&model, BY_MATRIX, 1, whole_times, kick), &model, 1, .5, 1.5, log_r);
        NEAR(log_r[0], log(hypot(1, 2 * cos(1))), 1e-5);
    }
}

FIELD(fall) { return d[0] = PARAMETER * y[1], d[1] = -1, 0; }
JACOBIAN(fall_jacobian) { return a[2] = PARAMETER, 0; }
FIELD(relay) { return d[0] = y[1], d[1] = (.5 * cos(t / PARAMETER) - sign(y[0]) - .1 * y[1]) / PARAMETER, 0; }
FIELD(stairs) { return *d = 1.5 + sign(sin(3 * *y / PARAMETER)), 0; }
SURFACES(at_zero) { return *g = *y, 0; }
SURFACES(on_a_stair) { return *g = sin(3 * *y / PARAMETER), 0; }
RESET(bounce) { return after[1] = -y[1], 0; }

static void units_change_no_determinant(void) {
    for (double unit = 1; unit > 1e-13; unit /= 100) {
        Model ball = {2, fall, fall_jacobian, {unit, 0}, unit, 0}, swing = {2, relay, NULL, {unit, 0}, unit, 0},
              climb = {1, stairs, flat, {.2 * unit}, unit, 0};
        double log_r[2];
        context("the unit %g", unit);
        EQUAL(log_r_of(with_event(&ball, BY_MATRIX, 1, at_zero, bounce), &ball, unit, 0, 28, log_r), 10);
        NEAR(log_r[0] + log_r[1], 0, 1e-5);
        qrflow *s = with_event(&swing, BY_DIFFERENCES, 1, at_zero, NULL);
        OK(qrflow_set_fixed_step(s, .05 * unit));
        log_r_of(s, &swing, unit, 0, 12 * unit, log_r);
        NEAR(log_r[0] + log_r[1], -1.2, 1e-5);
        /* The tangent of a scalar equation is f at the end over f at the start. */
        for (int is_declared = 0; is_declared < 2; is_declared++) {
            EQUAL(log_r_of(with_event(&climb, BY_MATRIX, is_declared, on_a_stair, NULL), &climb, unit, 0, 6 * unit, log_r), 5);
            NEAR(log_r[0], log(.2), 1e-6);
        }
    }
}

FIELD(paused) { return *d = t < 2.5 || t > 1e4, 0; }
FIELD(slowing) { return d[0] = y[0] < 1 ? 1 : 1e-4, d[1] = 0; }
FIELD(sink) { return *d = -1, 0; }
SURFACES(at_one) { return *g = *y - 1, 0; }
SURFACES(at_one_and_just_after) { return g[0] = y[0] - 1, g[1] = t - (1 + 1e-11), 0; }
SURFACES(root_level) { return *g = sqrt(*y) - .1, 0; }
RESET(restart) { return *after = PARAMETER, 0; }
RESET(count_second) { return after[1] += event, 0; }

static void no_event_is_lost_or_refused(void) {
    Model neuron = {1, paused, flat, {0}, 0, 0}, clock = {2, slowing, flat, {0, 0}, 0, 0}, well = {1, sink, flat, {1}, 1, 0};
    double log_r[2], y[2];
    context("steady spikes after a long pause, whose two ends count too");
    EQUAL(log_r_of(with_event(&neuron, BY_MATRIX, 1, at_one, restart), &neuron, 1, 0, 11000.25, log_r), 1002 + 2);
    context("g is not defined beyond the event");
    EQUAL(log_r_of(with_event(&well, BY_MATRIX, 1, root_level, restart), &well, 1, 0, 10, log_r), 10);
    context("an event while the orbit leaves another surface");
    qrflow *s = with_event(&clock, BY_MATRIX, 2, at_one_and_just_after, count_second);
    OK(qrflow_start(s, 0, clock.y0, NULL, 0) || qrflow_advance(s, 2) || qrflow_get_state(s, y));
    EQUAL(y[1], 1);
    qrflow_free(s);
}

int main(void) {
    a_reset_is_differenced_on_its_own_scale();
    units_change_no_determinant();
    no_event_is_lost_or_refused();
    return finish();
}
