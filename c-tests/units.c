/* Runs whose variables are tiny, huge, offset or very unlike, or whose clock starts late. */
#include "models.h"

/* A model seen as y = unit (x + offset), with a clock that reads `epoch` at t = 0. */
typedef struct {
    Model model;
    double unit[4], offset[4], epoch;
    long budget;
} Seen;

static void plain_state(const Seen *seen, const double *y, double *x) {
    for (int i = 0; i < seen->model.n; i++) x[i] = y[i] / seen->unit[i] - seen->offset[i];
}

FIELD(seen_field) {
    Seen *seen = user;
    double x[4];
    plain_state(seen, y, x), counted(n, t + seen->epoch, x, d, user);
    for (int i = 0; i < n; i++) d[i] *= seen->unit[i];
    return seen->model.calls > seen->budget;
}

FIELD(seen_map) {
    const Seen *seen = user;
    const int stop = seen_field(n, t, y, d, user);
    for (int i = 0; i < n; i++) d[i] += seen->unit[i] * seen->offset[i];
    return stop;
}

JACOBIAN(seen_jacobian) {
    const Seen *seen = user;
    double x[4];
    memset(a, 0, (size_t)(n * n) * sizeof *a);
    plain_state(seen, y, x), seen->model.jacobian(n, t + seen->epoch, x, a, user);
    for (int k = 0; k < n * n; k++) a[k] *= seen->unit[k % n] / seen->unit[k / n];
    return 0;
}

static qrflow *handle_in_units(Seen *seen, int p, int jacobian, int is_map, double *y) {
    qrflow *s = NULL;
    double atol[4];
    for (int i = 0; i < seen->model.n; i++) y[i] = seen->unit[i] * (seen->model.y0[i] + seen->offset[i]), atol[i] = 1e-8 * seen->unit[i];
    seen->model.calls = 0, seen->budget = seen->budget ? seen->budget : 20000000;
    OK(qrflow_new(seen->model.n, p, seen, &s) || (is_map ? qrflow_set_map(s, seen_map, 1) : qrflow_set_field(s, seen_field)));
    if (jacobian == BY_MATRIX) OK(qrflow_set_matrix(s, seen_jacobian));
    OK(qrflow_set_state_tolerances(s, atol));
    return s;
}

static Found find(Seen seen, int p, int jacobian, int is_map, double transient, double duration) {
    Found found = {0};
    qrflow *s = handle_in_units(&seen, p, jacobian, is_map, found.y);
    found.status = qrflow_find_spectrum(s, found.y, transient, duration);
    if (!found.status) OK(qrflow_get_exponents(s, found.exponents, found.errors));
    qrflow_free(s);
    return found;
}

/* Each variable drives the next, so the exponents are the means of the diagonal: -1, -2.5 and minus the parameter. */
static double rate_of(int i, void *user) { return (double[]){2.5, PARAMETER, 1}[i]; }
FIELD(cascade) {
    for (int i = 0; i < n; i++) d[i] = rate_of(i, user) * ((i ? sin(y[i - 1]) : 0) + cos(t) - (1 + .3 * cos(t)) * y[i]);
    return 0;
}
JACOBIAN(cascade_jacobian) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -rate_of(i, user) * (1 + .3 * cos(t));
    for (int i = 1; i < n; i++) a[i + (i - 1) * n] = rate_of(i, user) * cos(y[i - 1]);
    return 0;
}

/* The units of case `number` are every choice of three from these. */
enum { CHOICES = 27 };
static Seen cascade_in(int number, double fast) {
    static const double units[] = {3e-12, .7, 2e14};
    return (Seen){.model = {3, cascade, cascade_jacobian, {.4, .5, .6}, fast, 0}, .unit = {units[number % 3], units[number / 3 % 3], units[number / 9]}};
}

static void the_one_call_is_right_in_unlike_units(void) {
    for (int number = 0; number < 4 * CHOICES; number += is_brief() ? 200 : 1) {
        const int jacobian = number / CHOICES % 2 ? BY_MATRIX : BY_DIFFERENCES, p = 1 + number % 2;
        context("cascade %d", number);
        const Found found = find(cascade_in(number % CHOICES, number < 2 * CHOICES ? 4 : 1e4), p, jacobian, 0, 32 * PI, 8 * PI);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){-1, -2.5}, p), 1e-3);
    }
}

