/* Periodic orbits from a guess, and their Floquet vectors. */
#include "models.h"

#include <complex.h>

/* x, y, the period and the largest multiplier, at z = 27. They were computed with SciPy. */
static const double LORENZ_ORBITS[4][4] = {{-13.7636107, -19.5787519, 1.5586522, 4.7129},
                                           {-12.5951154, -16.9705253, 2.3059073, 9.1655},
                                           {-11.9985233, -15.6842541, 3.0235837, 16.1137},
                                           {-12.9151380, -17.6731002, 3.0842768, 19.8371}};

static void lorenz_orbits_from_two_or_three_digits(void) {
    for (int number = 0; number < (is_brief() ? 1 : 24); number++) {
        const double *known = LORENZ_ORBITS[number % 4], turns = number == 20 ? 2 : 1;
        const double scale = number < 4 ? 1 : 10;
        double period = round(10 * turns * known[2]) / 10, exponents[3], phases[3], v[9], y[3], f[3];
        qrflow *s = lorenz_handle(number / 12 ? 3 : 2, number / 4 % 3, NULL);
        context("Lorenz, number %d", number);
        OK(qrflow_start(s, 5, (double[]){round(scale * known[0]) / scale, round(scale * known[1]) / scale, 27}, NULL, 0) || qrflow_find_orbit(s, &period, 0));
        NEAR(period, known[2], 1e-7);
        EQUAL(qrflow_time(s), 5);
        OK(qrflow_floquet_vectors(s, period, exponents, phases, NULL, v, 3) || qrflow_get_state(s, y));
        NEAR(exp(period * exponents[0]), known[3], 1e-4);
        lorenz(3, 0, y, f, NULL);
        for (int i = 1; i < 3; i++) NEAR(v[3 + i] * f[0], v[3] * f[i], 1e-5);
        qrflow_free(s);
    }
}

/* The unit circle, with the period 2 pi. Distances from it grow at the rate of the parameter. */
FIELD(circle) {
    const double pull = PARAMETER * (y[0] * y[0] + y[1] * y[1] - 1) / (y[0] * y[0] + y[1] * y[1] + 1);
    return d[0] = pull * y[0] - y[1], d[1] = pull * y[1] + y[0], 0;
}

static void an_orbit_too_unstable_for_one_point(void) {
    enum { COUNT = 400 };
    static double points[2 * COUNT];
    Model model = {2, circle, NULL, {1, 0}, 150, 0};
    qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
    double period = 6.3, exponents[2], phases[2], v[4];
    for (int k = 0; k < 2 * COUNT; k++) points[k] = round(1e3 * cos(2 * PI * (k / 2) / COUNT - k % 2 * PI / 2)) / 1e3;
    context("a multiplier of e^942");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_find_orbit_through(s, COUNT, points, &period, 0));
    NEAR(period, 2 * PI, 1e-8);
    NEAR(hypot(points[400], points[401]), 1, 1e-8);
    OK(qrflow_floquet_vectors(s, period, exponents, phases, NULL, v, 2));
    AT_MOST(largest_gap(exponents, (double[]){150, 0}, 2), 1e-6);
    AT_MOST(largest_gap(v, (double[]){points[0], points[1], -points[1], points[0]}, 4), 1e-6);
    OK(qrflow_floquet(s, period, exponents, phases, NULL));
    NEAR(exponents[0], 150, 1e-6);
    qrflow_free(s);
}

FIELD(spiral) { return d[0] = y[1], d[1] = 3 - y[0] - PARAMETER * y[1], 0; }
FIELD(pendulum) { return d[0] = y[1], d[1] = -sin(y[0]), 0; }
FIELD(drift) { return d[0] = 1, d[1] = -y[1], 0; }

static void a_failure_leaves_the_handle(void) {
    for (int k = 0; k < 4; k++) {
        Model model = {2, k == 3 ? drift : spiral, NULL, {k == 2 ? 3 : 3.5, 0}, k == 1 ? 1e-5 : .1, 0};
        qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
        double period = 6.3, y[2];
        context("no orbit, number %d", k);
        OK(qrflow_start(s, 0, model.y0, NULL, 0));
        EQUAL(qrflow_find_orbit(s, &period, 0), QRFLOW_TOO_MUCH_WORK);
        MESSAGE_HAS("no periodic orbit");
        OK(qrflow_get_state(s, y));
        CHECK(period == 6.3 && identical(y, model.y0, sizeof y));
        qrflow_free(s);
    }
}

/* Any swing is an orbit, and its period is 2 pi over a mean of 1 and cos(amplitude / 2). */
static void a_conservative_system_gives_one_of_its_family(void) {
    Model model = {2, pendulum, NULL, {2, 0}, 0, 0};
    qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
    double period = 8, y[2], means[2] = {1};
    context("a pendulum");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_find_orbit(s, &period, 0) || qrflow_get_state(s, y));
    means[1] = sqrt((1 + cos(y[0]) - y[1] * y[1] / 2) / 2);
    for (int k = 0; k < 8; k++) memcpy(means, (double[]){(means[0] + means[1]) / 2, sqrt(means[0] * means[1])}, sizeof means);
    NEAR(period, 2 * PI / means[0], 1e-7);
    NEAR(y[0], 2, .2);
    qrflow_free(s);
}

