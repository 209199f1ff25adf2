/* Delay equations. */
#include "models.h"

#define DELAYED(name) static int name(int n, int m, double t, const double *y, const double *past, double *d, void *user)
#define HISTORY(name) static int name(int n, double t, double *y, void *user)

DELAYED(mackey_glass) {
    const double z2 = *past * *past, z8 = z2 * z2 * z2 * z2;
    return *d = .2 * *past / (1 + z2 * z8) - .1 * *y, 0;
}
DELAYED(mackey_glass_jacobian) {
    const double z10 = pow(*past, 10);
    return d[0] = -.1, d[1] = (user ? .21 : .2) * (1 - 9 * z10) / pow(1 + z10, 2), 0;
}
HISTORY(constant) {
    for (int i = 0; i < n; i++) y[i] = .9 / (1 + i);
    return 0;
}

/* By RK4 on 100 and 150 points a delay, with exact tangents, over 1e7. */
static const double MACKEY_GLASS[2][7] = {{.00515, 0, -.03876, -.05275, -.06950, -.08579, -.10153}, {.00707, .00213, 0, -.01623, -.02434, -.03257, -.03852}};

static void mackey_glass_spectra(void) {
    for (int k = 0; k < (is_brief() ? 1 : 4); k++) {
        double exponents[7], errors[7];
        context("Mackey-Glass, number %d", k);
        OK(qrflow_delay_spectrum(1, 7, 1, (double[]){k % 2 ? 30 : 17}, mackey_glass, constant, NULL, 2e3, is_brief() ? 1e4 : 4e5, k < 2 ? 1e-5 : 1e-8, exponents, errors));
        for (int j = 0; j < 7; j++) NEAR(exponents[j], MACKEY_GLASS[k % 2][j], 4 * errors[j] + 6e-5);
        AT_MOST(errors[0], is_brief() ? 1e-3 : 2e-4);
    }
}

/* x' = -x(t - 1) in any unit of time, as the first of two variables. Other delays have no effect. */
DELAYED(lagging) {
    if (n > 1) d[1] = (y[0] - 5 * y[1]) / *(double *)user;
    return *d = -past[n * (m - 1)] / *(double *)user, 0;
}

/* The real parts of the branches of Lambert's W(-1). */
static const double LAMBERT[4] = {-.3181315052, -2.0622777296, -2.6531919740, -3.0202397082};

static void roots_of_a_linear_equation(void) {
    for (int k = 0; k < (is_brief() ? 1 : 6); k++) {
        double unit = k % 3 == 0 ? 1 : k % 3 == 1 ? 1e-9 : 86400, delays[] = {0, 1e-3 * unit, sqrt(2) * unit, unit}, exponents[8], errors[8];
        const int m = k < 3 ? 1 : 4;
        context("Lambert, number %d", k);
        OK(qrflow_delay_spectrum(k < 3 ? 1 : 2, 8, m, delays + 4 - m, lagging, constant, &unit, 200 * unit, 400 * unit, 1e-7, exponents, errors));
        for (int j = 0; j < 8; j++) NEAR(exponents[j] * unit, LAMBERT[j / 2], 1e-2);
        for (int j = 0; j < 8; j += 2) NEAR((exponents[j] + exponents[j + 1]) * unit / 2, LAMBERT[j / 2], 2e-3);
    }
}

