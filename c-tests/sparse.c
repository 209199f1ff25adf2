/* The sparse Radau, on reaction and diffusion with exact exponents. */
#include "models.h"

/* Stuart-Landau oscillators (u, v) on a grid, coupled by diffusion. They synchronise on the unit circle, where each
   eigenvalue mu of the Laplacian gives the exponents mu and mu - 2. */
typedef struct {
    int width, height, is_ring, is_interleaved;
    /* The diffusion along x is 0 until this time, if that is positive. */
    double wakes, slip;
    long calls;
} Grid;

static int size_of(const Grid *g) { return 2 * g->width * g->height; }
static int place(const Grid *g, int cell, int species) { return g->is_interleaved ? 2 * cell + species : cell + species * g->width * g->height; }
static double rate_x(const Grid *g) { return (g->is_ring ? .01 : .03) * g->width * g->width; }
static double rate_y(const Grid *g) { return .05 * g->height * g->height; }

static void diffuse(const Grid *g, double t, const double *u, double *out) {
    const double since = t - g->wakes, along = rate_x(g) * (g->wakes <= 0 ? 1 : since > 0 ? exp(-1 / (since * since * since * since)) : 0);
    for (int s = 0; s < 2; s++) for (int y = 0; y < g->height; y++) for (int x = 0; x < g->width; x++) {
        const int w = g->width, cell = x + y * w, left = x ? -1 : g->is_ring ? w - 1 : 0, right = x < w - 1 ? 1 : g->is_ring ? 1 - w : 0;
        const double own = u[place(g, cell, s)];
        out[place(g, cell, s)] = along * ((u[place(g, cell + left, s)] - own) + (u[place(g, cell + right, s)] - own))
            + rate_y(g) * ((u[place(g, cell - (y ? w : 0), s)] - own) + (u[place(g, cell + (y < g->height - 1 ? w : 0), s)] - own));
    }
}

FIELD(oscillators) {
    Grid *g = user;
    diffuse(g, t, y, d), g->calls++;
    for (int cell = 0; cell < n / 2; cell++) {
        const int i = place(g, cell, 0), j = place(g, cell, 1);
        const double gain = 1 - y[i] * y[i] - y[j] * y[j];
        d[i] += gain * y[i] - y[j], d[j] += gain * y[j] + y[i];
    }
    return 0;
}

static int products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    Grid *g = user;
    for (; k--; x += n, ax += n) {
        diffuse(g, t, x, ax), g->calls++;
        for (int cell = 0; cell < n / 2; cell++) {
            const int i = place(g, cell, 0), j = place(g, cell, 1);
            const double gain = 1 + g->slip - y[i] * y[i] - y[j] * y[j], change = -2 * (y[i] * x[i] + y[j] * x[j]);
            ax[i] += gain * x[i] + change * y[i] - x[j], ax[j] += gain * x[j] + change * y[j] + x[i];
        }
    }
    return 0;
}

enum { MOST = 2 * 120 * 65, P = 3 };
static double start[MOST], scratch[MOST];

JACOBIAN(matrix) {
    memset(scratch, 0, n * sizeof *scratch);
    for (int j = 0; j < n; j++) scratch[j] = 1, products(n, 1, t, y, scratch, a + j * n, user), scratch[j] = 0;
    return ((Grid *)user)->calls -= n - 1, 0;
}

static qrflow *grid_handle(Grid *g, int jacobian, int pair) {
    qrflow *s = NULL;
    for (int cell = 0; cell < size_of(g) / 2; cell++)
        start[place(g, cell, 0)] = 1 + .3 * cos(2 * PI * (cell % g->width + .5) / g->width), start[place(g, cell, 1)] = .2;
    g->calls = 0;
    OK(qrflow_new(size_of(g), P, g, &s) || qrflow_set_field(s, oscillators) || qrflow_set_method(s, QRFLOW_AUTO, pair));
    OK((jacobian == BY_MATRIX && qrflow_set_matrix(s, matrix)) || (jacobian == BY_PRODUCTS && qrflow_set_apply(s, products)));
    return s;
}

static void has_exact_exponents(const qrflow *s, const Grid *g, double bound) {
    const double first = -4 * rate_x(g) * pow(sin(PI / (g->is_ring ? 1 : 2) / g->width), 2);
    const double second = g->is_ring ? first : g->height > 1 ? -4 * rate_y(g) * pow(sin(PI / 2 / g->height), 2) : -4 * rate_x(g) * pow(sin(PI / g->width), 2);
    double found[P];
    OK(qrflow_get_exponents(s, found, NULL));
    AT_MOST(largest_gap(found, (double[]){0, first, second}, P), bound);
}

