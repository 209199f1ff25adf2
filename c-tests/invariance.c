/* A spectrum must not depend on units, offset, frame or start time, nor on how it is asked for, nor on the habits of
 * the program that computes f.
 *
 * Usage: invariance [FIRST_SEED COUNT [-v]]. Each seed is one system, in another view and with a habit, and -v also prints those that are right. */
#include "habits.h"

/* A plain form has nothing to be compared with, so it gets a fixed number of calls for each member. An ensemble also
 * evaluates its idle lanes, of which there can be four for each member here. */
enum { SLOWDOWN = 30, HABIT_SLOWDOWN = 3, PLAIN_CALLS = 20000000, MEMBERS = 3 };
enum { RIGHT, REFUSED, WRONG, SLOW };
enum { ONE_CALL, ENSEMBLE, FIND, ADVANCE };
static const char *const VERDICTS[] = {"right", "refused", "wrong", "slow"};
static const char *const ROUTES[] = {"one-call", "ensemble", "find", "advance"};
static const char *const JACOBIANS[] = {"matrix", "products", "differences"};
static const double BOUND = 1e-3;

/* The library sees y = unit (frame x + offset), and a time in which the system's own unit is `tick`. */
typedef struct {
    double unit[MOST], offset[MOST], frame[MOST][MOST], tick, start;
    int is_rotated;
} View;

typedef struct {
    System system;
    View view;
    Habit habit;
    int family, route, jacobian, p, is_declared, has_matching_atol;
    double tolerance, transient;
    long calls, budget;
} Case;

typedef struct { int verdict, status; double exponents[MOST], errors[MOST]; } Outcome;

/* Coordinates */

static View plain_view(void) {
    View v = {.tick = 1};
    for (int i = 0; i < MOST; i++) v.unit[i] = v.frame[i][i] = 1;
    return v;
}

static void to_system(const Case *c, const double *y, double *x) {
    const View *v = &c->view;
    for (int j = 0; j < c->system.n; j++) {
        x[j] = 0;
        for (int i = 0; i < c->system.n; i++) x[j] += v->frame[i][j] * (y[i] / v->unit[i] - v->offset[i]);
    }
}

static void to_view(const Case *c, const double *x, int is_point, double *y) {
    const View *v = &c->view;
    for (int i = 0; i < c->system.n; i++) {
        double sum = 0;
        for (int j = 0; j < c->system.n; j++) sum += v->frame[i][j] * x[j];
        y[i] = v->unit[i] * (is_point ? sum + v->offset[i] : sum / v->tick);
    }
}

/* Only qrflow_start takes a start time. The other routes get it as a shift. */
static double system_time(const Case *c, double t) { return t / c->view.tick + (c->route == ADVANCE ? 0 : c->view.start); }

/* Callbacks */

FIELD(field) {
    Case *c = user;
    double x[MOST], value[MOST], unused[MOST][MOST];
    to_system(c, y, x);
    spoil_arguments(&c->habit, n, x);
    c->system.equations(&c->system, system_time(c, t), x, value, unused);
    spoil_values(&c->habit, n, value);
    to_view(c, value, c->system.is_map, d);
    return ++c->calls > c->budget;
}

JACOBIAN(matrix) {
    Case *c = user;
    const View *v = &c->view;
    double x[MOST], unused[MOST], plain[MOST][MOST] = {{0}};
    to_system(c, y, x);
    c->system.equations(&c->system, system_time(c, t), x, unused, plain);
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            double sum = 0;
            for (int k = 0; k < n; k++)
                for (int l = 0; l < n; l++) sum += v->frame[i][k] * plain[k][l] * v->frame[j][l];
            a[i + j * n] = sum * (v->unit[i] / v->unit[j]) / (c->system.is_map ? 1 : v->tick);
        }
    return ++c->calls > c->budget;
}

static int products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    double a[MOST * MOST];
    const int stop = matrix(n, t, y, a, user);
    for (int i = 0; i < n * k; i++) {
        ax[i] = 0;
        for (int j = 0; j < n; j++) ax[i] += a[i % n + j * n] * x[i / n * n + j];
    }
    return stop;
}

SURFACES(surfaces) {
    Case *c = user;
    double x[MOST];
    to_system(c, y, x);
    c->system.levels(&c->system, system_time(c, t), x, g);
    return ++c->calls > c->budget;
}

RESET(reset) {
    Case *c = user;
    double x[MOST];
    to_system(c, y, x);
    c->system.reset(&c->system, x);
    to_view(c, x, 1, after);
    return 0;
}

