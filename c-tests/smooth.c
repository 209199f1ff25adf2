/* A model that promises to be smooth is not searched for jumps and pulses, and is still verified. */
#include "models.h"

/* Its exponent is -1. The Jacobian is right if the parameter is 1. */
FIELD(forced) { return d[0] = cos(t) - y[0], 0; }
JACOBIAN(forced_jacobian) { return a[0] = -PARAMETER, 0; }

/* Arnold's cat map without its wrap has the exponents +-2 log of the golden ratio. Its origin is at rest. */
FIELD(cat) { return d[0] = 2 * y[0] + y[1], d[1] = y[0] + y[1], 0; }

/* The state runs down at unit speed below 1, and twice as fast above. From 2 it has the factor 1/2 at t = 1/2. */
FIELD(two_speeds) { return d[0] = y[0] > 1 ? -2 : -1, 0; }
SURFACES(at_one) { return g[0] = y[0] - 1, 0; }

static long calls_of_spectrum(Model model, int p, int is_map, int smooth, double leading) {
    double exponents[2];
    qrflow *s = handle_for(&model, p, BY_DIFFERENCES);
    if (is_map) OK(qrflow_set_map(s, counted, 1));
    OK(qrflow_set_smooth(s, 1) || qrflow_set_smooth(s, smooth));
    OK(qrflow_find_spectrum(s, model.y0, 20, is_map ? 1e5 : 10) || qrflow_get_exponents(s, exponents, NULL));
    AT_MOST(fabs(exponents[0] - leading), 1e-6);
    qrflow_free(s);
    return model.calls;
}

static void the_promise_saves_calls_and_can_be_withdrawn(void) {
    const Model flow = {1, forced, NULL, {1}, 1, 0}, map = {2, cat, NULL, {0, 0}, 0, 0};
    const double growth = 2 * log((1 + sqrt(5)) / 2);
    context("a flow");
    AT_MOST(calls_of_spectrum(flow, 1, 0, 7, -1), calls_of_spectrum(flow, 1, 0, 0, -1) / 2);
    context("a map");
    if (!is_brief()) AT_MOST(calls_of_spectrum(map, 1, 1, 1, growth), .9 * calls_of_spectrum(map, 1, 1, 0, growth));
    EQUAL(qrflow_set_smooth(NULL, 1), QRFLOW_BAD_ARGUMENT);
}

static void a_wrong_jacobian_is_still_reported(void) {
    Model model = {1, forced, forced_jacobian, {1}, 2, 0};
    qrflow *s = handle_for(&model, 1, BY_MATRIX);
    context("a wrong Jacobian");
    OK(qrflow_set_smooth(s, 1));
    EQUAL(qrflow_find_spectrum(s, model.y0, 0, 10), QRFLOW_BAD_JACOBIAN);
    qrflow_free(s);
}

static void only_declared_surfaces_are_crossed(void) {
    for (int is_declared = 0; is_declared < 2; is_declared++) {
        Model model = {1, two_speeds, NULL, {2}, 0, 0};
        double log_r;
        qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
        context("a switch, declared: %d", is_declared);
        if (is_declared) OK(qrflow_set_events(s, 1, at_one, (int[]){-1}, NULL));
        OK(qrflow_set_smooth(s, 1) || qrflow_start(s, 0, model.y0, (double[]){1}, 1));
        const int status = qrflow_advance(s, 1);
        EQUAL(statistic(s, QRFLOW_CROSSINGS), is_declared);
        if (is_declared) OK(status || qrflow_get_log_r(s, &log_r));
        if (is_declared) AT_MOST(fabs(log_r - log(.5)), 1e-6);
        qrflow_free(s);
    }
}

/* Its origin has the multiplier 1/2, and a plain quotient there is off by the square of its increment. */
FIELD(cubic) { return d[0] = .5 * y[0] + y[0] * y[0] * y[0], 0; }

static void floquet_errors_cover_those_of_plain_quotients(void) {
    Model model = {1, cubic, NULL, {0}, 0, 0};
    double exponent, phase, error;
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    context("a fixed point");
    OK(qrflow_set_map(s, counted, 1) || qrflow_set_smooth(s, 1) || qrflow_set_tolerance(s, 1e-12, 1e-12));
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_floquet(s, 1, &exponent, &phase, &error));
    AT_MOST(fabs(exponent - log(.5)), error);
    qrflow_free(s);
}

int main(void) {
    the_promise_saves_calls_and_can_be_withdrawn();
    a_wrong_jacobian_is_still_reported();
    only_declared_surfaces_are_crossed();
    floquet_errors_cover_those_of_plain_quotients();
    return finish();
}