static void every_shape_and_form_is_right_and_verified(void) {
    Grid grids[] = {{30, 1, 0, 1, 0, 0, 0}, {400, 1, 0, 0, 0, 0, 0}, {401, 1, 1, 1, 0, 0, 0}, {21, 17, 0, 1, 0, 0, 0}};
    for (int k = 0; k < (is_brief() ? 1 : COUNT(grids)); k++) for (int jacobian = 0; jacobian < 3; jacobian++) {
        if ((jacobian == BY_MATRIX && k > 0) || (jacobian != BY_PRODUCTS && is_brief())) continue;
        qrflow *s = grid_handle(&grids[k], jacobian, k ? QRFLOW_AUTO : QRFLOW_SPARSE_RADAU);
        context("grid %d, Jacobian %d", k, jacobian);
        OK(qrflow_set_tolerance(s, 1e-6, 1e-6) || qrflow_find_spectrum(s, start, 50, 10));
        has_exact_exponents(s, &grids[k], 1e-5);
        AT_MOST(statistic(s, QRFLOW_STEPS), 1000);
        qrflow_free(s);
    }
}

static void the_pattern_takes_far_fewer_than_n_calls(void) {
    Grid grids[] = {{MOST / 2, 1, 1, 0, 0, 0, 0}, {120, 65, 0, 1, 0, 0, 0}};
    for (int k = 0; k < COUNT(grids); k++) {
        qrflow *s = grid_handle(&grids[k], BY_DIFFERENCES, QRFLOW_SPARSE_RADAU);
        context("pattern %d", k);
        OK(qrflow_start(s, 0, start, NULL, 0) || qrflow_step(s, 1));
        AT_MOST(grids[k].calls, MOST / 15);
        qrflow_free(s);
    }
}

/* The first pattern is empty. The second lacks the weaker, but still stiff, of the two diffusions. */
static void a_pattern_that_lacks_entries_gives_the_same(void) {
    Grid g = {12, 40, 0, 1, 0, 0, 0};
    static int starts[961], rows[960 * 4];
    for (int number = 0; number < 2; number++) {
        qrflow *s = grid_handle(&g, number ? BY_DIFFERENCES : BY_PRODUCTS, QRFLOW_SPARSE_RADAU);
        for (int j = 0, count = 0; j < 960; starts[++j] = count)
            if (number) rows[count++] = j ^ 1, rows[count++] = (j + 24) % 960, rows[count++] = (j + 936) % 960;
        context("lacking %d", number);
        OK(qrflow_set_sparsity(s, starts, rows) || qrflow_set_tolerance(s, 1e-6, 1e-6) || qrflow_find_spectrum(s, start, 50, 10));
        has_exact_exponents(s, &g, 1e-5);
        AT_MOST(statistic(s, QRFLOW_STEPS), 1000);
        qrflow_free(s);
    }
}

static void entries_may_wake_later(void) {
    Grid g = {200, 1, 0, 1, 2, 0, 0};
    qrflow *s = grid_handle(&g, BY_DIFFERENCES, QRFLOW_SPARSE_RADAU);
    context("waking");
    OK(qrflow_set_tolerance(s, 1e-6, 1e-6) || qrflow_find_spectrum(s, start, 60, 10));
    has_exact_exponents(s, &g, 1e-5);
    AT_MOST(statistic(s, QRFLOW_STEPS), 1500);
    qrflow_free(s);
}

JACOBIAN(ladder) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -pow(100, i);
    return a[n] = sin(t), 0;
}

/* A long implicit step would give about -1/h for the second exponent. */
static void a_fast_column_is_followed_or_refused(void) {
    double found[2];
    qrflow *s;
    context("fast column");
    OK(qrflow_new(5, 2, NULL, &s) || qrflow_set_matrix(s, ladder) || qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_SPARSE_RADAU));
    for (double tol = 1; tol > 1e-7; tol /= 100) {
        OK(qrflow_set_tolerance(s, tol, tol) || qrflow_find_spectrum(s, NULL, 1, 2) || qrflow_get_exponents(s, found, NULL));
        NEAR(found[1], -100, smaller(1, 100 * tol));
    }
    OK(qrflow_set_fixed_step(s, .5));
    EQUAL(qrflow_advance(s, 10), QRFLOW_STEP_TOO_SMALL);
    OK(qrflow_set_fixed_step(s, .002) || qrflow_reset_averages(s) || qrflow_advance(s, 4) || qrflow_get_exponents(s, found, NULL));
    NEAR(found[1], -100, 1e-4);
    qrflow_free(s);
}

