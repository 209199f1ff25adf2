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

FIELD(pendulum) { return d[0] = y[1], d[1] = PARAMETER * cos(t) - sin(y[0]) - y[1] / 4, 0; }
JACOBIAN(pendulum_jacobian) { return a[1] = -cos(y[0]), a[2] = 1, a[3] = -.25, 0; }
/* Its frame is at rest until a smooth pulse turns it, so that the limit on a step's growth acts. */
FIELD(wake) { return d[0] = exp(PARAMETER * t - 12) / (1 + exp(PARAMETER * t - 12)) * y[1], d[1] = 0, 0; }
JACOBIAN(wake_jacobian) { return a[2] = exp(PARAMETER * t - 12) / (1 + exp(PARAMETER * t - 12)), 0; }
/* The second column of this map mostly cancels, so it is orthogonalised twice. */
FIELD(flat) { return d[0] = 1 - PARAMETER * y[0] * y[0] + y[1], d[1] = 1e-5 * y[0], 0; }
JACOBIAN(flat_jacobian) { return a[0] = -2 * PARAMETER * y[0], a[1] = 1e-5, a[2] = 1, 0; }

static double uniform(void) {
    static uint64_t seed = 1;
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(seed >> 11) / 9007199254740992.;
}

/* The tolerance is so loose that other steps would change the results by far more than `bound`. */
static void compare_with_single_runs(const char *name, Model model, int has_jacobian, double dt, double duration, double bound) {
    const int n = model.n;
    const double tolerance = 1e-5, transient = duration / 4;
    Family family = {&model, {0}, 0};
    double starts[3 * MEMBERS], worst = 0;
    context("%s against single runs, Jacobian %d", name, has_jacobian);
    for (int k = 0; k < MEMBERS; k++) {
        enrol(&family, k, 0, model.c * (1 - uniform() / 10));
        for (int i = n * k; i < n * (k + 1); i++) starts[i] = y[i] *= 1 + uniform() / 10;
    }
    OK(qrflow_ensemble(n, n, MEMBERS, 2, fields, has_jacobian ? jacobians : NULL, &family, dt, c, y, transient, duration,
                       tolerance, exponents, NULL, statuses));
    for (int k = 0; k < MEMBERS; k++) {
        double single[3], end[3];
        model.c = c[2 * k + 1];
        qrflow *s = handle_for(&model, n, has_jacobian ? BY_MATRIX : BY_DIFFERENCES);
        OK(dt ? qrflow_set_map(s, model.field, dt) : qrflow_set_tolerance(s, tolerance, tolerance));
        if (!dt) OK(qrflow_set_method(s, QRFLOW_DISCRETE, QRFLOW_DOP853));
        OK(qrflow_find_spectrum(s, starts + n * k, transient, duration));
        OK(qrflow_get_exponents(s, single, NULL));
        OK(qrflow_get_state(s, end));
        OK(statuses[k]);
        double gap = 0;
        for (int i = 0; i < n; i++) gap += fabs(exponents[n * k + i] - single[i]) + fabs(y[n * k + i] - end[i]) / (1 + fabs(end[i]));
        if (gap > worst || isnan(gap)) worst = gap;
        qrflow_free(s);
    }
    AT_MOST(worst, bound);
    /* A dropped member would agree trivially, but would add its calls to the single ones. */
    if (!dt) AT_MOST(5 * family.points[0], family.points[1]);
}

/* AUTO may leave discrete QR, so the single runs are held to it. */
static void members_take_the_steps_of_single_runs(void) {
    for (int exact = 0; exact < 2; exact++) {
        /* The two take different increments for their differences, to which two of these flows are sensitive. */
        const double bound = exact ? 1e-11 : 1e-8, sensitive = exact ? 1e-11 : 1e-6;
        compare_with_single_runs("Lorenz", (Model){3, lorenz, lorenz_jacobian, {10, 10, 5}, 0, 0}, exact, 0, 2, sensitive);
        compare_with_single_runs("pendulum", (Model){2, pendulum, pendulum_jacobian, {1, 1}, 1, 0}, exact, 0, 12, bound);
        compare_with_single_runs("cycle", (Model){2, cycle, cycle_jacobian, {2, 1}, 2, 0}, exact, 0, 12, sensitive);
        compare_with_single_runs("wake", (Model){2, wake, wake_jacobian, {1, 1}, 3, 0}, exact, 0, 8, bound);
        compare_with_single_runs("Henon", (Model){2, henon, henon_jacobian, {.1, .1}, 1.4, 0}, exact, 1, 12, bound);
        compare_with_single_runs("flat", (Model){2, flat, flat_jacobian, {.1, .1}, 1.4, 0}, exact, 1, 12, bound);
    }
}

FIELD(far_off) { return d[0] = PARAMETER - y[0], 0; }
FIELD(small) { return d[0] = -sin(y[0] / PARAMETER) * PARAMETER, 0; }
/* The amplitude grows as exp(t), and so does the frequency. */
FIELD(whirl) { return d[0] = y[0] - hypot(y[0], y[1]) * y[1], d[1] = y[1] + hypot(y[0], y[1]) * y[0], 0; }
JACOBIAN(whirl_jacobian) {
    const double r = hypot(y[0], y[1]);
    return a[0] = 1 - y[0] * y[1] / r, a[1] = r + y[0] * y[0] / r, a[2] = -r - y[1] * y[1] / r, a[3] = 1 + y[0] * y[1] / r, 0;
}

