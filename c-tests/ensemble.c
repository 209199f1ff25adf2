/* Ensembles: members in lanes, and those that must leave them. */
#include "models.h"

enum { MEMBERS = 21 };
static double c[2 * MEMBERS], y[3 * MEMBERS], exponents[3 * MEMBERS], errors[3 * MEMBERS];
static int statuses[MEMBERS];

/* One system a member, chosen by its first parameter. Its second is the model's own. */
typedef struct {
    Model *models;
    long points[2], stop_after;
} Family;

static int evaluate(int n, int m, const double *t, const double *y, const double *c, double *out, Family *family, int size) {
    for (int l = 0; l < m; l++) {
        Model model = family->models[(int)c[l]];
        double point[3], value[9] = {0};
        model.c = c[l + m];
        for (int i = 0; i < n; i++) point[i] = y[l + m * i];
        (size ? model.jacobian : model.field)(n, t[l], point, value, &model);
        for (int i = 0; i < (size ? size : n); i++) out[l + m * i] = value[i];
    }
    family->points[m > 1] += m;
    return --family->stop_after == 0;
}

#define BATCH(name) static int name(int n, int m, const double *t, const double *y, const double *c, double *out, void *user)
BATCH(fields) { return evaluate(n, m, t, y, c, out, user, 0); }
BATCH(jacobians) { return evaluate(n, m, t, y, c, out, user, n * n); }

static void enrol(const Family *family, int member, int kind, double parameter) {
    const Model *model = &family->models[kind];
    c[2 * member] = kind, c[2 * member + 1] = parameter;
    memcpy(y + model->n * member, model->y0, (size_t)model->n * sizeof *y);
}

static int run(Family *family, int p, int members, int has_jacobian, double dt, double transient, double duration) {
    family->points[0] = family->points[1] = 0;
    return qrflow_ensemble(family->models->n, p, members, 2, fields, has_jacobian ? jacobians : NULL, family, dt, c, y, transient,
                           duration, 1e-8, exponents, errors, statuses);
}

static void replicas_of_lorenz_scatter_as_their_errors_say(void) {
    Family family = {(Model[]){{3, lorenz, lorenz_jacobian, {10, 10, 5}, 0, 0}}, {0}, 0};
    for (int number = 0; number < 4; number++) {
        const int p = number < 2 ? 3 : 1;
        double squares = 0;
        context("Lorenz %d", number);
        for (int k = 0; k < MEMBERS; k++) enrol(&family, k, 0, 0), y[3 * k] += k / 10.;
        OK(run(&family, p, MEMBERS, number % 2, 0, 20, 300));
        for (int k = 0; k < MEMBERS; k++) {
            OK(statuses[k]);
            squares += pow((exponents[p * k] - .9056) / errors[p * k], 2) / MEMBERS;
            if (p == 3) NEAR(exponents[3 * k] + exponents[3 * k + 1] + exponents[3 * k + 2], -41. / 3, 1e-6);
        }
        CHECK(squares > .1 && squares < 2.5);
        AT_MOST(50 * family.points[0], family.points[1]);
        const double last[] = {exponents[p * (MEMBERS - 1)], errors[p * (MEMBERS - 1)], y[3 * (MEMBERS - 1)]};
        enrol(&family, 0, 0, 0), y[0] += (MEMBERS - 1) / 10.;
        OK(run(&family, p, 1, number % 2, 0, 20, 300));
        CHECK(exponents[0] == last[0] && errors[0] == last[1] && y[0] == last[2]);
    }
}

FIELD(cycle) { return d[0] = y[1], d[1] = PARAMETER * (1 - y[0] * y[0]) * y[1] - y[0], 0; }
JACOBIAN(cycle_jacobian) { return a[1] = -2 * PARAMETER * y[0] * y[1] - 1, a[2] = 1, a[3] = PARAMETER * (1 - y[0] * y[0]), 0; }
FIELD(relay) { return d[0] = 2 * cos(t - .67) - sign(y[0]), d[1] = -y[1], 0; }
FIELD(friction) { return d[0] = -sign(y[0]), d[1] = -y[1], 0; }
JACOBIAN(relay_jacobian) { return a[3] = -1, 0; }
FIELD(blow_up) { return d[0] = y[0] * y[0], d[1] = -y[1], 0; }
JACOBIAN(blow_up_jacobian) { return a[0] = 2 * y[0], a[3] = -1, 0; }
/* Lotka and Volterra's, with populations that fall to 1e-25. Its invariant is checked. */
FIELD(prey) { return d[0] = y[0] * (1 - y[1]), d[1] = y[1] * (y[0] - 1), 0; }
JACOBIAN(prey_jacobian) { return a[0] = 1 - y[1], a[1] = y[1], a[2] = -y[0], a[3] = y[0] - 1, 0; }

