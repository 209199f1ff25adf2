/* Fits AUTO's prices. It times an attempt of each candidate over many shapes and every form of system, and finds the
   non-negative coefficients with the least squared relative error. It prints them under the names that they have
   in src/integrators/explicit/candidates.rs or src/integrators/radau/candidate.rs. */
#include "systems.h"
#include "../../c-tests/stiff.h"

enum { MATRIX, PRODUCTS, FIELD_ALONE, FIELD_AND_MATRIX, FIELD_AND_PRODUCTS, FORMS };
enum { CANDIDATES = 4, RADAU = 2, ROUNDS = 15, MOST_ROWS = 800, MOST_ENTRIES = 6400, MOST_RADAU_ENTRIES = 3200 };
/* This is not fitted. It is as in src/integrators/radau/candidate.rs. */
enum { HALF_SPEED_N = 150 };

/* The explicit methods share the price of a stage's callbacks, so that noise in it cannot favour one of them. */
enum { STAGE = 0, DISCRETE = 4, CHART = 9, PROJECTION = 14, IMPLICIT = 19, TERMS = 25 };
static const int FIRST_TERM[CANDIDATES] = {DISCRETE, CHART, IMPLICIT, PROJECTION}, STAGES[CANDIDATES] = {12, 12, 0, 4};
#define OWN_NAMES "constant", "columns", "columns_without_matrix", "entries", "orthogonalisation"
static const char *const NAMES[TERMS] = {"matrix", "matrix_product", "product_entries", "differenced_entries",
    OWN_NAMES, OWN_NAMES, OWN_NAMES, "constant", "systems", "squares", "cubes", "change_of_basis", "matrix_by_products"};

static void find_terms(int candidate, int form, double n, double p, double *terms) {
    const int has_field = form >= FIELD_ALONE, has_matrix = form == MATRIX || form == FIELD_AND_MATRIX, differs = form == FIELD_ALONE;
    double systems = 0, squares = 0, cubes = 0;
    for (double m = n - !has_field; m >= n - p && m > 0; m--) systems++, squares += m * m, cubes += m * m * m;
    const double stage[] = {has_matrix * n * n, has_matrix * n * n * p, (!has_matrix && !differs) * n * p, differs * n * p};
    const double own[] = {1, p, !has_matrix * p, n * p, n * p * p}, radau[] = {1, systems, squares, cubes, n * n * n, !has_matrix * n * n};
    for (int k = 0; k < COUNT(stage); k++) terms[STAGE + k] = STAGES[candidate] * stage[k];
    memcpy(terms + FIRST_TERM[candidate], candidate == RADAU ? radau : own, candidate == RADAU ? sizeof radau : sizeof own);
    for (int k = 0; candidate == RADAU && k < COUNT(radau); k++) terms[IMPLICIT + k] *= 1 + n / HALF_SPEED_N;
}

/* A linear system on a ring, with one sine for its dependence on time. As a matrix it is made dense. */
static int ring_matrix(int n, double t, const double *y, double *a, void *user) {
    const double s = sin(t), coupling = -.1 / n;
    for (int i = 0; i < n * n; i++) a[i] = coupling;
    for (int i = 0; i < n; i++) a[i + i * n] = -s * i / n, a[i + (i + 1 < n ? i + 1 : 0) * n] = i ? 1 + s : -2;
    return 0;
}

static int ring_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    const double s = sin(t), rate = -s / n;
    for (int j = 0; j < k; j++, x += n, ax += n)
        for (int i = 0; i < n; i++) ax[i] = rate * i * x[i] + (i ? 1 + s : -2) * x[i + 1 < n ? i + 1 : 0];
    return 0;
}

static int lorenz96_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int j = 0; j < k; j++, x += n, ax += n)
        AROUND_THE_RING ax[i] = (x[next] - x[back2]) * y[back] + (y[next] - y[back2]) * x[back] - x[i];
    return 0;
}

static qrflow *started_as(int candidate, int form, int n, int p) {
    const int methods[] = {QRFLOW_DISCRETE, n <= 2 ? QRFLOW_THETA : QRFLOW_W, QRFLOW_PROJECTED, QRFLOW_PROJECTED};
    const int pairs[] = {QRFLOW_DOP853, QRFLOW_DOP853, QRFLOW_RADAU, QRFLOW_RK38};
    static double mu = 1;
    qrflow *s;
    require(qrflow_new(n, p, &mu, &s));
    if (form >= FIELD_ALONE)
        require(qrflow_set_field(s, n == 2 ? van_der_pol : n == 3 ? lorenz : form == FIELD_AND_MATRIX ? mean_field : lorenz96));
    if (form == FIELD_AND_MATRIX)
        require(qrflow_set_matrix(s, n == 2 ? van_der_pol_jacobian : n == 3 ? lorenz_jacobian : mean_field_jacobian));
    if (form == MATRIX) require(qrflow_set_matrix(s, ring_matrix));
    if (form == PRODUCTS || form == FIELD_AND_PRODUCTS) require(qrflow_set_apply(s, form == PRODUCTS ? ring_products : lorenz96_products));
    require(qrflow_set_method(s, methods[candidate], pairs[candidate]));
    require(qrflow_set_tolerance(s, 1e-8, 1e-8));
    require(qrflow_start(s, 0, form >= FIELD_ALONE ? start_state() : NULL, NULL, 0));
    return s;
}

