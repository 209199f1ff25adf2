/* Right-hand sides as old programs write them are right, or promptly refused with their cause. */
#include "habits.h"

/* A run that has stalled must end within about this many calls. */
enum { PROMPT = 1200000 };

/* Lorenz-63, whose term xy is computed in one of these ways. */
enum { EXACT, REAL_PRODUCT, ALL_IN_REAL, FINE_ITERATION, COARSE_ITERATION, SQUARES, JITTERED, SERVED, RANDOM = SERVED, STALE, STAIRS };
static struct { int way; double saved; uint64_t random; } old;

static double product(double x, double y) {
    const double stale = old.saved;
    switch (old.way) {
    case REAL_PRODUCT: return single(x * y);
    case FINE_ITERATION: return relax(&old.saved, x * y, 1e-9);
    case COARSE_ITERATION: return relax(&old.saved, x * y, 1e-6);
    case SQUARES: return (tabulated_square(x + y, .01) - tabulated_square(x - y, .01)) / 4;
    case JITTERED: return x * y * (1 + uniform(&old.random, -1e-5, 1e-5));
    case RANDOM: return x * y * (1 + uniform(&old.random, -1e-2, 1e-2));
    case STALE: return old.saved = x * y, stale;
    case STAIRS: return bisected(x * y, .3);
    default: return x * y;
    }
}

FIELD(old_lorenz) {
    double x[3];
    for (int i = 0; i < 3; i++) x[i] = old.way == ALL_IN_REAL ? single(y[i]) : y[i];
    d[0] = 10 * (x[1] - x[0]), d[1] = x[0] * (28 - x[2]) - x[1], d[2] = product(x[0], x[1]) - 8. / 3 * x[2];
    for (int i = 0; i < 3 && old.way == ALL_IN_REAL; i++) d[i] = single(d[i]);
    return 0;
}

FIELD(old_step) {
    double k[4][3], stage[3];
    for (int s = 0; s < 4; s++) {
        for (int i = 0; i < 3; i++) stage[i] = y[i] + (s ? (s == 3 ? .01 : .005) * k[s - 1][i] : 0);
        old_lorenz(3, t, stage, k[s], user);
    }
    for (int i = 0; i < 3; i++) d[i] = y[i] + .01 / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
    return 0;
}

static int old_batch(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    for (int l = 0; l < m; l++) {
        double d[3];
        counted(3, t[l], (double[]){y[l], y[l + m], y[l + 2 * m]}, d, user);
        for (int i = 0; i < 3; i++) out[l + i * m] = d[i];
    }
    return 0;
}

enum { ONE_CALL, WITH_JACOBIAN, HANDLE, MAP, ENSEMBLE, ROUTES };

static Found lorenz_by(int route, int way, long *calls) {
    Model model = {3, route == MAP ? old_step : old_lorenz, lorenz_jacobian, {10, 10, 5}, 0, 0};
    Found found = {.y = {10, 10, 5}};
    old.way = way, old.saved = 0, old.random = 1;
    context("route %d, way %d", route, way);
    if (route == HANDLE) {
        qrflow *s = handle_for(&model, 3, BY_DIFFERENCES);
        OK(qrflow_start(s, 0, model.y0, NULL, 0));
        if (!(found.status = qrflow_advance(s, 10))) OK(qrflow_reset_averages(s));
        if (!found.status) found.status = qrflow_advance(s, 210);
        if (!found.status) found.status = qrflow_verify(s, NULL);
        if (!found.status) OK(qrflow_get_exponents(s, found.exponents, found.errors));
        qrflow_free(s);
    } else if (route == MAP) {
        found.status = qrflow_map_spectrum(3, 3, counted, NULL, &model, found.y, 10, 200, .01, found.exponents, found.errors, NULL);
    } else if (route == ENSEMBLE) {
        OK(qrflow_ensemble(3, 3, 1, 0, old_batch, NULL, &model, 0, NULL, found.y, 10, 200, 1e-8, found.exponents, found.errors, &found.status));
    } else {
        found = one_call(&model, 3, route == ONE_CALL ? BY_DIFFERENCES : BY_MATRIX, 10, 200, 1e-8);
    }
    *calls = model.calls;
    return found;
}