/* A member's parameter is one more factor in the units, so that the members take different steps. */
static int batch(int is_matrix, int n, int m, const double *t, const double *y, const double *factor, double *out, void *user) {
    for (int point = 0; point < m; point++) {
        double state[MOST] = {0}, value[MOST * MOST];
        for (int i = 0; i < n; i++) state[i] = y[point + i * m] / factor[point];
        if ((is_matrix ? matrix : field)(n, t[point], state, value, user)) return 1;
        for (int i = 0; i < (is_matrix ? n * n : n); i++) out[point + i * m] = value[i] * (is_matrix ? 1 : factor[point]);
    }
    return 0;
}

static int batch_field(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    return batch(0, n, m, t, y, c, out, user);
}

static int batch_matrix(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    return batch(1, n, m, t, y, c, out, user);
}

/* Running a case */

static int is_near_exact(const Case *c, const Outcome *o) {
    const System *s = &c->system;
    double excess = 0;
    for (int i = 0; i < c->p; i++) {
        const double gap = o->exponents[i] - s->exact[i];
        /* Chaos does not end where it began, which leaves a bounded term in log R. */
        const double scatter = s->is_statistical ? 5 * o->errors[i] + 5 / s->duration : 0;
        /* The reported error must cover whatever more a habit does. */
        const double noise = c->habit.kind != CLEAN && isfinite(o->errors[i]) && !s->is_statistical ? 3 * o->errors[i] : 0;
        if (!(fabs(gap) <= BOUND * larger(1, fabs(s->exact[i])) + scatter + noise)) return 0;
        excess += gap;
    }
    return !s->has_exact_sum || c->p < s->n || fabs(excess) <= BOUND;
}

static Outcome judged(const Case *c, int status, const double *exponents, const double *errors) {
    Outcome o = {.status = status};
    for (int i = 0; i < c->p; i++) o.exponents[i] = exponents[i] * c->view.tick, o.errors[i] = errors[i] * c->view.tick;
    o.verdict = c->calls > c->budget ? SLOW : status ? REFUSED : is_near_exact(c, &o) ? RIGHT : WRONG;
    return o;
}

/* The outcome is that of the worst member. */
static Outcome by_ensemble(Case *c, const double *start, double transient, double duration) {
    static const double factors[MEMBERS] = {1, 0.7, 1.9};
    const int n = c->system.n;
    double y[MEMBERS * MOST], exponents[MEMBERS * MOST] = {0}, errors[MEMBERS * MOST] = {0};
    int statuses[MEMBERS];
    for (int i = 0; i < n * MEMBERS; i++) y[i] = start[i % n] * factors[i / n];
    const int status = qrflow_ensemble(n, c->p, MEMBERS, 1, batch_field, c->jacobian == BY_MATRIX ? batch_matrix : NULL, c,
                                       c->system.is_map ? c->view.tick : 0, factors, y, transient, duration, c->tolerance,
                                       exponents, errors, statuses);
    Outcome worst = {0};
    for (int k = 0; k < MEMBERS; k++) {
        const Outcome o = judged(c, status ? status : statuses[k], exponents + k * c->p, errors + k * c->p);
        if (o.verdict >= worst.verdict) worst = o;
    }
    return worst;
}

static qrflow *handle_of(Case *c) {
    const System *system = &c->system;
    const int directions[2] = {system->direction, system->direction};
    double atol[MOST];
    qrflow *s = NULL;
    OK(qrflow_new(system->n, c->p, c, &s));
    OK(system->is_map ? qrflow_set_map(s, field, c->view.tick) : qrflow_set_field(s, field));
    if (c->jacobian == BY_MATRIX) OK(qrflow_set_matrix(s, matrix));
    if (c->jacobian == BY_PRODUCTS) OK(qrflow_set_apply(s, products));
    if (c->is_declared) OK(qrflow_set_events(s, system->events, surfaces, directions, system->reset ? reset : NULL));
    OK(qrflow_set_tolerance(s, c->tolerance, c->tolerance));
    for (int i = 0; i < system->n; i++) atol[i] = c->tolerance * c->view.unit[i];
    if (c->has_matching_atol) OK(qrflow_set_state_tolerances(s, atol));
    return s;
}

static int advance(qrflow *s, double t0, const double *y, double transient, double duration) {
    int status = qrflow_start(s, t0, y, NULL, MOST);
    if (!status) status = qrflow_advance(s, t0 + transient);
    if (!status) status = qrflow_reset_averages(s);
    if (!status) status = qrflow_advance(s, t0 + transient + duration);
    return status ? status : qrflow_verify(s, NULL);
}