/* Its second variable is in a unit of the parameter. */
FIELD(forced) { return d[0] = y[1] / PARAMETER, d[1] = PARAMETER * (cos(2 * t) - y[0]) + .4 * y[1], 0; }

static void a_forced_orbit_with_a_complex_pair(void) {
    for (double unit = 1; unit < 1e10; unit *= 1e9) {
        Model model = {2, forced, NULL, {0, 0}, unit, 0};
        qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
        const double complex exact = cexp(2 * I) / (-3 - .8 * I);
        double period = 3, y[2], exponents[2], phases[2], v[4];
        context("forced, in the unit %g", unit);
        OK(qrflow_start(s, 1, (double[]){.1, .5 * unit}, NULL, 0));
        EQUAL(qrflow_find_orbit(s, &period, 0), QRFLOW_BAD_ARGUMENT);
        EQUAL(qrflow_find_orbit(s, &period, 1), QRFLOW_BAD_ARGUMENT);
        period = 2 * PI;
        OK(qrflow_find_orbit(s, &period, 1) || qrflow_get_state(s, y));
        NEAR(period, PI, 1e-15);
        AT_MOST(largest_gap((double[]){y[0], y[1] / unit}, (double[]){creal(exact), creal(2 * I * exact)}, 2), 1e-8);
        if (unit == 1) {
            OK(qrflow_floquet_vectors(s, period, exponents, phases, NULL, v, 2));
            AT_MOST(cabs((v[1] + I * v[3]) / (v[0] + I * v[2]) - (.2 + I * sqrt(.96))), 1e-7);
            NEAR(v[0] * v[0] + v[1] * v[1] + v[2] * v[2] + v[3] * v[3], 1, 1e-14);
        }
        qrflow_free(s);
    }
}

FIELD(henon_map) { return d[0] = 1 - 1.4 * y[0] * y[0] + y[1], d[1] = .3 * y[0], 0; }

static void cycles_of_a_map(void) {
    /* A guess, its period, the least period, and x. */
    const double cases[][5] = {{.6, .2, 1, 1, (sqrt(6.09) - .7) / 2.8}, {1, -.1, 2, 2, (.7 + sqrt(4.13)) / 2.8}, {.63, .19, 4, 1, (sqrt(6.09) - .7) / 2.8},
                               {.976, -.143, 6, 2, (.7 + sqrt(4.13)) / 2.8}};
    for (int k = 0; k < 4; k++) {
        qrflow *s = NULL;
        double period = .1 * cases[k][2], y[2], exponents[2], phases[2];
        context("Henon, case %d", k);
        OK(qrflow_new(2, 2, NULL, &s) || qrflow_set_map(s, henon_map, .1) || qrflow_start(s, .7, cases[k], NULL, 0));
        EQUAL(qrflow_find_orbit(s, &period, 0), QRFLOW_BAD_ARGUMENT);
        OK(qrflow_find_orbit(s, &period, 1) || qrflow_get_state(s, y) || qrflow_floquet(s, period, exponents, phases, NULL));
        NEAR(period, .1 * cases[k][3], 1e-15);
        NEAR(y[0], cases[k][4], 1e-10);
        NEAR(exponents[0] + exponents[1], 10 * log(.3), 1e-7);
        qrflow_free(s);
    }
}

/* A ball on a table that moves at the speed cos t. It has a bounce a period where that speed is pi (1 - e)/(1 + e). */
FIELD(flight) { return d[0] = y[1], d[1] = -1, 0; }
SURFACES(table) { return *g = y[0] - 1.5 * sin(t), 0; }
RESET(bounce) { return after[1] = 1.5 * 1.5 * cos(t) - .5 * y[1], 0; }
FIELD(room) { return *d = 3 * y[1] - y[0], 0; }
SURFACES(thermostat) { return *g = y[1] == 1 ? y[0] - 2 : 1 - y[0], 0; }
RESET(flip) { return after[1] = 1 - y[1], 0; }