static void noisy_models_are_right_and_no_dearer(void) {
    for (int route = 0; route < ROUTES; route++) {
        long clean, calls;
        OK(lorenz_by(route, EXACT, &clean).status);
        printf("route %d: %ld calls if clean, and by each way this many times as many:", route, clean);
        for (int way = EXACT + 1; way < SERVED; way++) {
            const Found found = lorenz_by(route, way, &calls);
            OK(found.status);
            AT_MOST(calls, 3 * clean);
            printf(" %.2f%s", (double)calls / (double)clean, way == SERVED - 1 ? "\n" : "");
            for (int i = 0; i < 3; i++) {
                NEAR(found.exponents[i], LORENZ_EXPONENTS[i], 4 * found.errors[i]);
                AT_MOST(found.errors[i], .08);
            }
            NEAR(found.exponents[0] + found.exponents[1] + found.exponents[2], -41. / 3, 5e-3);
        }
    }
}

static void flawed_models_are_refused_promptly(void) {
    static const char *const causes[] = {"random", "previous call", "too noisy"};
    for (int route = 0; route <= MAP; route++)
        for (int way = RANDOM; way <= (route == MAP ? STALE : STAIRS); way++) {
            long calls;
            EQUAL(lorenz_by(route, way, &calls).status, route == MAP ? QRFLOW_UNVERIFIED : QRFLOW_STEP_TOO_SMALL);
            MESSAGE_HAS(causes[way - RANDOM]);
            /* A map cannot stall, and goes on to its end. */
            if (route != MAP) AT_MOST(calls, PROMPT);
        }
}

/* x' = y, where x + y + y^3 + y^5 = 0 is solved by bisection to an absolute tolerance. At rest the slope is -1. */
FIELD(by_bisection) {
    double low = -7, high = 5;
    while (high - low > PARAMETER) {
        const double middle = (low + high) / 2;
        *(y[0] + middle + pow(middle, 3) + pow(middle, 5) > 0 ? &high : &low) = middle;
    }
    return *d = (low + high) / 2, 0;
}

static void an_orbit_may_come_to_rest_in_the_noise(void) {
    const double tolerances[] = {2e-12, 1e-9, 1e-6};
    for (int k = 0; k < 2 * COUNT(tolerances); k++) {
        context("bisection %d", k);
        const Found found = one_call(&(Model){1, by_bisection, NULL, {3}, tolerances[k / 2], 0}, 1, BY_DIFFERENCES, 30, k % 2 ? 1000 : 50, 1e-8);
        OK(found.status);
        NEAR(found.exponents[0], -1, 1e-3);
        NEAR(found.exponents[0], -1, 4 * found.errors[0]);
    }
}

/* Its exponents are 0, -2 and minus the parameter. The fast variable's noise is far above the slow ones' rates. */
/* A rod between 300 and 350 K, whose terms cancel to the last bit. */
FIELD(real_rod) {
    for (int i = 0; i < n; i++)
        d[i] = single(4.41 * ((i ? single(y[i - 1]) : 300) - 2 * single(y[i]) + (i < n - 1 ? single(y[i + 1]) : 350)));
    return 0;
}

/* Two locked phases, whose stairs grow with them and beat against each other. */
FIELD(real_phases) {
    const double pull = .6 * sin(single(y[1]) - single(y[0]));
    return d[0] = single(1 + pull), d[1] = single(1.5 - pull), 0;
}

JACOBIAN(phases_jacobian) { return a[1] = a[2] = .6 * cos(y[1] - y[0]), a[0] = a[3] = -a[1], 0; }

static void stairs_are_not_pulses(void) {
    Model phases = {2, real_phases, phases_jacobian, {0, 1}, 0, 0};
    double rod[20], exponents[2];
    context("stairs");
    for (int i = 0; i < COUNT(rod); i++) rod[i] = 300;
    OK(qrflow_spectrum(COUNT(rod), 2, real_rod, NULL, NULL, rod, 100, 100, 1e-8, exponents, NULL, NULL));
    for (int k = 1; k <= 2; k++) NEAR(exponents[k - 1], -8.82 * (1 - cos(k * acos(-1) / 21)), 1e-3);
    qrflow *s = handle_for(&phases, 2, BY_MATRIX);
    OK(qrflow_start(s, 0, phases.y0, NULL, 0) || qrflow_advance(s, 50) || qrflow_reset_averages(s) || qrflow_advance(s, 3050));
    OK(qrflow_verify(s, NULL) || qrflow_get_exponents(s, exponents, NULL));
    NEAR(exponents[1], -sqrt(1.2 * 1.2 - .5 * .5), 1e-4);
    qrflow_free(s);
}