static void a_handle_is_right_or_told_to_rescale(void) {
    for (int number = 0; number < CHOICES; number++) {
        Seen seen = cascade_in(number, 1e4);
        double y[3], exponents[2];
        qrflow *s = handle_in_units(&seen, 2, BY_MATRIX, 0, y);
        context("a handle, units %d", number);
        OK(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, 32 * PI) || qrflow_reset_averages(s) || qrflow_advance(s, 40 * PI));
        OK(qrflow_get_exponents(s, exponents, NULL));
        if (qrflow_verify(s, NULL)) MESSAGE_HAS("like sizes");
        else AT_MOST(largest_gap(exponents, (double[]){-1, -2.5}, 2), 1e-3);
        qrflow_free(s);
    }
}

/* log det X grows by the integral of the trace, in any units and from any columns. */
static void generic_columns_align_within_the_rounding_of_a_late_start(void) {
    for (int number = 0; number < CHOICES; number += is_brief() ? 11 : 1) {
        Seen seen = cascade_in(number, 4);
        double y[3], exponents[3];
        qrflow *s = handle_in_units(&seen, 3, BY_MATRIX, 0, y);
        context("a late start, units %d", number);
        OK(qrflow_start(s, 1e4, y, NULL, 0) || qrflow_advance(s, 1e4 + 2 * PI) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0] + exponents[1] + exponents[2], -7.5, 1e-5);
        qrflow_free(s);
    }
}

static void the_rounding_of_an_epoch_is_no_jump(void) {
    for (int number = 0; number < 12; number++) {
        Seen seen = cascade_in(13 * (number % 3), number < 6 ? 3e4 : 2e6);
        seen.epoch = 7e5 * (1 + number), seen.budget = 3000000;
        context("an epoch, case %d", number);
        const Found found = find(seen, 1, number % 2 ? BY_MATRIX : BY_DIFFERENCES, 0, 8 * PI, 8 * PI);
        OK(found.status);
        NEAR(found.exponents[0], -1, 1e-3);
    }
}

/* The slopes are +-1.9 and 0.3 at every step. */
FIELD(driven_tent) { return d[0] = 1.9 * smaller(y[0], 1 - y[0]), d[1] = .3 * y[1] + y[0], 0; }
/* Arnold's cat map, seen through a shear. It keeps area. */
FIELD(sheared_cat) {
    const double u = y[0] - .08 * sin(2 * PI * y[1]), v = 2 * u + y[1], image = u + 2 * v + .08 * sin(2 * PI * v);
    return d[0] = image - floor(image), d[1] = v - floor(v), 0;
}

static void differences_of_a_map_are_right_at_every_step(void) {
    for (int number = 0; number < 6; number++) {
        const double tiny = (double[]){7e-19, 3e-20, 2e-17}[number % 3], offset = 1500.3 * (1 + number);
        context("a tent, case %d", number);
        Found found = find((Seen){.model = {2, driven_tent, NULL, {.4, .5}, 0, 0}, .unit = {tiny, number < 3 ? tiny : 1}}, 2, BY_DIFFERENCES, 1, 100, 2e4);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){log(1.9), log(.3)}, 2), 2e-4);
        context("a torus with the offset %g", offset);
        found = find((Seen){.model = {2, sheared_cat, NULL, {.4, .5}, 0, 0}, .unit = {1, 1}, .offset = {offset, -9}}, 2, BY_DIFFERENCES, 1, 100, 2e4);
        OK(found.status);
        NEAR(found.exponents[0] + found.exponents[1], 0, 1e-4);
    }
}

/* A spring that is harder by the parameter for x > 0. Friction draws it to a cycle with the exponents 0 and -1. */
static double spring_at(const double *y, void *user) { return y[0] > 0 ? PARAMETER : 4; }
FIELD(contact) { return d[0] = y[1], d[1] = -spring_at(y, user) * y[0] - (y[1] * y[1] + spring_at(y, user) * y[0] * y[0] - 1) * y[1], 0; }
JACOBIAN(contact_jacobian) {
    const double spring = spring_at(y, user);
    return a[2] = 1, a[1] = -spring * (1 + 2 * y[0] * y[1]), a[3] = 1 - 3 * y[1] * y[1] - spring * y[0] * y[0], 0;
}