/* The method of steps gives polynomials. */
static void the_state_and_its_history(void) {
    double unit = 1, y;
    qrflow *s;
    context("the method of steps");
    OK(qrflow_new_delay(1, 1, 1, &unit, lagging, constant, &unit, &s) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_get_state(s, &y));
    EQUAL(y, .9);
    OK(qrflow_advance(s, 3) || qrflow_interpolate(s, 3, NULL, 0, NULL, &y));
    CHECK(qrflow_time(s) >= 3 && qrflow_time(s) < 4.1);
    NEAR(y, -.9 / 6, 2e-6);
    EQUAL(qrflow_interpolate(s, 1, NULL, 0, NULL, &y), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_floquet(s, 1, &y, &y, NULL), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

static qrflow *mackey_glass_handle(double delay, void *user) {
    qrflow *s;
    OK(qrflow_new_delay(1, 3, 1, &delay, mackey_glass, constant, user, &s) || qrflow_set_delay_functions(s, mackey_glass_jacobian, NULL));
    return s;
}

static void a_pause_or_a_checkpoint_changes_nothing(void) {
    qrflow *whole = mackey_glass_handle(17, NULL), *first = mackey_glass_handle(17, NULL), *second = mackey_glass_handle(17, NULL), *other = mackey_glass_handle(30, NULL);
    double found[2][7];
    context("a checkpoint");
    OK(qrflow_start(whole, 0, NULL, NULL, 0) || qrflow_advance(whole, 3000) || qrflow_start(first, 0, NULL, NULL, 0));
    for (int t = 7; t < 300; t += 7) OK(qrflow_advance(first, t));
    OK(qrflow_save(first, "delays.checkpoint") || qrflow_load(second, "delays.checkpoint") || qrflow_advance(second, 3000));
    CHECK(qrflow_load(other, "delays.checkpoint"));
    OK(qrflow_get_exponents(whole, found[0], found[0] + 3) || qrflow_get_exponents(second, found[1], found[1] + 3));
    OK(qrflow_get_state(whole, found[0] + 6) || qrflow_get_state(second, found[1] + 6));
    CHECK(identical(found[0], found[1], sizeof found[0]));
    OK(qrflow_reset_averages(second) || qrflow_advance_until(second, is_brief() ? 1e-3 : 2e-4, 1e7) || qrflow_verify(second, NULL) || qrflow_get_exponents(second, found[0], found[1]));
    for (int j = 0; j < 3; j++) NEAR(found[0][j], MACKEY_GLASS[0][j], 5 * found[1][j] + 3e-5);
    remove("delays.checkpoint");
    qrflow_free(whole), qrflow_free(first), qrflow_free(second), qrflow_free(other);
}

DELAYED(logistic) { return *d = 200 * (4 * *past * (1 - *past) - *y), 0; }
HISTORY(swinging) { return *y = 1.5 + .9 * sin(2 * PI * t) / (2 * PI), 0; }
HISTORY(rippled) { return *y = .4 + .1 * sin(3 * t), 0; }

static void a_varying_delay(void) {
    for (int is_too_long = 0; is_too_long < 2; is_too_long++) {
        double exponent, error;
        qrflow *s;
        context("laminar chaos");
        OK(qrflow_new_delay(1, 1, 1, (double[]){is_too_long ? 1.5 : 1.65}, logistic, rippled, NULL, &s) || qrflow_set_delay_functions(s, NULL, swinging));
        OK(qrflow_set_tolerance(s, 1e-4, 1e-4));
        EQUAL(qrflow_find_spectrum(s, NULL, 30, 200), is_too_long ? QRFLOW_BAD_ARGUMENT : 0);
        if (is_too_long) MESSAGE_HAS("a varying delay");
        else if (qrflow_get_exponents(s, &exponent, &error) == 0) NEAR(exponent, .4621, .02);
        qrflow_free(s);
    }
}

/* Lang and Kobayashi's laser: the field in units of sqrt(photons/m^3), the carriers in 1/m^3, and the time in seconds. With the
   scales in `user`, all are near 1. */
DELAYED(laser) {
    const double *unit = user, x = y[0] * unit[0], z = y[1] * unit[0], carriers = y[2] * unit[1];
    const double gain = 8.4e-13 * (carriers - 1.4e24), net = (gain - 1 / 1.927e-12) / 2, threshold = 1.4e24 + 1 / (8.4e-13 * 1.927e-12);
    d[0] = unit[2] * (net * (y[0] - 3 * y[1]) + 6.2e9 * past[0]);
    d[1] = unit[2] * (net * (y[1] + 3 * y[0]) + 6.2e9 * past[1]);
    return d[2] = unit[2] * ((1.11 * threshold - carriers) / 2.04e-9 - gain * (x * x + z * z)) / unit[1], 0;
}
HISTORY(lasing) {
    const double *unit = user;
    return y[0] = 1.3e10 / unit[0], y[1] = 0, y[2] = 2.02e24 / unit[1], 0;
}

static void a_laser_in_si_units(void) {
    double units[2][3] = {{1, 1, 1}, {1e10, 1e24, 1e-9}}, exponents[2][8], errors[2][8];
    context("Lang-Kobayashi");
    for (int k = 0; k < 2; k++)
        OK(qrflow_delay_spectrum(3, 8, 1, (double[]){1.5e-9 / units[k][2]}, laser, lasing, units[k], 3e-7 / units[k][2], 4e-6 / units[k][2], 1e-6, exponents[k], errors[k]));
    int zeros = 0;
    for (int j = 0; j < 8; j++) {
        NEAR(1e-9 * exponents[0][j], exponents[1][j], 5 * hypot(1e-9 * errors[0][j], errors[1][j]));
        zeros += fabs(exponents[0][j]) < 6e6;
    }
    /* Time and the optical phase are symmetries. */
    CHECK(exponents[0][0] > 1e8 && zeros == 2);
}

DELAYED(two_rates) { return d[0] = .1 * y[0], d[1] = .05 * exp(.05) * past[1], 0; }
DELAYED(gentle) { return *d = -*(double *)user * *past, 0; }
DELAYED(driven) { return *d = cos(t) - .3 * (*past - sin(t - .1)), 0; }
HISTORY(sine) { return *y = sin(t), 0; }

static void changes_of_mesh_and_units(void) {
    double one = 1, exponent, error, y;
    qrflow *s;
    context("an orbit that grows at two rates");
    OK(qrflow_delay_spectrum(2, 1, 1, &one, two_rates, constant, NULL, 600, 2000, 1e-8, &exponent, &error));
    NEAR(exponent, .1, 1e-5);
    for (double a = .1; a > 5e-4; a /= 3.2) {
        context("a delay below the spacing, at the rate %g", a);
        OK(qrflow_delay_spectrum(1, 1, 1, &one, gentle, constant, &a, 100, 500, 1e-8, &exponent, &error));
        NEAR(exponent, -a * exp(-exponent), 4 * error + 1e-7);
    }
    context("the state just after the mesh has changed");
    OK(qrflow_new_delay(1, 1, 1, (double[]){.1}, driven, sine, NULL, &s) || qrflow_start(s, 0, NULL, NULL, 0));
    for (double t = .03; t < 30; t += .03) {
        OK(qrflow_advance(s, larger(t, qrflow_time(s))) || qrflow_interpolate(s, t, NULL, 0, NULL, &y));
        NEAR(y, sin(t), 1e-6);
    }
    OK(qrflow_set_max_step(s, 1e-3) || qrflow_advance(s, 40));
    AT_MOST(qrflow_time(s), 40.11);
    qrflow_free(s);
}

DELAYED(relay) { return *d = -sign(*past), 0; }
DELAYED(no_memory) { return *d = -*y, 0; }
DELAYED(explosive) { return *d = *y * *y + *past, 0; }
HISTORY(missing) { return *y = NAN, 0; }

static void what_cannot_be_done_is_refused(void) {
    double one = 1, exponents[3], errors[3];
    const double bad[] = {-1, NAN, INFINITY, 0};
    context("bad delays");
    for (int k = 0; k < 4; k++) {
        CHECK(qrflow_delay_spectrum(1, 1, 1, bad + k, mackey_glass, constant, NULL, 0, 100, 1e-6, exponents, errors));
        MESSAGE_HAS("delay");
    }
    CHECK(qrflow_delay_spectrum(1, 1, 1, &one, mackey_glass, missing, NULL, 0, 100, 1e-6, exponents, errors));
    MESSAGE_HAS("history");
    if (is_brief()) return;
    context("a delay too long for memory");
    EQUAL(qrflow_delay_spectrum(1, 3, 1, (double[]){1e12}, mackey_glass, constant, NULL, 0, 1e14, 1e-6, exponents, errors), QRFLOW_OUT_OF_MEMORY);
    context("a jump");
    EQUAL(qrflow_delay_spectrum(1, 1, 1, &one, relay, constant, NULL, 20, 100, 1e-6, exponents, errors), QRFLOW_STEP_TOO_SMALL);
    context("an exponent that is -infinity");
    CHECK(qrflow_delay_spectrum(1, 2, 1, &one, no_memory, constant, NULL, 20, 100, 1e-6, exponents, errors) || exponents[1] == -INFINITY);
    context("an orbit that escapes");
    CHECK(qrflow_delay_spectrum(1, 1, 1, &one, explosive, constant, NULL, 20, 100, 1e-6, exponents, errors));
    context("a wrong Jacobian");
    qrflow *s = mackey_glass_handle(17, &one);
    EQUAL(qrflow_find_spectrum(s, NULL, 200, 2000), QRFLOW_BAD_JACOBIAN);
    qrflow_free(s);
}

int main(void) {
    mackey_glass_spectra();
    roots_of_a_linear_equation();
    the_state_and_its_history();
    a_pause_or_a_checkpoint_changes_nothing();
    if (!is_brief()) changes_of_mesh_and_units(), a_varying_delay(), a_laser_in_si_units();
    what_cannot_be_done_is_refused();
    return finish();
}