FIELD(stiff_cycle) {
    const double u = single(y[0]), v = single(y[1]), lack = PARAMETER / 2 * (1 - u * u - v * v);
    return d[0] = single(lack * u - v), d[1] = single(lack * v + u), d[2] = single(2 * (u * v - y[2])), 0;
}

static void a_stiff_model_keeps_its_slow_exponents(void) {
    context("stiff");
    const Found found = one_call(&(Model){3, stiff_cycle, NULL, {.5, .5, .5}, 1e4, 0}, 2, BY_DIFFERENCES, 20, 20 * PI, 1e-8);
    OK(found.status);
    for (int i = 0; i < 2; i++) NEAR(found.exponents[i], -2 * i, smaller(.02, 4 * found.errors[i]));
}

/* The skew tent map in single precision repeats after a few thousand steps. Its density is uniform. */
FIELD(real_tent) { return *d = single(*y < PARAMETER ? *y / PARAMETER : (1 - *y) / (1 - PARAMETER)), 0; }
JACOBIAN(tent_slope) { return *a = *y < PARAMETER ? 1 / PARAMETER : -1 / (1 - PARAMETER), 0; }

static void a_map_does_not_stay_on_a_cycle_of_its_rounding(void) {
    for (int k = 0; k < 6; k++) {
        const double c = .21 + .013 * k;
        double y = .4, exponent, error;
        context("tent %d", k);
        OK(qrflow_map_spectrum(1, 1, real_tent, k % 2 ? tent_slope : NULL, &(Model){.c = c}, &y, 100, 3e5, 1, &exponent, &error, NULL));
        NEAR(exponent, -c * log(c) - (1 - c) * log(1 - c), smaller(4e-3, 4 * error));
    }
}

/* A cycle with the exponents 0 and -2, in single precision from t = 100 to 200 unless the parameter is 0. */
FIELD(noisy_for_a_while) {
    const double lack = 1 - y[0] * y[0] - y[1] * y[1];
    d[0] = lack * y[0] - y[1], d[1] = lack * y[1] + y[0];
    for (int i = 0; i < 2 && PARAMETER && t > 100 && t < 200; i++) d[i] = single(d[i]);
    return 0;
}

static double read(const qrflow *s, int (*getter)(const qrflow *, double *)) {
    double value = NAN;
    OK(getter(s, &value));
    return value;
}