/* The thread's own time leaves out what other processes take. */
static double nanoseconds_an_attempt(qrflow *s, int attempts) {
    struct timespec from, to;
    require(qrflow_set_step_limit(s, attempts));
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &from);
    const int status = qrflow_advance(s, 1e6);
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &to);
    if (status != QRFLOW_TOO_MUCH_WORK) fprintf(stderr, "a run ended with status %d\n", status), exit(1);
    return (1e9 * (to.tv_sec - from.tv_sec) + (to.tv_nsec - from.tv_nsec)) / attempts;
}

/* Each row holds the terms of one shape over its time, so the fit aims at 1. It is by coordinate descent. */
static void print_fit(double rows[][TERMS], int count) {
    static const char *const candidates[] = {"DISCRETE", "CHART", "RADAU", "PROJECTION"};
    double c[TERMS] = {0}, fitted[MOST_ROWS] = {0}, squares = 0, least = INFINITY, most = 0;
    for (int sweep = 0; sweep < 5000; sweep++)
        for (int k = 0; k < TERMS; k++) {
            double gradient = 0, curvature = 0;
            for (int i = 0; i < count; i++) gradient += rows[i][k] * (1 - fitted[i]), curvature += rows[i][k] * rows[i][k];
            const double change = larger(gradient / curvature, -c[k]);
            c[k] += change;
            for (int i = 0; i < count; i++) fitted[i] += change * rows[i][k];
        }
    for (int i = 0; i < count; i++) squares += pow(fitted[i] - 1, 2), least = smaller(least, fitted[i]), most = larger(most, fitted[i]);
    printf("Price over time is %.2f to %.2f in %d timings, with an rms error of %.0f%%.", least, most, count, 100 * sqrt(squares / count));
    for (int k = 0; k < TERMS; k++) {
        if (k == STAGE) printf("\nA stage\n   ");
        for (int i = 0; i < CANDIDATES; i++)
            if (k == FIRST_TERM[i]) printf("\n%s\n   ", candidates[i]);
        printf(" %s: %.*f,", NAMES[k], c[k] > 0 && c[k] < 10 ? 2 - (int)floor(log10(c[k])) : 1, c[k]);
    }
    puts("");
}

int main(void) {
    static const int sizes[] = {2, 3, 4, 6, 8, 12, 20, 40, 80, 160, 320};
    static double rows[MOST_ROWS][TERMS];
    int count = 0;
    for (int form = 0; form < FORMS; form++)
        for (int size = 0; size < COUNT(sizes); size++) {
            const int n = sizes[size], columns[] = {1, n / 2, n};
            for (int k = 0; k < 3 && (form != FIELD_AND_PRODUCTS || n >= 4); k++) {
                const int p = columns[k];
                if ((k == 1 && n < 4) || n * p > MOST_ENTRIES) continue;
                qrflow *runs[CANDIDATES];
                double best[CANDIDATES];
                for (int c = 0; c < CANDIDATES; c++)
                    runs[c] = c == RADAU && n * p > MOST_RADAU_ENTRIES ? NULL : started_as(c, form, n, p), best[c] = 1e5;
                /* The candidates take turns of about 0.3 ms. The first, with its short steps, only sizes the others. */
                for (int round = 0; round < (n >= 80 ? ROUNDS / 3 : ROUNDS); round++)
                    for (int c = 0; c < CANDIDATES; c++) {
                        if (!runs[c]) continue;
                        const double taken = nanoseconds_an_attempt(runs[c], 8 + (int)(3e5 / best[c]));
                        best[c] = round < 2 ? taken : smaller(best[c], taken);
                    }
                for (int c = 0; c < CANDIDATES; c++) {
                    if (!runs[c]) continue;
                    double *row = rows[count++];
                    find_terms(c, form, n, p, row);
                    for (int term = 0; term < TERMS; term++) row[term] /= best[c];
                    qrflow_free(runs[c]);
                }
            }
        }
    print_fit(rows, count);
    return 0;
}