static Outcome run(Case *c, long budget) {
    const double tick = c->view.tick, transient = c->transient * tick, duration = c->system.duration * tick;
    double y[MOST], exponents[MOST] = {0}, errors[MOST] = {0};
    int status;
    c->calls = 0, c->budget = budget;
    to_view(c, c->system.start, 1, y);
    if (c->route == ENSEMBLE) return by_ensemble(c, y, transient, duration);
    if (c->route == ONE_CALL) {
        status = (c->system.is_map ? qrflow_map_spectrum : qrflow_spectrum)(
            c->system.n, c->p, field, c->jacobian == BY_MATRIX ? matrix : NULL, c, y, transient, duration,
            c->system.is_map ? tick : c->tolerance, exponents, errors, NULL);
    } else {
        qrflow *s = handle_of(c);
        status = c->route == FIND ? qrflow_find_spectrum(s, y, transient, duration)
                                  : advance(s, c->view.start * tick, y, transient, duration);
        if (!status || status == QRFLOW_UNVERIFIED) OK(qrflow_get_exponents(s, exponents, errors));
        qrflow_free(s);
    }
    return judged(c, status, exponents, errors);
}

/* Drawing a case */

static void rotate(View *v, int n, uint64_t *random) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) {
            const double angle = uniform(random, -PI, PI);
            for (int k = 0; k < n; k++) {
                const double a = v->frame[i][k], b = v->frame[j][k];
                v->frame[i][k] = a * cos(angle) - b * sin(angle), v->frame[j][k] = a * sin(angle) + b * cos(angle);
            }
            v->is_rotated = 1;
        }
}

/* Each change is left out more often than not, so that many failures have a single cause. */
static View draw_view(int n, uint64_t *random) {
    View v = plain_view();
    const int units = one_of(random, 3), has_offset = !one_of(random, 3);
    const double common = decades(random, -19, 19);
    for (int i = 0; i < n; i++) {
        if (units) v.unit[i] = units == 1 ? common : decades(random, -19, 19);
        /* Any larger, and the relative tolerance would allow errors above the bound. */
        if (has_offset) v.offset[i] = decades(random, 0, 4);
        if (has_offset && one_of(random, 2)) v.offset[i] *= -1;
    }
    if (!one_of(random, 3)) rotate(&v, n, random);
    if (!one_of(random, 3)) v.tick = decades(random, -19, 19);
    if (!one_of(random, 3)) v.start = decades(random, 0, 7);
    return v;
}

/* Columns that are generic in uneven units start far off in the system's own. They must first make up that ratio,
 * and then their remainder must fade by as much again. */
static double transient_for(const Case *c) {
    const System *s = &c->system;
    double gap = 1, ratio = 1;
    for (int i = 0; i < s->n; i++) {
        if (i) gap = smaller(gap, s->exact[i - 1] - s->exact[i]);
        for (int j = 0; j < s->n; j++) ratio = larger(ratio, c->view.unit[i] / c->view.unit[j]);
    }
    return ceil((25 + 2 * log(ratio)) / gap);
}

static Case draw_case(long seed) {
    uint64_t random = (uint64_t)seed;
    Case c = {.family = one_of(&random, COUNT(FAMILIES))};
    c.system = draw_system(c.family, &random);
    c.view = draw_view(c.system.n, &random);
    c.is_declared = c.system.reset || (c.system.events && one_of(&random, 2));
    c.jacobian = one_of(&random, 3);
    c.route = c.is_declared || c.jacobian == BY_PRODUCTS ? FIND + one_of(&random, 2) : one_of(&random, 6) % 4;
    /* qrflow_advance never starts again with more care, so it is owed an atol that suits the units. */
    c.has_matching_atol = c.route == ADVANCE || (c.route == FIND && one_of(&random, 2));
    c.p = one_of(&random, 4) ? c.system.n : 1 + one_of(&random, c.system.n);
    c.tolerance = one_of(&random, 2) ? 1e-8 : 1e-9;
    c.transient = transient_for(&c);
    return c;
}

/* Reporting */

static void print_values(const char *name, const char *format, const double *values, int count) {
    printf(" %s=", name);
    for (int i = 0; i < count; i++) printf("%s", i ? "," : ""), printf(format, values[i]);
}