SURFACES(whole_times) { return g[0] = sin(PI * t), 0; }

/* Turns every oscillator, and halves its distance from their mean. */
RESET(kick) {
    double mean[2] = {0};
    for (int i = 0; i < n; i++) mean[i % 2] += y[i] / (n / 2);
    for (int i = 0; i < n; i++) after[i ^ 1] = (i % 2 ? -.5 : .5) * (y[i] + mean[i % 2]);
    return 0;
}

static void events_shift_the_exponents_exactly(void) {
    Grid g = {is_brief() ? 10 : 100, 1, 0, 1, 0, 0, 0};
    qrflow *s = grid_handle(&g, BY_PRODUCTS, QRFLOW_SPARSE_RADAU);
    double found[P];
    context("kicks");
    OK(qrflow_set_events(s, 1, whole_times, NULL, kick) || qrflow_set_tolerance(s, 1e-6, 1e-6));
    OK(qrflow_find_spectrum(s, start, 20.5, 5) || qrflow_get_exponents(s, found, NULL));
    NEAR(found[0], 0, 1e-5);
    NEAR(found[1], -4 * rate_x(&g) * pow(sin(PI / 2 / g.width), 2) - log(2), 1e-5);
    EQUAL(statistic(s, QRFLOW_CROSSINGS), 25);
    qrflow_free(s);
}

static void a_wrong_jacobian_is_found(void) {
    Grid g = {100, 1, 0, 1, 0, .1, 0};
    qrflow *s = grid_handle(&g, BY_PRODUCTS, QRFLOW_AUTO);
    context("wrong Jacobian");
    OK(qrflow_set_tolerance(s, 1e-6, 1e-6));
    EQUAL(qrflow_find_spectrum(s, start, 20, 60), QRFLOW_BAD_JACOBIAN);
    qrflow_free(s);
}

static void a_run_resumes_bit_for_bit_at_any_step(void) {
    Grid g = {is_brief() ? 16 : 60, 1, 1, 0, 0, 0, 0};
    for (int number = is_brief() ? 3 : 0; number < 4; number++) {
        qrflow *s[2];
        double logs[2][P];
        context("resuming %d", number);
        for (int k = 0; k < 2; k++) {
            s[k] = grid_handle(&g, number & 1 ? BY_PRODUCTS : BY_DIFFERENCES, number & 2 ? QRFLOW_SPARSE_RADAU : QRFLOW_AUTO);
            OK(qrflow_set_tolerance(s[k], 1e-5, 1e-5) || qrflow_start(s[k], 0, start, NULL, 0));
        }
        OK(qrflow_advance(s[0], 30));
        for (int status = 0; !status && qrflow_time(s[1]) < 30;)
            OK(status = qrflow_save(s[1], "sparse.checkpoint") || qrflow_load(s[1], "sparse.checkpoint") || qrflow_step(s[1], 30));
        OK(qrflow_get_log_r(s[0], logs[0]) || qrflow_get_log_r(s[1], logs[1]));
        CHECK(identical(logs[0], logs[1], sizeof logs[0]) && statistic(s[1], QRFLOW_RADAU_STEPS) > 0);
        qrflow_free(s[0]), qrflow_free(s[1]);
    }
}

/* The second vector is the first cosine, in the direction of the phase. */
static void covariant_vectors_are_the_modes(void) {
    Grid g = {100, 1, 0, 1, 0, 0, 0};
    qrflow *s = grid_handle(&g, BY_PRODUCTS, QRFLOW_AUTO);
    double y[200], v[200 * P], mode[200], middle[200 * P], logs[P], t;
    context("vectors");
    OK(qrflow_start(s, 0, start, NULL, 0) || qrflow_advance(s, 70) || qrflow_covariant_vectors(s, 1, 1, 1e-5, 200, y, v, NULL, logs));
    for (int i = 0; i < 200; i++) mode[i] = (i % 2 ? y[i - 1] : -y[i + 1]) * cos(PI * (i / 2 + .5) / 100) / sqrt(50);
    const double side = sign(mode[0] * v[200] + mode[1] * v[201]);
    for (int i = 0; i < 200; i++) mode[i] *= side;
    AT_MOST(largest_gap(v + 200, mode, 200), 1e-5);
    /* Within a step the second column grows at its own rate. */
    t = qrflow_time(s);
    OK(qrflow_get_log_r(s, mode) || qrflow_step(s, 1e3) || qrflow_interpolate(s, (t + qrflow_time(s)) / 2, middle, 200, logs, NULL));
    NEAR(logs[1] - mode[1], -2 * rate_x(&g) * pow(sin(PI / 200), 2) * (qrflow_time(s) - t), 1e-7);
    AT_MOST(orthogonality_defect(middle, 200, P), 1e-13);
    qrflow_free(s);
}