static void a_contact_is_crossed_far_from_the_origin(void) {
    for (int number = 0; number < 12; number++) {
        const double stiffness = 1e5 * (1 + number), period = PI / 2 + PI / sqrt(stiffness);
        const Seen seen = {.model = {2, contact, contact_jacobian, {-.5, .5}, stiffness, 0}, .unit = {1, 1}, .offset = {4957.6, 2156.3}};
        context("a contact of stiffness %g", stiffness);
        const Found found = find(seen, 2, number % 3 ? BY_MATRIX : BY_DIFFERENCES, 0, 12 * period, 8 * period);
        OK(found.status);
        AT_MOST(largest_gap(found.exponents, (double[]){0, -1}, 2), 1e-3);
    }
}

/* A forced relay, whose Jacobian tells nothing of its state. On its cycle the force is sqrt(a^2 - pi^2 / 4) at each switch. */
FIELD(forced_relay) { return d[0] = sin(t) - 1.5 * y[0], d[1] = PARAMETER * cos(t) - sign(y[1]), 0; }
JACOBIAN(forced_relay_jacobian) { return a[0] = -1.5, 0; }

static void a_switch_far_below_atol_is_well_timed(void) {
    for (int number = 0; number < 16; number++) {
        const double amplitude = 2 + .1 * (number % 4), force = sqrt(amplitude * amplitude - PI * PI / 4);
        Seen seen = {.model = {2, forced_relay, forced_relay_jacobian, {1, .5}, amplitude, 0}, .unit = {1, number / 4 % 2 ? 1e-8 : 1e-10}, .budget = 5000000};
        double y[2] = {1, .5 * seen.unit[1]}, exponents[2];
        context("a forced relay, case %d", number);
        OK(qrflow_spectrum(2, 2, seen_field, number < 8 ? seen_jacobian : NULL, &seen, y, 40 * PI, 80 * PI, 1e-8, exponents, NULL, NULL));
        NEAR(exponents[0], log((force - 1) / (force + 1)) / PI, 1e-6);
    }
}

/* It comes to rest, where a few implicit steps make up most of the run. The eigenvalues are -1.4, -3 and -4.5. */
FIELD(resting) { return d[0] = y[1], d[1] = -4.2 * sin(y[0]) - 4.4 * y[1], d[2] = y[0] - 4.5 * tanh(y[2]), 0; }
JACOBIAN(resting_jacobian) { return a[3] = a[2] = 1, a[1] = -4.2 * cos(y[0]), a[4] = -4.4, a[8] = -4.5 / pow(cosh(y[2]), 2), 0; }

static void the_last_long_steps_are_verified(void) {
    for (int number = 0; number < CHOICES; number++) {
        Seen seen = cascade_in(number, 0);
        seen.model.field = resting, seen.model.jacobian = resting_jacobian;
        memcpy(seen.offset, (double[]){80, 393, 7119}, 3 * sizeof(double));
        context("at rest, units %d", number);
        const Found found = find(seen, 1, BY_MATRIX, 0, 160, 20);
        OK(found.status);
        NEAR(found.exponents[0], -1.4, 1e-3);
    }
}

/* The determinant is 0.315125. */
FIELD(ring) {
    for (int i = 0; i < n; i++) d[i] = (.9 - .2 * i) * y[i] + .05 * y[(i + 1) % n] + .1;
    return 0;
}
/* At its fixed point (1, 1) the Jacobian is [0.5 0.2; 0.2 0.1]. */
FIELD(saturating) { return d[0] = y[0] * exp(.5 * (1 - y[0])) + .2 * (y[1] - 1), d[1] = 1 + .2 * (y[0] - 1) + .1 * sin(y[1] - 1), 0; }

static void a_map_at_rest_keeps_its_last_exponent(void) {
    context("a ring");
    Found found = find((Seen){.model = {3, ring, NULL, {1, 1, 1}, 0, 0}, .unit = {1e8, 1e16, 1e-16}}, 3, BY_DIFFERENCES, 1, 2000, 2000);
    OK(found.status);
    NEAR(found.exponents[0] + found.exponents[1] + found.exponents[2], log(.315125), 1e-6);
    context("a small unit with an offset");
    found = find((Seen){.model = {2, saturating, NULL, {1, 1}, 0, 0}, .unit = {1, 1e-10}, .offset = {0, 1e5}}, 2, BY_DIFFERENCES, 1, 100, 2000);
    OK(found.status);
    NEAR(found.exponents[1], log(.3 - sqrt(.08)), 1e-3);
}

