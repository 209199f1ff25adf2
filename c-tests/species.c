/* Species that fall far below their first sizes, where the model clips them or bends on their new scale. */
#include "models.h"

enum { BUDGET = 10000000 };
#define SPENT (((Model *)user)->calls > BUDGET)

/* A forced resident, whose mean is 1/2, and two species that it consumes. Once these are rare the Jacobian is triangular, and
   its diagonal has the means -2, -c - 1/2 and -c - 1. With `swing`, the first of them also dies out and recovers in turns. */
static int community(double t, const double *y, double *d, double c, double swing) {
    const double u = larger(y[0], 0), v = larger(y[1], 0), w = larger(y[2], 0);
    return d[0] = 1 + .3 * sin(t) - 2 * u - u * (v + w), d[1] = -v * (u + c + swing * sin(t / 4)), d[2] = -w * (2 * u + c), 0;
}
static int community_matrix(double t, const double *y, double *a, double c, double swing) {
    a[0] = -2 - y[1] - y[2], a[3] = a[6] = -y[0], a[1] = -y[1], a[4] = -y[0] - c - swing * sin(t / 4);
    return a[2] = -2 * y[2], a[8] = -2 * y[0] - c, 0;
}
FIELD(dying) { return community(t, y, d, PARAMETER, 0) || SPENT; }
JACOBIAN(dying_jacobian) { return community_matrix(t, y, a, PARAMETER, 0); }
FIELD(seasonal) { return community(t, y, d, PARAMETER, 3) || SPENT; }
JACOBIAN(seasonal_jacobian) { return community_matrix(t, y, a, PARAMETER, 3); }

static void a_clipped_species_has_the_exponent_of_its_own_side(void) {
    for (int number = 0; number < (is_brief() ? 1 : 12); number++) {
        const int jacobian = number % 2 ? BY_DIFFERENCES : BY_MATRIX, is_seasonal = number / 2 % 2;
        const double start = (double[]){.5, 1e-12, 0}[number / 4], c = is_seasonal ? -.4 : .2;
        Model model = {3, is_seasonal ? seasonal : dying, is_seasonal ? seasonal_jacobian : dying_jacobian, {.5, start, start}, c, 0};
        context("clipped species, case %d", number);
        const Found found = one_call(&model, 3, jacobian, 64 * PI, 32 * PI, 1e-8);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){-c - .5, -c - 1, -2}, 3), 1e-4);
    }
}

static void the_clip_is_seen_as_soon_as_a_species_reaches_it(void) {
    double log_r[2][3];
    for (int way = 0; way < 2; way++) {
        Model model = {3, dying, dying_jacobian, {.5, .5, .5}, .2, 0};
        qrflow *s = handle_for(&model, 3, way ? BY_DIFFERENCES : BY_MATRIX);
        OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 30) || qrflow_get_log_r(s, log_r[way]));
        qrflow_free(s);
    }
    context("differences on the way down");
    AT_MOST(largest_gap(log_r[0], log_r[1], 3), 1e-4);
}

/* Beverton and Holt's map rests at x = 1/2, with the slope 1/2. There the invader is multiplied by 0.8. */
FIELD(invaded) {
    const double u = larger(y[0], 0), v = larger(y[1], 0);
    return d[0] = 2 * u / (1 + 2 * u + v), d[1] = 1.2 * v / (1 + u + v), SPENT;
}

static void so_it_has_in_a_map(void) {
    for (int number = 0; number < 2; number++) {
        Model model = {2, invaded, NULL, {.3, .3 * number}, 0, 0};
        double exponents[2];
        context("an invader, case %d", number);
        OK(qrflow_map_spectrum(2, 2, counted, NULL, &model, model.y0, 200, 1000, 1, exponents, NULL, NULL));
        AT_MOST(largest_gap(exponents, (double[]){log(.8), log(.5)}, 2), 1e-6);
    }
}

/* By night x decays at the rate c to 1e-40 or less. At dawn its source sets in with a kink. */
FIELD(daylight) { return d[0] = larger(sin(t), 0) - PARAMETER * y[0], d[1] = y[0] - y[1], SPENT; }
JACOBIAN(daylight_jacobian) { return a[0] = -PARAMETER, a[1] = 1, a[3] = -1, 0; }

