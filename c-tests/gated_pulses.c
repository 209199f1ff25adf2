/* Pulses that the state triggers, which no scan in time alone can find. */
#include "models.h"

/* A harmonic oscillator makes a third variable decay faster once a turn. The Jacobian is triangular, so that variable's
   exponent is -0.1 less the mean of the pulse: a Gaussian of the area 0.6 / pi, or a rectangle of the area 0.4 pi. */
static double pulse_at(double u, double v, double width) {
    if (u <= 0) return 0;
    return width > 0 ? .6 / PI * exp(-pow(asin(smaller(1, fabs(v))) / width, 2)) / (width * sqrt(PI)) : fabs(v) < sin(-width) ? .2 * PI / -width : 0;
}
static double exponent_for(double width) { return -.1 - (width > 0 ? .3 / (PI * PI) : .2); }
FIELD(gated) { return d[0] = -y[1], d[1] = y[0], d[2] = .1 - (.1 + pulse_at(y[0], y[1], PARAMETER)) * y[2], 0; }

static int members(int n, int m, const double *t, const double *y, const double *width, double *d, void *user) {
    for (int l = 0; l < m; l++) d[l] = -y[l + m], d[l + m] = y[l], d[l + 2 * m] = .1 - (.1 + pulse_at(y[l], y[l + m], width[l])) * y[l + 2 * m];
    return 0;
}

enum { PHASES = 12 };
static const double WIDTHS[] = {.004, .012, -.004, -.012};

/* From some phases the steps lock to the period, and no stage ever meets a pulse. */
static void every_phase_gives_the_same_spectrum(void) {
    for (int k = 0; k < (is_brief() ? 1 : COUNT(WIDTHS)); k++) {
        const int count = is_brief() ? 1 : PHASES;
        const double turns = is_brief() ? 10 : 50;
        double y[3 * PHASES], widths[PHASES], exponents[3 * PHASES];
        int statuses[PHASES];
        for (int phase = 0; phase < count; phase++) {
            Model model = {3, gated, NULL, {cos(.5 + .4 * phase), sin(.5 + .4 * phase), 1}, widths[phase] = WIDTHS[k], 0};
            memcpy(y + 3 * phase, model.y0, 3 * sizeof *y);
            context("width %g, phase %d, alone", WIDTHS[k], phase);
            const Found found = one_call(&model, 3, BY_DIFFERENCES, 20 * PI, 2 * PI * turns, 1e-8);
            OK(found.status);
            NEAR(found.exponents[0] + found.exponents[1] + found.exponents[2], exponent_for(WIDTHS[k]), 1e-4);
        }
        OK(qrflow_ensemble(3, 3, count, 1, members, NULL, NULL, 0, widths, y, 20 * PI, 2 * PI * turns, 1e-8, exponents, NULL, statuses));
        for (int phase = 0; phase < count; phase++) {
            context("width %g, phase %d, in an ensemble", WIDTHS[k], phase);
            OK(statuses[phase]);
            NEAR(exponents[3 * phase] + exponents[3 * phase + 1] + exponents[3 * phase + 2], exponent_for(WIDTHS[k]), 1e-4);
        }
    }
}

/* Stages meet most of these pulses, and so few are missed that a scan of the steps alone would not find one. */
static void a_pulse_that_is_seldom_missed_is_not_lost(void) {
    for (int phase = 0; phase < 3 * PHASES; phase++) {
        const double width = phase % 2 ? .014 : .016, angle = .5 + .15 * phase;
        context("seldom missed, phase %d", phase);
        const Found found = one_call(&(Model){3, gated, NULL, {cos(angle), sin(angle), 1}, width, 0}, 3, BY_DIFFERENCES, 20 * PI, 100 * PI, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0] + found.exponents[1] + found.exponents[2], exponent_for(width), 1e-5);
    }
}

/* With no transient, every pulse counts. */
static void those_before_the_first_that_is_met_are_not_lost(void) {
    for (int phase = 0; phase < PHASES; phase++) {
        context("no transient, phase %d", phase);
        const Found found = one_call(&(Model){3, gated, NULL, {cos(.5 + .4 * phase), sin(.5 + .4 * phase), 1}, -.01, 0}, 3, BY_DIFFERENCES, 0, 400 * PI, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0] + found.exponents[1] + found.exponents[2], exponent_for(-.01), 1e-5);
    }
}

static void a_handle_is_told_of_them(void) {
    Model model = {3, gated, NULL, {cos(.5), sin(.5), 1}, .004, 0};
    qrflow *s = handle_for(&model, 3, BY_DIFFERENCES);
    context("a handle");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100));
    EQUAL(qrflow_verify(s, NULL), QRFLOW_UNVERIFIED);
    MESSAGE_HAS("pulse of width");
    OK(qrflow_set_max_step(s, .02) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 100) || qrflow_verify(s, NULL));
    context("fixed steps that keep time with the turns");
    OK(qrflow_set_max_step(s, INFINITY) || qrflow_set_fixed_step(s, PI / 6));
    EQUAL(qrflow_find_spectrum(s, (double[]){cos(.24), -sin(.24), 1}, 0, 200 * PI), QRFLOW_UNVERIFIED);
    MESSAGE_HAS("pulse of width");
    qrflow_free(s);
}

/* A phase that slows to a tenth in a zone of this width. Its tangent is f(y) / f(y0), and the exponent over whole turns is 0. */
FIELD(slowed) { return *d = *y - floor(*y) < PARAMETER ? .1 : 1, 0; }

static void a_slow_zone_leaves_no_growth(void) {
    Model model = {1, slowed, NULL, {.1}, .004, 0};
    context("a slow zone");
    const Found found = one_call(&model, 1, BY_DIFFERENCES, 10, 400.5 * (1 + 9 * model.c), 1e-8);
    OK(found.status);
    AT_MOST(fabs(found.exponents[0]), log(10) / 400 + 1e-6);
}

int main(void) {
    every_phase_gives_the_same_spectrum();
    if (is_brief()) return finish();
    a_pulse_that_is_seldom_missed_is_not_lost();
    those_before_the_first_that_is_met_are_not_lost();
    a_handle_is_told_of_them();
    a_slow_zone_leaves_no_growth();
    return finish();
}
