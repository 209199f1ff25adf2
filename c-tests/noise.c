/* Stochastic equations. */
#include "models.h"

FIELD(bistable) { return *d = *y - *y * *y * *y, 0; }
FIELD(doubled) { return *d = 2 * *y, 0; }
FIELD(level) { return *d = *(double *)user, 0; }

/* The mean of f'(x) in the density exp(2 F / sigma^2), for F' = f. */
static double exponent_with_additive_noise(double sigma) {
    double sums[2] = {0};
    for (double x = -5; x < 5; x += 1e-3) {
        const double density = exp((x * x - pow(x, 4) / 2) / (sigma * sigma));
        sums[0] += density, sums[1] += density * (1 - 3 * x * x);
    }
    return sums[1] / sums[0];
}

static void exact_exponents(void) {
    const double duration = is_brief() ? 50 : 3e3;
    double sigma = .8, y = 1, exponent, error;
    context("Ito");
    OK(qrflow_noisy_spectrum(1, 1, 1, bistable, doubled, NULL, 0, 1, .02, &y, 20, duration, &exponent, &error));
    NEAR(exponent, -1, 4 * error);
    AT_MOST(error, 4 / sqrt(duration));
    context("Stratonovich, where the mean of x^2 is 1");
    y = 1;
    OK(qrflow_noisy_spectrum(1, 1, 1, bistable, doubled, NULL, 1, 2, .005, &y, 20, duration, &exponent, &error));
    NEAR(exponent, -2, 4 * error);
    for (double dt = .02; dt < .3; dt *= 3.5) {
        context("additive noise, with the step %g", dt);
        OK(qrflow_noisy_spectrum(1, 1, 1, bistable, level, &sigma, 0, 3, dt, &y, 20, 100 * dt * duration, &exponent, &error));
        NEAR(exponent, exponent_with_additive_noise(sigma), 4 * error);
        AT_MOST(error, 4 / sqrt(duration) + dt * dt);
    }
}

/* Each entry of a matrix has its own noise, so the columns do not commute. By Ito, exponent j is (n - 2j)/2 (Newman, 1986). */
FIELD(nothing) {
    for (int i = 0; i < n; i++) d[i] = 0;
    return 0;
}
FIELD(each_entry) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) d[i + n * (i + n * j)] = y[j];
    return 0;
}

static void noise_that_does_not_commute(void) {
    double y[3] = {0}, exponents[3], errors[3];
    context("a Brownian matrix");
    OK(qrflow_noisy_spectrum(3, 3, 9, nothing, each_entry, NULL, 0, 4, .01, y, 5, is_brief() ? 5 : 500, exponents, errors));
    for (int j = 0; j < 3; j++) NEAR(exponents[j], .5 - j, 4 * errors[j]);
    context("the same with a state that wanders over many decades");
    for (uint64_t seed = 0; seed < (is_brief() ? 0 : 2); seed++) {
        OK(qrflow_noisy_spectrum(2, 2, 4, nothing, each_entry, NULL, 0, seed, .01, (double[]){1, 0}, 20, 1000, exponents, errors));
        for (int j = 0; j < 2; j++) NEAR(exponents[j], -j, 4 * errors[j]);
    }
}

static qrflow *noisy_handle(qrflow_field_fn drift, double *sigma, uint64_t seed, double dt) {
    qrflow *s;
    OK(qrflow_new(1, 1, sigma, &s) || qrflow_set_field(s, drift) || qrflow_set_noise(s, 1, level, 0, seed, dt));
    return s;
}

static void a_seed_is_one_path(void) {
    double sigma = .8, y0 = 1, found[4][2];
    qrflow *s[4];
    context("paths");
    for (int k = 0; k < 4; k++) s[k] = noisy_handle(bistable, &sigma, k == 3 ? 8 : 7, .01);
    for (int k = 0; k < 4; k++) OK(qrflow_start(s[k], 0, &y0, NULL, 0));
    OK(qrflow_advance(s[1], 3.33) || qrflow_save(s[1], "noise.checkpoint") || qrflow_load(s[2], "noise.checkpoint"));
    for (int k = 0; k < 4; k++) OK(qrflow_advance(s[k], 20) || qrflow_get_state(s[k], found[k]) || qrflow_get_exponents(s[k], found[k] + 1, NULL));
    CHECK(identical(found[0], found[1], sizeof *found) && identical(found[0], found[2], sizeof *found) && found[0][0] != found[3][0]);
    remove("noise.checkpoint");
    for (int k = 0; k < 4; k++) qrflow_free(s[k]);
}

FIELD(quadratic) { return *d = *y * *y + .1, 0; }
FIELD(leaky) { return *d = 21 - *y, 0; }
SURFACES(at_peak) { return *g = *y - 20, 0; }
RESET(to_rest) { return *after = -5, 0; }

static void resets(void) {
    for (int is_leaky = is_brief(); is_leaky < 2; is_leaky++) {
        double sigma = is_leaky ? 1 : .1, y0 = 0, exponent, error;
        qrflow *s = noisy_handle(is_leaky ? leaky : quadratic, &sigma, 5, .01);
        context("a neuron, leaky %d", is_leaky);
        OK(qrflow_set_events(s, 1, at_peak, (int[]){1}, to_rest));
        EQUAL(qrflow_find_spectrum(s, &y0, 100, 2e4), is_leaky ? QRFLOW_SLIDING : 0);
        /* That is from the Fokker-Planck density. */
        if (!is_leaky && qrflow_get_exponents(s, &exponent, &error) == 0) {
            NEAR(exponent, -.025, 4 * error + 5e-4);
            AT_MOST(error, 3e-3);
        }
        qrflow_free(s);
    }
}

FIELD(friction) { return *d = -*y - sign(*y), 0; }

static void a_jump_of_the_drift_is_refused(void) {
    double sigma = 1, y = 1, exponent, error;
    context("dry friction");
    EQUAL(qrflow_noisy_spectrum(1, 1, 1, friction, level, &sigma, 0, 1, .01, &y, 0, 100, &exponent, &error), QRFLOW_SLIDING);
    MESSAGE_HAS("jump of the drift");
}

static void bad_arguments(void) {
    double sigma = NAN, y = 1, exponent, error;
    context("bad arguments");
    CHECK(qrflow_noisy_spectrum(1, 1, 1, bistable, doubled, NULL, 0, 1, 0, &y, 0, 10, &exponent, &error));
    MESSAGE_HAS("dt");
    CHECK(qrflow_noisy_spectrum(1, 1, 0, bistable, doubled, NULL, 0, 1, .1, &y, 0, 10, &exponent, &error));
    CHECK(qrflow_noisy_spectrum(1, 1, 1, bistable, NULL, NULL, 0, 1, .1, &y, 0, 10, &exponent, &error));
    EQUAL(qrflow_noisy_spectrum(1, 1, 1, bistable, level, &sigma, 0, 1, .1, &y, 0, 10, &exponent, &error), QRFLOW_NOT_FINITE);
    EQUAL(y, 1);
    sigma = 1;
    qrflow *s = noisy_handle(bistable, &sigma, 1, .1);
    OK(qrflow_start(s, 0, &y, NULL, 0) || qrflow_set_events(s, 1, at_peak, NULL, NULL));
    EQUAL(qrflow_start(s, 0, &y, NULL, 0), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_clear_system(s));
    EQUAL(qrflow_get_q(s, &y, 1), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

int main(void) {
    exact_exponents();
    noise_that_does_not_commute();
    a_seed_is_one_path();
    resets();
    a_jump_of_the_drift_is_refused();
    bad_arguments();
    return finish();
}