static void a_source_may_set_in_on_a_vanished_species(void) {
    for (int number = 0; number < (is_brief() ? 1 : 4); number++) {
        Model model = {2, daylight, daylight_jacobian, {.5, .5}, number < 2 ? 30 : 100, 0};
        context("dawn, case %d", number);
        const Found found = one_call(&model, 2, number % 2 ? BY_DIFFERENCES : BY_MATRIX, 4 * PI, 16 * PI, 1e-8);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){-1, -model.c}, 2), 1e-4);
    }
}

/* Both die out, and the prey faster. The Jacobian tends to [-1 0; 0.5 -0.2], but f is curved on every scale. */
FIELD(by_ratio) {
    const double eaten = y[0] * (y[1] / (y[0] + y[1]));
    return d[0] = y[0] * (1 - y[0]) - 2 * eaten, d[1] = .5 * eaten - .2 * y[1], SPENT;
}
FIELD(by_ratio_in_units) {
    const int stop = by_ratio(n, t, (double[]){y[0] / 1e10, y[1] / 1e-16}, d, user);
    return d[0] *= 1e10, d[1] *= 1e-16, stop;
}
/* A dose is cleared to the level c, at which the uptake is half saturated and the slope is -1.75. */
FIELD(uptake) { return *d = 2.5 * PARAMETER - *y - 3 * PARAMETER * *y / (PARAMETER + *y), SPENT; }
JACOBIAN(without_uptake) { return *a = -1, 0; }
/* The same as a map, with the slope 1/4 at the fixed point c. */
FIELD(uptake_map) { return *d = .5 * *y + PARAMETER - PARAMETER * *y / (PARAMETER + *y), SPENT; }
/* It is not defined below 0. */
FIELD(root_law) { return *d = .5 * *y * sqrt(*y / PARAMETER) - *y, SPENT; }

static void increments_follow_a_species_down(void) {
    context("a predator that depends on the ratio");
    Found found = one_call(&(Model){2, by_ratio, NULL, {1, 1}, 0, 0}, 2, BY_DIFFERENCES, 100, 300, 1e-8);
    OK(found.status);
    AT_MOST(largest_gap(found.exponents, (double[]){-.2, -1}, 2), 1e-6);
    context("the same in unlike units");
    found = one_call(&(Model){2, by_ratio_in_units, NULL, {1e10, 1e-16}, 0, 0}, 2, BY_DIFFERENCES, 100, 300, 1e-8);
    OK(found.status);
    AT_MOST(largest_gap(found.exponents, (double[]){-.2, -1}, 2), 1e-6);
    for (double unit = 1e-15; unit < (is_brief() ? 1e-14 : 1e16); unit *= 1e15) {
        context("a law with a root, in the unit %g", unit);
        found = one_call(&(Model){1, root_law, NULL, {unit}, unit, 0}, 1, BY_DIFFERENCES, 50, 300, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0], -1, 1e-5);
    }
    for (double level = 1e-7; level > (is_brief() ? 2e-8 : 2e-16); level /= 10) {
        context("uptake that saturates at %g", level);
        found = one_call(&(Model){1, uptake, NULL, {1}, level, 0}, 1, BY_DIFFERENCES, 80, 300, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0], -1.75, 1e-6);
        Model map = {1, uptake_map, NULL, {1}, level, 0};
        OK(qrflow_map_spectrum(1, 1, counted, NULL, &map, map.y0, 200, 1000, 1, found.exponents, NULL, NULL));
        NEAR(found.exponents[0], log(.25), 1e-6);
    }
}

static void a_jacobian_is_checked_on_the_scale_of_a_fallen_species(void) {
    for (double level = 1e-9; level > 1e-14; level /= 100) {
        context("a Jacobian that lacks the uptake at %g", level);
        EQUAL(one_call(&(Model){1, uptake, without_uptake, {1}, level, 0}, 1, BY_MATRIX, 50, 300, 1e-8).status, QRFLOW_BAD_JACOBIAN);
    }
}

int main(void) {
    if (!is_brief()) a_jacobian_is_checked_on_the_scale_of_a_fallen_species();
    increments_follow_a_species_down();
    a_clipped_species_has_the_exponent_of_its_own_side();
    the_clip_is_seen_as_soon_as_a_species_reaches_it();
    so_it_has_in_a_map();
    a_source_may_set_in_on_a_vanished_species();
    return finish();
}