static void auto_takes_few_more_calls_than_the_best_choice(void) {
    for (int number = 0; number < 8; number++) {
        Grid g = {(int[]){20, 50, 150, 1000}[number / 2], 1, 0, 1, 0, 0, 0};
        long calls[3] = {0, 0, 1000000000};
        for (int k = 0; k < (g.width <= 50 ? 3 : 2); k++) {
            qrflow *s = grid_handle(&g, number & 1 ? BY_PRODUCTS : BY_DIFFERENCES, (int[]){QRFLOW_AUTO, QRFLOW_SPARSE_RADAU, QRFLOW_DOP853}[k]);
            OK(qrflow_start(s, 0, start, NULL, 0) || qrflow_advance(s, 30));
            calls[k] = g.calls;
            qrflow_free(s);
        }
        context("calls, width %d, products %d", g.width, number & 1);
        AT_MOST(calls[0], 1.5 * smaller((double)calls[1], (double)calls[2]));
    }
}

/* The mean of y decays at the rate 1, and all else faster by the rate that `user` points to. */
FIELD(mean_field) {
    double mean = 0;
    for (int i = 0; i < n; i++) mean += y[i] / n;
    for (int i = 0; i < n; i++) d[i] = *(double *)user * (mean - y[i]) - y[i] + cos(t + i);
    return 0;
}

static void a_large_dense_problem_is_refused_at_once(void) {
    double rate = 1e9, found;
    static int starts[1001];
    qrflow *s;
    context("dense");
    for (int i = 0; i < 1000; i++) start[i] = 2 + sin(i);
    OK(qrflow_new(1000, 1, &rate, &s) || qrflow_set_field(s, mean_field));
    EQUAL(qrflow_find_spectrum(s, start, 10, 100), QRFLOW_TOO_MUCH_WORK);
    MESSAGE_HAS("e10");
    AT_MOST(statistic(s, QRFLOW_STEPS), 500);
    OK(qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_SPARSE_RADAU));
    EQUAL(qrflow_find_spectrum(s, start, 10, 100), QRFLOW_OUT_OF_MEMORY);
    MESSAGE_HAS("too dense");
    rate = NAN;
    EQUAL(qrflow_find_spectrum(s, start, 10, 100), QRFLOW_NOT_FINITE);
    /* The diagonal alone would damp the mean, and hide that it has not converged. */
    rate = 300;
    OK(qrflow_set_sparsity(s, starts, NULL) || qrflow_find_spectrum(s, start, 1, 1) || qrflow_get_exponents(s, &found, NULL));
    NEAR(found, -1, 1e-6);
    qrflow_free(s);
}

static void more_columns_take_auto_off_the_sparse_radau(void) {
    Grid g = {12, 1, 0, 1, 0, 0, 0};
    qrflow *s = grid_handle(&g, BY_PRODUCTS, QRFLOW_AUTO);
    int method, pair = 0;
    context("more columns");
    OK(qrflow_set_tolerance(s, 1e-3, 1e-3) || qrflow_start(s, 0, start, NULL, 0));
    for (int status = 0; !status && pair != QRFLOW_SPARSE_RADAU && qrflow_time(s) < 1000;)
        OK(status = qrflow_step(s, 1000) || qrflow_get_method(s, &method, &pair));
    EQUAL(pair, QRFLOW_SPARSE_RADAU);
    OK(qrflow_add_columns(s, 24 - P, NULL, 0) || qrflow_advance(s, qrflow_time(s) + 20) || qrflow_get_method(s, &method, &pair));
    CHECK(pair != QRFLOW_SPARSE_RADAU);
    OK(qrflow_save(s, "sparse.checkpoint") || qrflow_load(s, "sparse.checkpoint"));
    qrflow_free(s);
}