/* The second variable follows the square of the first, which ends on the stairs of its offset's rounding. */
FIELD(settling) { return d[0] = .5 * y[1] - sin(y[0]), d[1] = y[0] * y[0] - 2 * tanh(y[1]), 0; }

static void an_offset_costs_little_at_rest(void) {
    for (double offset = 1e3; offset < 1e7; offset *= 1e3) {
        context("at rest with the offset %g", offset);
        const Seen seen = {.model = {2, settling, NULL, {1, .5}, 0, 0}, .unit = {1, 1}, .offset = {offset}, .budget = 1000000};
        const Found found = find(seen, 1, BY_DIFFERENCES, 0, 200, 300);
        OK(found.status);
        NEAR(found.exponents[0], -1, 1e-6);
    }
}

/* A damped pendulum that goes over the top, and comes to rest at a whole turn. Both exponents are -1/4. */
FIELD(tumbling) { return d[0] = y[1], d[1] = -.5 * y[1] - sin(y[0]), 0; }

static void a_huge_unit_costs_little_at_rest(void) {
    for (double unit = 1e7; unit < 2e19; unit *= 1e4) {
        Seen seen = {.model = {2, tumbling, NULL, {0}, 0, 0}, .unit = {unit, unit}, .budget = 1000000};
        double y[2] = {3 * unit, 4 * unit}, exponents[2];
        context("at rest in the unit %g", unit);
        OK(qrflow_spectrum(2, 2, seen_field, NULL, &seen, y, 100, 300, 1e-8, exponents, NULL, NULL));
        AT_MOST(largest_gap(exponents, (double[]){-.25, -.25}, 2), 2e-3);
    }
}

/* Lozi's map with its second variable in the unit that is the parameter. The Jacobian has b = 1 for 0.5. */
static int lozi(int n, int m, const double *t, const double *y, const double *unit, double *d, void *user) {
    for (int l = 0; l < m; l++) d[l] = 1 - 1.7 * fabs(y[l]) + y[l + m] / unit[l], d[l + m] = .5 * y[l] * unit[l];
    return 0;
}
static int wrong_lozi_jacobian(int n, int m, const double *t, const double *y, const double *unit, double *a, void *user) {
    for (int l = 0; l < m; l++) a[l] = -1.7 * sign(y[l]), a[l + m] = unit[l], a[l + 2 * m] = 1 / unit[l];
    return 0;
}

static void an_ensemble_finds_a_wrong_jacobian_in_any_units(void) {
    double units[] = {1e-17, 1e-11, 1e-6, 1, 1e6, 1e11, 1e17}, y[2 * COUNT(units)], exponents[COUNT(units)];
    int statuses[COUNT(units)];
    for (int k = 0; k < COUNT(units); k++) y[2 * k] = .1, y[2 * k + 1] = .1 * units[k];
    OK(qrflow_ensemble(2, 1, COUNT(units), 1, lozi, wrong_lozi_jacobian, NULL, 1, units, y, 100, 1e4, 1e-8, exponents, NULL, statuses));
    for (int k = 0; k < COUNT(units); k++) {
        context("a member in the unit %g", units[k]);
        EQUAL(statuses[k], QRFLOW_BAD_JACOBIAN);
    }
}

int main(void) {
    the_one_call_is_right_in_unlike_units();
    generic_columns_align_within_the_rounding_of_a_late_start();
    if (is_brief()) return finish();
    a_handle_is_right_or_told_to_rescale();
    the_rounding_of_an_epoch_is_no_jump();
    differences_of_a_map_are_right_at_every_step();
    a_contact_is_crossed_far_from_the_origin();
    a_switch_far_below_atol_is_well_timed();
    the_last_long_steps_are_verified();
    a_map_at_rest_keeps_its_last_exponent();
    an_offset_costs_little_at_rest();
    a_huge_unit_costs_little_at_rest();
    an_ensemble_finds_a_wrong_jacobian_in_any_units();
    return finish();
}