static void the_precision_is_measured_or_stated(void) {
    Model model = {2, noisy_for_a_while, NULL, {.5, 0}, 1, 0};
    qrflow *s = handle_for(&model, 2, BY_DIFFERENCES);
    double exponents[2];
    context("measured");
    OK(qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 99) || qrflow_reset_averages(s));
    AT_MOST(read(s, qrflow_get_precision), 1e-15);
    EQUAL(read(s, qrflow_get_raised_tolerance), 0);
    OK(qrflow_advance(s, 199));
    NEAR(log10(read(s, qrflow_get_precision)), log10(6e-8), 1);
    OK(qrflow_advance(s, 1e4) || qrflow_get_exponents(s, exponents, NULL));
    AT_MOST(read(s, qrflow_get_precision), 1e-15);
    CHECK(read(s, qrflow_get_raised_tolerance) > 1e-6);
    NEAR(exponents[1], -2, 1e-5);

    context("stated");
    const double wrong[] = {-1e-9, .5, NAN, INFINITY};
    OK(qrflow_set_precision(s, 1e-6));
    for (int k = 0; k < COUNT(wrong); k++) EQUAL(qrflow_set_precision(s, wrong[k]), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("precision");
    EQUAL(qrflow_get_precision(s, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_find_spectrum(s, model.y0, 20, 300) || qrflow_get_exponents(s, exponents, NULL));
    EQUAL(read(s, qrflow_get_precision), 1e-6);
    NEAR(exponents[1], -2, 1e-3);

    context("understated");
    OK(qrflow_set_precision(s, 1e-16));
    EQUAL(qrflow_find_spectrum(s, model.y0, 20, 300), QRFLOW_STEP_TOO_SMALL);
    MESSAGE_HAS("too noisy");
    qrflow_free(s);
}

/* A ripple of 1e-6 whose slope is -1 at rest. It is smooth on its own scale, and so is no noise. */
FIELD(rippled) { return *d = -*y - 1e-6 * sin(1e6 * *y) / 2, 0; }

static void fine_structure_is_not_noise(void) {
    Model model = {1, rippled, NULL, {1e-3}, 0, 0};
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    double exponent;
    context("ripple");
    OK(qrflow_find_spectrum(s, model.y0, 30, 30) || qrflow_get_exponents(s, &exponent, NULL));
    NEAR(exponent, -1.5, 1e-6);
    AT_MOST(read(s, qrflow_get_precision), 1e-15);
    qrflow_free(s);
}

/* Markus and Yamabe's matrix, with the exponents 1/2 and -1. The parameter spoils it: 0 by single precision, a positive
   one by a table of that spacing, and a negative one by random errors of that size. */
JACOBIAN(old_matrix) {
    const double spacing = PARAMETER > 0 ? PARAMETER : 1, left = spacing * floor(t / spacing), share = (t - left) / spacing;
    const double c = PARAMETER > 0 ? (1 - share) * cos(left) + share * cos(left + spacing) : cos(t), s = sin(t);
    a[0] = -1 + 1.5 * c * c, a[1] = -1 - 1.5 * c * s, a[2] = 1 - 1.5 * c * s, a[3] = -1 + 1.5 * s * s;
    for (int i = 0; i < 4 && PARAMETER <= 0; i++) a[i] = PARAMETER ? a[i] + uniform(&old.random, PARAMETER, -PARAMETER) : single(a[i]);
    return ((Model *)user)->calls++, 0;
}

static void old_geta(const int *n, const double *t, double *a, int *inarr, double *rearr) {
    old_matrix(*n, *t, NULL, a, &(Model){.c = *rearr});
}

static void a_noisy_matrix_is_followed_or_refused(void) {
    const struct { double habit, tolerance; const char *cause; } cases[] = {
        {0, 1e-8, NULL}, {.005, 1e-8, NULL}, {-1e-6, 1e-6, NULL}, {0, 1e-14, "too noisy"}, {-1e-3, 1e-9, "random"}};
    for (int k = 0; k < COUNT(cases); k++) {
        double t = 0, h = 0, q[4] = {1, 0, 0, 1}, log_r[2] = {0}, habit = cases[k].habit;
        int counts[6], info;
        context("classic %d", k);
        vtdp5(old_geta, &(int){2}, &(int){2}, &t, &(double){200}, q, &(int){2}, log_r, &h, &cases[k].tolerance, counts, NULL, &habit, &info);
        EQUAL(info, cases[k].cause ? QRFLOW_STEP_TOO_SMALL : QRFLOW_OK);
        AT_MOST(counts[3], PROMPT);
        if (cases[k].cause) MESSAGE_HAS(cases[k].cause);
        else NEAR(log_r[0] / t, .5, 2e-5);
    }
    for (int k = 0; k < 3; k++) {
        Model model = {.c = cases[k].habit};
        qrflow *s;
        double exponents[2];
        context("linear %d", k);
        OK(qrflow_new(2, 2, &model, &s) || qrflow_set_matrix(s, old_matrix) || qrflow_set_tolerance(s, 1e-12, 1e-12));
        OK(qrflow_find_spectrum(s, NULL, 20, 200) || qrflow_get_exponents(s, exponents, NULL));
        NEAR(exponents[0], .5, 2e-5);
        AT_MOST(model.calls, 1e5);
        qrflow_free(s);
    }
}

/* Explicit steps on this stiff model are idle for millions of calls, and yet arrive. */
FIELD(stiff_and_real) { return *d = single(1e4 * (cos(t) - *y)), 0; }

static void slow_progress_is_no_stall(void) {
    Model model = {1, stiff_and_real, NULL, {1}, 0, 0};
    qrflow *s = handle_for(&model, 1, BY_DIFFERENCES);
    double exponent;
    context("slow");
    OK(qrflow_set_method(s, QRFLOW_PROJECTED, QRFLOW_DP5) || qrflow_start(s, 0, model.y0, NULL, 0) || qrflow_advance(s, 50));
    OK(qrflow_get_exponents(s, &exponent, NULL));
    NEAR(exponent, -1e4, 1);
    CHECK(model.calls > 2 * PROMPT);
    qrflow_free(s);
}

int main(void) {
    the_precision_is_measured_or_stated();
    an_orbit_may_come_to_rest_in_the_noise();
    fine_structure_is_not_noise();
    if (is_brief()) return finish();
    noisy_models_are_right_and_no_dearer();
    flawed_models_are_refused_promptly();
    stairs_are_not_pulses();
    a_stiff_model_keeps_its_slow_exponents();
    a_map_does_not_stay_on_a_cycle_of_its_rounding();
    a_noisy_matrix_is_followed_or_refused();
    slow_progress_is_no_stall();
    return finish();
}