/* Strong diffusion on a ring, and a uniform decay whose rate is the user's. */
FIELD(cooling) {
    for (int i = 0; i < n; i++) d[i] = 1e9 * ((y[(i + 1) % n] - y[i]) + (y[(i + n - 1) % n] - y[i])) - *(double *)user * (y[i] - 1);
    return 0;
}

static int cooling_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (; k--; x += n, ax += n)
        for (int i = 0; i < n; i++) ax[i] = 1e9 * ((x[(i + 1) % n] - x[i]) + (x[(i + n - 1) % n] - x[i])) - *(double *)user * x[i];
    return 0;
}

/* Beside the diffusion, the change of rate is too small for the probe to see. */
static void an_old_matrix_does_not_feign_convergence(void) {
    double rate = 1e3, before, after;
    qrflow *s;
    context("old matrix");
    for (int i = 0; i < 20; i++) start[i] = 1;
    OK(qrflow_new(20, 1, &rate, &s) || qrflow_set_field(s, cooling) || qrflow_set_apply(s, cooling_products));
    OK(qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_SPARSE_RADAU) || qrflow_set_tolerance(s, 1e-4, 1e-4));
    OK(qrflow_start(s, 0, start, start, 20) || qrflow_advance(s, .1) || qrflow_get_log_r(s, &before));
    rate = 1e-3;
    OK(qrflow_advance(s, 100.1) || qrflow_get_log_r(s, &after));
    NEAR(after - before, -.1, 1e-4);
    qrflow_free(s);
}

static void a_bad_pattern_is_refused(void) {
    qrflow *s;
    context("misuse");
    OK(qrflow_new(2, 1, NULL, &s));
    EQUAL(qrflow_set_sparsity(s, (int[]){1, 2, 3}, (int[]){1, 2}), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("first of column_starts");
    EQUAL(qrflow_set_sparsity(s, (int[]){0, 2, 1}, (int[]){0, 1}), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_sparsity(s, (int[]){0, 1, 2}, (int[]){0, 2}), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_sparsity(s, (int[]){0, 1, 2}, (int[]){-1, 0}), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_sparsity(s, (int[]){0, 1, 2}, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_set_sparsity(s, (int[]){0, 3, 3}, (int[]){1, 0, 1}) || qrflow_set_sparsity(s, NULL, NULL));
    qrflow_free(s);
}

/* The heat equation at rest, and a weakly coupled pair whose eigenvalues go from -g +- i w to g +- i w near t = 30. */
static int late_instability(int n, double t, const double *y, double *d, void *user) {
    const double g = ((double *)user)[0] * tanh(t - 30), w = ((double *)user)[1];
    const int m = n - 2;
    for (int i = 0; i < m; i++) d[i] = .1 * m * m * (y[i ? i - 1 : i] - 2 * y[i] + y[i < m - 1 ? i + 1 : i]);
    d[m] = g * y[m] + w * y[m + 1] + y[0] - y[5], d[m + 1] = g * y[m + 1] - w * y[m] + y[1] - y[6];
    return d[0] += 1e-3 * y[m], d[1] += 1e-3 * y[m + 1], 0;
}

static void a_mode_that_turns_unstable_is_not_damped(void) {
    double pairs[][2] = {{200, 0}, {50, 50}, {5, 30}, {60, 0}};
    for (int k = 0; k < COUNT(pairs); k++) {
        double y[62] = {0}, exponents[3] = {NAN};
        context("the eigenvalues %g +- %g i", pairs[k][0], pairs[k][1]);
        OK(qrflow_spectrum(62, k < 3 ? 1 : 3, late_instability, NULL, pairs[k], y, 80, 10, 1e-6, exponents, NULL, NULL));
        NEAR(exponents[0], pairs[k][0], 1e-2);
    }
}

int main(void) {
    every_shape_and_form_is_right_and_verified();
    a_run_resumes_bit_for_bit_at_any_step();
    events_shift_the_exponents_exactly();
    a_bad_pattern_is_refused();
    if (!is_brief()) {
        a_fast_column_is_followed_or_refused();
        the_pattern_takes_far_fewer_than_n_calls();
        a_pattern_that_lacks_entries_gives_the_same();
        entries_may_wake_later();
        more_columns_take_auto_off_the_sparse_radau();
        an_old_matrix_does_not_feign_convergence();
        a_wrong_jacobian_is_found();
        a_mode_that_turns_unstable_is_not_damped();
        covariant_vectors_are_the_modes();
        auto_takes_few_more_calls_than_the_best_choice();
        a_large_dense_problem_is_refused_at_once();
    }
    return finish();
}