static void hard_members_get_what_a_single_run_does(void) {
    Model models[] = {{2, cycle, cycle_jacobian, {2, 0}, 0, 0},    {2, relay, relay_jacobian, {.01, 1}, 0, 0},
                      {2, friction, relay_jacobian, {1, 1}, 0, 0}, {2, blow_up, blow_up_jacobian, {1, 1}, 0, 0},
                      {2, prey, prey_jacobian, {60, 1}, 0, 0},     {2, cycle, prey_jacobian, {2, 0}, 0, 0}};
    Family family = {models, {0}, 0};
    const double root = sqrt(4 - PI * PI / 4);
    for (int has_jacobian = 0; has_jacobian < 2; has_jacobian++) {
        context("hard members, Jacobian %d", has_jacobian);
        for (int k = 0; k < 6; k++) enrol(&family, k, k, 1);
        enrol(&family, 6, 0, 1000);
        OK(run(&family, 2, 7, has_jacobian, 0, 20 * PI, 100 * PI));
        NEAR(exponents[1], -1.0594, .01);
        NEAR(exponents[2], log((root - 1) / (root + 1)) / PI, 1e-6);
        EQUAL(statuses[2], QRFLOW_SLIDING);
        CHECK(statuses[3] != 0 && isnan(exponents[6]) && isnan(errors[7]) && y[6] > 1e3 && isfinite(y[6]));
        NEAR(y[8] - log(y[8]) + y[9] - log(y[9]), 61 - log(60), 1e-3);
        EQUAL(statuses[5], has_jacobian ? QRFLOW_BAD_JACOBIAN : QRFLOW_OK);
        CHECK(statuses[6] == 0 && exponents[13] < -2000 && family.points[0] + family.points[1] < 5e6);
    }
}

FIELD(logistic) { return *d = 4 * *y * (1 - *y), 0; }
JACOBIAN(logistic_jacobian) { return *a = 4 - 8 * *y, 0; }
FIELD(wrap) { return *d = fmod(PARAMETER * *y, 1), 0; }
JACOBIAN(wrap_jacobian) { return *a = PARAMETER, 0; }
FIELD(henon) { return d[0] = 1 - PARAMETER * y[0] * y[0] + y[1], d[1] = .3 * y[0], 0; }
JACOBIAN(henon_jacobian) { return a[0] = -2 * PARAMETER * y[0], a[1] = .3, a[2] = 1, 0; }

static void maps(void) {
    Family lines = {(Model[]){{1, logistic, logistic_jacobian, {.3}, 0, 0}, {1, wrap, wrap_jacobian, {.3}, 0, 0}}, {0}, 0};
    Family planes = {(Model[]){{2, henon, henon_jacobian, {.1, .1}, 0, 0}}, {0}, 0};
    for (int has_jacobian = 0; has_jacobian < 2; has_jacobian++) {
        context("maps, Jacobian %d", has_jacobian);
        enrol(&lines, 0, 0, 0), enrol(&lines, 1, 1, 2.7), enrol(&lines, 2, 1, 0);
        OK(run(&lines, 1, 3, has_jacobian, 1, 0, is_brief() ? 2e4 : 3e5));
        NEAR(exponents[0], log(2), 1e-3);
        NEAR(exponents[1], log(2.7), 1e-9);
        CHECK(exponents[2] == -INFINITY);
        enrol(&planes, 0, 0, 1.4), enrol(&planes, 1, 0, 3);
        OK(run(&planes, 2, 2, has_jacobian, .5, 50.2, 1e4));
        NEAR(exponents[0], 2 * .41922, smaller(4 * errors[0], .03));
        NEAR(exponents[0] + exponents[1], 2 * log(.3), 1e-9);
        CHECK(statuses[0] == 0 && statuses[1] == QRFLOW_NOT_FINITE && 10 * planes.points[0] < planes.points[1]);
    }
}

static void stops_and_refusals(void) {
    Family family = {(Model[]){{2, cycle, cycle_jacobian, {2, 0}, 0, 0}}, {0}, 100};
    context("stops and refusals");
    enrol(&family, 0, 0, 1), enrol(&family, 1, 0, 2);
    EQUAL(run(&family, 2, 2, 1, 0, 0, 100), QRFLOW_STOPPED);
    CHECK(statuses[0] == QRFLOW_STOPPED && statuses[1] == QRFLOW_STOPPED && isnan(exponents[3]) && family.stop_after == 0);
    exponents[0] = 7;
    EQUAL(run(&family, 3, 2, 1, 0, 0, 100), QRFLOW_BAD_ARGUMENT);
    EQUAL(run(&family, 2, 2, 1, -1, 0, 100), QRFLOW_BAD_ARGUMENT);
    EQUAL(run(&family, 2, 2, 1, 0, 0, 0), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("duration");
    CHECK(exponents[0] == 7 && y[0] == 2);
    OK(run(&family, 2, 0, 1, 0, 0, 100));
}

FIELD(wary_cycle) { return cycle(n, t, y, d, user) || !isfinite(y[0] + y[1]); }

static void a_start_that_is_not_finite_fails_alone(void) {
    Family family = {(Model[]){{2, wary_cycle, cycle_jacobian, {2, 0}, 0, 0}}, {0}, 0};
    for (int bad = 0; bad < 3; bad++) {
        context("bad start %d", bad);
        for (int k = 0; k < 3; k++) enrol(&family, k, 0, 1), statuses[k] = -1;
        y[2 * bad + 1] = bad == 1 ? INFINITY : NAN;
        OK(run(&family, 2, 3, 1, 0, 20, 200));
        for (int k = 0; k < 3; k++) {
            EQUAL(statuses[k], k == bad ? QRFLOW_BAD_ARGUMENT : QRFLOW_OK);
            CHECK(k == bad ? isnan(exponents[2 * k + 1]) : fabs(exponents[2 * k + 1] + 1.0594) < .02);
        }
    }
}

int main(void) {
    a_start_that_is_not_finite_fails_alone();
    if (!is_brief()) replicas_of_lorenz_scatter_as_their_errors_say();
    hard_members_get_what_a_single_run_does();
    maps();
    stops_and_refusals();
    return finish();
}