static void members_of_extreme_size_leave_the_lanes(void) {
    Family lines = {(Model[]){{1, far_off, NULL, {2e13}, 0, 0}, {1, small, NULL, {1e-12}, 0, 0}}, {0}, 0};
    Family planes = {(Model[]){{2, whirl, whirl_jacobian, {1, 0}, 0, 0}}, {0}, 0};
    context("extreme sizes");
    enrol(&lines, 0, 0, 1e13), enrol(&lines, 1, 1, 1e-12);
    OK(run(&lines, 1, 2, 0, 0, 20, 100));
    NEAR(exponents[0], -1, 1e-4);
    NEAR(exponents[1], -1, 1e-4);
    if (is_brief()) return;
    enrol(&planes, 0, 0, 0), planes.stop_after = 3e7;
    OK(run(&planes, 1, 1, 1, 0, 0, 100));
    CHECK(statuses[0] != QRFLOW_OK);
    AT_MOST(planes.points[1], 1e7);
}

static void stops_and_refusals(void) {
    Family family = {(Model[]){{2, cycle, cycle_jacobian, {2, 0}, 0, 0}}, {0}, 100};
    context("stops and refusals");
    enrol(&family, 0, 0, 1), enrol(&family, 1, 0, 2);
    EQUAL(run(&family, 2, 2, 1, 0, 0, 100), QRFLOW_STOPPED);
    CHECK(statuses[0] == QRFLOW_STOPPED && statuses[1] == QRFLOW_STOPPED && isnan(exponents[3]) && family.stop_after == 0);
    enrol(&family, 0, 0, 1), exponents[0] = 7;
    EQUAL(run(&family, 3, 2, 1, 0, 0, 100), QRFLOW_BAD_ARGUMENT);
    EQUAL(run(&family, 2, 2, 1, -1, 0, 100), QRFLOW_BAD_ARGUMENT);
    EQUAL(run(&family, 2, 2, 1, 0, 0, 0), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("duration");
    CHECK(exponents[0] == 7 && y[0] == 2);
    OK(run(&family, 2, 0, 1, 0, 0, 100));
}

/* Each member has a clock y[0], and y[1] = size exp(-y[0] / 8). Its parameters are its number and its size. */
typedef struct {
    double dt, latest[MEMBERS];
    long calls, stop_at;
} Decays;

BATCH(decays) {
    Decays *d = user;
    for (int l = 0; l < m; l++) {
        out[l] = d->dt ? y[l] + d->dt : 1, out[l + m] = y[l + m] * (d->dt ? exp(-d->dt / 8) : -1. / 8);
        /* Calls at one point are checks and single runs. */
        if (m > 1 && t[l] > d->latest[(int)c[l]]) d->latest[(int)c[l]] = t[l];
    }
    return ++d->calls == d->stop_at;
}

/* Every third member is so small that it is run again singly. The stops fall all over the call. */
static void a_stop_leaves_the_last_good_states(double dt) {
    const double end = 12;
    int status = QRFLOW_STOPPED, moved = 0, waiting = 0, arrived = 0;
    /* Few calls come between a member's last step and its result, so even a brief test needs short strides to meet one. */
    for (long stop_at = 1; status == QRFLOW_STOPPED; stop_at += 1 + stop_at / (is_brief() && arrived ? 4 : 200)) {
        Decays d = {dt, {0}, 0, stop_at};
        int behind = 0;
        context("stop at call %ld, dt %g", stop_at, dt);
        for (int k = 0; k < MEMBERS; k++) c[2 * k] = k, y[2 * k] = 0, y[2 * k + 1] = c[2 * k + 1] = k % 3 == 1 ? 1e-9 : 1 + k;
        status = qrflow_ensemble(2, 1, MEMBERS, 2, decays, NULL, &d, dt, c, y, 0, end, 1e-10, exponents, NULL, statuses);
        for (int k = 0; k < MEMBERS; k++) {
            const double t = y[2 * k];
            NEAR(y[2 * k + 1] / c[2 * k + 1], exp(-t / 8), 1e-7);
            if (statuses[k] == QRFLOW_OK) {
                NEAR(t, end, 1e-7);
                continue;
            }
            CHECK(statuses[k] == QRFLOW_STOPPED && isnan(exponents[k]));
            if (d.latest[k] == 0 && !dt) CHECK(t == 0 && y[2 * k + 1] == c[2 * k + 1]);
            /* The last call lies within a step of the state, and no step of this flow is half of the run. */
            if (d.latest[k] > end / 2) CHECK(t > 0);
            behind += t < d.latest[k] - (dt ? 0 : end / 2);
            moved += t > 0 && t < end - 1e-7, waiting += t == 0, arrived += t >= end - 1e-7;
        }
        /* Only a member whose single run has begun may have gone back. */
        AT_MOST(behind, 1);
    }
    OK(status);
    CHECK(moved > 0 && waiting > 0 && arrived > 0);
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
    members_of_extreme_size_leave_the_lanes();
    members_take_the_steps_of_single_runs();
    stops_and_refusals();
    a_stop_leaves_the_last_good_states(0);
    a_stop_leaves_the_last_good_states(.5);
    return finish();
}