static void orbits_with_events(void) {
    for (int k = 0; k < 4; k++) {
        const double hit = (k % 2 ? -1 : 1) * acos(PI / 4.5), t = k < 2 ? 3 : hit + .02, air = t - hit;
        Model model = {2, flight, NULL, {k < 2 ? 1.5 * sin(hit) + PI * air - air * air / 2 + .1 : 1.5 * sin(t), PI - air + .03}, 0, 0};
        qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
        double period = 2 * PI, y[2], exponents[2], phases[2];
        context("a ball, number %d", k);
        OK(qrflow_set_events(s, 1, table, (int[]){-1}, bounce) || qrflow_start(s, t, model.y0, NULL, 0) || qrflow_find_orbit(s, &period, 1));
        OK(qrflow_get_state(s, y) || qrflow_floquet(s, period, exponents, phases, NULL));
        AT_MOST(largest_gap(y, (double[]){1.5 * sin(hit) + PI * air - air * air / 2, PI - air}, 2), 1e-7);
        NEAR(exponents[0] + exponents[1], log(.25) / period, 1e-7);
        qrflow_free(s);
    }
    Model model = {2, room, NULL, {1, 1}, 0, 0};
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    double period = 1.5;
    context("a thermostat");
    OK(qrflow_set_modes(s, 1) || qrflow_set_events(s, 1, thermostat, (int[]){1}, flip) || qrflow_start(s, 0, model.y0, NULL, 0));
    OK(qrflow_find_orbit(s, &period, 0));
    NEAR(period, 2 * log(2), 1e-8);
    qrflow_free(s);
}

/* Complex Ginzburg-Landau on a ring, by differences. The wave with one turn is an orbit, and uniform waves outgrow it. */
enum { SITES = 200 };
FIELD(ring) {
    const double complex *u = (const double complex *)y;
    for (int i = 0; i < SITES; i++) {
        const double complex bend = u[(i + 1) % SITES] - 2 * u[i] + u[(i + SITES - 1) % SITES];
        ((double complex *)d)[i] = u[i] + 400 * bend - (1 + 2 * I) * (y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1]) * u[i];
    }
    return 0;
}

static void a_large_stiff_model_with_few_columns(void) {
    static double y[2 * SITES];
    const double square = 1 - 1600 * pow(sin(PI / SITES), 2);
    double period = 5.3, exponents[1], phases[1];
    qrflow *s = NULL;
    for (int k = 0; k < 2 * SITES; k++) y[k] = .8 * cos(2 * PI * (k / 2) / SITES - k % 2 * PI / 2) + .003 * sin(k * k);
    context("a wave on a ring");
    OK(qrflow_new(2 * SITES, 1, NULL, &s) || qrflow_set_field(s, ring) || qrflow_set_tolerance(s, 1e-6, 1e-6) || qrflow_start(s, 0, y, NULL, 0));
    OK(qrflow_find_orbit(s, &period, 0) || qrflow_get_state(s, y));
    NEAR(period, PI / square, 1e-5);
    NEAR(y[20] * y[20] + y[21] * y[21], square, 1e-6);
    (void)qrflow_floquet(s, period, exponents, phases, NULL);
    CHECK(exponents[0] > .01);
    qrflow_free(s);
}

FIELD(relaxation) { return d[0] = y[1], d[1] = PARAMETER * (1 - y[0] * y[0]) * y[1] - y[0], 0; }
FIELD(pumped) { return d[0] = y[1], d[1] = (1 - y[0] * y[0]) * y[1] - (1 + .3 * cos(3 * t)) * y[0], 0; }
FIELD(faintly_forced) { return d[0] = 1e-6 * cos(t) - y[0], d[1] = 1 - y[1], 0; }
FIELD(half_defined) { return d[0] = y[1], d[1] = y[0] < -.5 ? NAN : -y[0], 0; }
FIELD(ricker) { return *d = *y * exp(2.3 * (1 - *y / PARAMETER)), 0; }

static int search(Model model, double *period, int is_known) {
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    if (model.n == 1) OK(qrflow_set_map(s, ricker, 1));
    OK(qrflow_start(s, 0, model.y0, NULL, 0));
    const int status = qrflow_find_orbit(s, period, is_known);
    return qrflow_free(s), status;
}

static void awkward_guesses(void) {
    double period = 160;
    context("van der Pol at 100, whose period is from LSODA");
    OK(search((Model){2, relaxation, NULL, {2, 0}, 100, 0}, &period, 0));
    NEAR(period, 162.837071, 1e-5);
    context("a forcing that does not show at the guess, or beside another row");
    EQUAL(search((Model){2, pumped, NULL, {0, 2.2}, 0, 0}, (double[]){6.6}, 0), QRFLOW_BAD_ARGUMENT);
    CHECK(search((Model){2, faintly_forced, NULL, {0, 1.1}, 0, 0}, (double[]){5}, 1));
    MESSAGE_HAS("does not have this period");
    context("a guess that leaves the domain");
    EQUAL(search((Model){2, half_defined, NULL, {1, 0}, 0, 0}, (double[]){6.3}, 0), 1);
    MESSAGE_HAS("cannot be followed");
    context("a 2-cycle below atol");
    period = 2;
    OK(search((Model){1, ricker, NULL, {1.6e-9}, 1e-9, 0}, &period, 1));
    EQUAL(period, 2);
}

int main(void) {
    awkward_guesses();
    lorenz_orbits_from_two_or_three_digits();
    a_failure_leaves_the_handle();
    a_conservative_system_gives_one_of_its_family();
    a_forced_orbit_with_a_complex_pair();
    cycles_of_a_map();
    orbits_with_events();
    if (!is_brief()) an_orbit_too_unstable_for_one_point(), a_large_stiff_model_with_few_columns();
    return finish();
}