static void report(long seed, const Case *c, const Outcome *o, int is_plain) {
    const View *v = &c->view;
    const int n = c->system.n;
    printf("%s seed=%ld %s %s %s p=%d/%d tol=%g%s%s%s%s", VERDICTS[o->verdict], seed, FAMILIES[c->family].name,
           ROUTES[c->route], JACOBIANS[c->jacobian], c->p, n, c->tolerance, is_plain ? " plain" : "",
           c->is_declared ? " declared" : "", c->has_matching_atol ? " atol" : "", v->is_rotated ? " rotated" : "");
    if (c->habit.kind != CLEAN) printf(" %s=%.0e", HABIT_NAMES[c->habit.kind], c->habit.error);
    if (v->unit[0] != 1) print_values("unit", "%.0e", v->unit, n);
    if (v->offset[0] != 0) print_values("offset", "%.0f", v->offset, n);
    if (v->tick != 1) printf(" tick=%.0e", v->tick);
    if (v->start != 0) printf(" start=%.0e", v->start);
    if (!o->status || o->status == QRFLOW_UNVERIFIED) print_values("found", "%.6g", o->exponents, c->p);
    print_values("exact", "%.6g", c->system.exact, c->p);
    printf(" calls=%ld", c->calls);
    if (o->verdict == REFUSED) printf(" status=%d: %s", o->status, qrflow_last_error());
    printf("\n"), fflush(stdout);
}

static int reported(long seed, Case *c, long budget, int is_plain, int is_verbose) {
    const Outcome o = run(c, budget);
    if (o.verdict != RIGHT || is_verbose) report(seed, c, &o, is_plain);
    return o.verdict;
}

typedef struct { int of_view, of_habit; } Verdicts;

/* The plain form goes first, as it sets the budgets. If it is not right, the verdicts are its own. */
static Verdicts verdicts_on(long seed, int is_verbose) {
    Case changed = draw_case(seed), plain = changed;
    uint64_t random = ~(uint64_t)seed;
    plain.view = plain_view();
    Case old = plain;
    old.habit = draw_habit(old.system.n, &random);
    context("seed %ld", seed);
    const int verdict = reported(seed, &plain, PLAIN_CALLS * (plain.route == ENSEMBLE ? MEMBERS : 1), 1, is_verbose);
    if (verdict != RIGHT) return (Verdicts){verdict, verdict};
    const int of_view = reported(seed, &changed, SLOWDOWN * plain.calls, 0, is_verbose);
    return (Verdicts){of_view, reported(seed, &old, HABIT_SLOWDOWN * plain.calls, 0, is_verbose)};
}

static void judge(const char *what, const long *counts, long count) {
    context("%s", what);
    EQUAL(counts[WRONG], 0);
    AT_MOST(counts[REFUSED] + counts[SLOW], ceil(0.05 * count));
    printf("%s: %ld right, %ld refused, %ld wrong, %ld slow\n", what, counts[RIGHT], counts[REFUSED], counts[WRONG], counts[SLOW]);
}

static int read_number(const char *text, long *value) {
    char *end;
    *value = strtol(text, &end, 10);
    return end != text && !*end && *value >= 0 && *value <= 1000000000;
}

int main(int argc, char **argv) {
    long first = 1, count = is_brief() ? 2 : 40, views[COUNT(VERDICTS)] = {0}, habits[COUNT(VERDICTS)] = {0};
    const int is_verbose = argc == 4 && !strcmp(argv[3], "-v");
    if (argc > 1 && !(argc == 3 + is_verbose && read_number(argv[1], &first) && read_number(argv[2], &count))) {
        fprintf(stderr, "usage: %s [FIRST_SEED COUNT [-v]]\n", argv[0]);
        return 2;
    }
    for (long seed = first; seed < first + count; seed++) {
        const Verdicts verdicts = verdicts_on(seed, is_verbose);
        views[verdicts.of_view]++, habits[verdicts.of_habit]++;
    }
    /* With no Jacobian: a layer in unlike units, and a contact that was once taken for a clip. */
    static const long ONCE_FAILED[] = {898, 1703};
    for (int k = 0; k < COUNT(ONCE_FAILED) && argc == 1 && !is_brief(); k++) EQUAL(verdicts_on(ONCE_FAILED[k], 0).of_view, RIGHT);
    /* A thin layer of a noisy f, in which the quotients once seemed to jump. */
    if (argc == 1 && !is_brief()) EQUAL(verdicts_on(1046, 0).of_habit, RIGHT);
    judge("views", views, count);
    judge("habits", habits, count);
    return checks_failed > 0;
}
