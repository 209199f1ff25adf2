/* What a run makes of the first pulse that it meets. */
#include "models.h"

/* Van der Pol's oscillator, whose gain is 0 for the time `c`, once. */
FIELD(glitching) { return d[0] = y[1], d[1] = !(t >= 10 && t < 10 + PARAMETER) * (1 - y[0] * y[0]) * y[1] - y[0], 0; }

static void a_glitch_does_not_slow_the_run(void) {
    Model clean = {2, glitching, NULL, {2, 0}, 0, 0}, model = clean;
    const Found expected = one_call(&clean, 2, BY_DIFFERENCES, 10, 1000, 1e-8);
    for (model.c = 1e-8; model.c < 1e-3; model.c *= 100) {
        context("a glitch of %g", model.c);
        /* The transient ends on it, so the steps meet it. */
        const Found found = one_call(&model, 2, BY_DIFFERENCES, 10, 1000, 1e-8);
        OK(found.status);
        NEAR(found.exponents[1], expected.exponents[1], 1e-5);
        AT_MOST(model.calls, 1.2 * clean.calls);
    }
}

/* A stimulus of 0.5 in every 1000, from the time `c` on, takes 1 from log R. The second variable may be the clock. */
FIELD(paced) {
    const double time = n > 1 ? y[1] : t;
    d[0] = 1 - (.01 + 2 * (time >= PARAMETER && fmod(time, 1000) < .5)) * y[0];
    if (n > 1) d[1] = 1;
    return 0;
}

/* The call that ends within the fifth stimulus makes the steps meet that one. */
static int verdict_on_beats(int n, double first) {
    Model model = {n, paced, NULL, {100, 0}, first, 0};
    qrflow *s = handle_for(&model, n, BY_DIFFERENCES);
    double exponents[2];
    context("n = %d, paced from %g", n, first);
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100) || qrflow_reset_averages(s));
    OK(qrflow_advance(s, 5000.25) || qrflow_advance(s, 15500) || qrflow_get_exponents(s, exponents, NULL));
    const int status = qrflow_verify(s, NULL);
    if (!status) NEAR(exponents[n - 1], -.01 - 11. / 15400, 1e-6);
    qrflow_free(s);
    return status;
}

static void verification_knows_of_missed_beats(void) {
    for (int n = 1; n <= 2; n++) {
        EQUAL(verdict_on_beats(n, 1000), QRFLOW_UNVERIFIED);
        MESSAGE_HAS("may have missed earlier ones");
    }
    /* None is missed if the pacing starts late. */
    OK(verdict_on_beats(1, 5000));
}

int main(void) {
    if (!is_brief()) a_glitch_does_not_slow_the_run();
    verification_knows_of_missed_beats();
    return finish();
}
