/* A stiff PDE, against a semi-implicit code and against CVODES with forward sensitivities. Each contestant gets the
   loosest tolerance at which it is as accurate as the semi-implicit code over a short run. Then growth with n. */
#include "timing.h"
#include "baselines/kuramoto_sivashinsky.h"
#include <cvodes/cvodes.h>
#include <malloc.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_band.h>
#include <sunmatrix/sunmatrix_band.h>

/* The spans of the two runs, and that between two of CVODES's factorings, each of which restarts it. */
enum { BRIEF = 20, FULL = 200, RESTART = 10 };
static double start[MOST * (P + 1)], copy[MOST * (P + 1)];

static int field(int size, double t, const double *u, double *out, void *user) { return diffuse(u, out), advect(u, u, .5, out), 0; }

static int apply(int size, int k, double t, const double *u, const double *x, double *out, void *user) {
    for (int j = 0; j < k; j++) diffuse(x + j * n, out + j * n), advect(u, x + j * n, 1, out + j * n);
    return 0;
}

static void by_expert(int span, int steps_a_unit, double *exponents) {
    memcpy(copy, start, n * (P + 1) * sizeof *copy), expert(copy, span, steps_a_unit, exponents);
}

static qrflow *advanced(int span, double tolerance, int has_products) {
    qrflow *s;
    require(qrflow_new(n, P, NULL, &s) || qrflow_set_field(s, field) || (has_products && qrflow_set_apply(s, apply)));
    require(qrflow_set_tolerance(s, tolerance, tolerance) || qrflow_start(s, 0, start, start + n, n) || qrflow_advance(s, span));
    return s;
}

static void by_library(int span, double tolerance, int has_products, double *exponents) {
    qrflow *s = advanced(span, tolerance, has_products);
    require(qrflow_get_exponents(s, exponents, NULL));
    qrflow_free(s);
}

static int cvodes_field(double t, N_Vector u, N_Vector out, void *user) { return field(n, t, NV_DATA_S(u), NV_DATA_S(out), NULL); }

static int cvodes_product(int count, double t, N_Vector u, N_Vector f, int j, N_Vector x, N_Vector out, void *user, N_Vector a, N_Vector b) {
    return apply(n, 1, t, NV_DATA_S(u), NV_DATA_S(x), NV_DATA_S(out), NULL);
}

/* BDF with the band solver. It always has the products. Gives NaN after a failure. */
static void by_cvodes(int span, double tolerance, int has_products, double *exponents) {
    SUNContext context;
    N_Vector vectors[P + 1];
    double t, column_atol[P];
    SUNContext_Create(NULL, &context);
    memcpy(copy, start, n * (P + 1) * sizeof *copy), memset(exponents, 0, P * sizeof *exponents);
    for (int j = 0; j <= P; j++) vectors[j] = N_VMake_Serial(n, copy + j * n, context);
    for (int j = 0; j < P; j++) column_atol[j] = tolerance / sqrt(n);
    void *cvodes = CVodeCreate(CV_BDF, context);
    SUNMatrix matrix = SUNBandMatrix(n, 2, 2, context);
    SUNLinearSolver solver = SUNLinSol_Band(vectors[0], matrix, context);
    int failed = CVodeInit(cvodes, cvodes_field, 0, vectors[0]) || CVodeSStolerances(cvodes, tolerance, tolerance)
        || CVodeSetLinearSolver(cvodes, solver, matrix) || CVodeSetMaxNumSteps(cvodes, 100000)
        || CVodeSensInit1(cvodes, P, CV_STAGGERED, cvodes_product, vectors + 1)
        || CVodeSensSStolerances(cvodes, tolerance, column_atol) || CVodeSetSensErrCon(cvodes, 1);
    for (int end = RESTART; end <= span && !failed; end += RESTART) {
        failed = CVode(cvodes, end, vectors[0], &t, CV_NORMAL) || CVodeGetSens(cvodes, &t, vectors + 1);
        orthonormalise(copy + n, span, exponents);
        failed = failed || CVodeReInit(cvodes, t, vectors[0]) || CVodeSensReInit(cvodes, CV_STAGGERED, vectors + 1);
    }
    if (failed) exponents[0] = NAN;
    CVodeFree(&cvodes), SUNLinSolFree(solver), SUNMatDestroy(matrix);
    for (int j = 0; j <= P; j++) N_VDestroy(vectors[j]);
    SUNContext_Free(&context);
}

/* Puts the state on the attractor, with settled columns. */
static void settle(int size) {
    double unused[P];
    n = size, per_dx = (n + 1) / 100.0;
    for (int i = 0; i < n * (P + 1); i++) start[i] = i < n ? 0 : sin((double)i * i);
    for (int i = 0; i < n; i++)
        for (int k = 5; k < 30; k++) start[i] += 0.1 * sin(k * k) * sin(M_PI * k * (i + 1) / (n + 1));
    expert(start, 100, 10, unused);
}

static void race(int size, int steps_a_unit, int has_products) {
    void (*const contestants[2])(int, double, int, double *) = {by_library, by_cvodes};
    double reference[P], found[P], tolerances[2] = {1e-2, 1e-2}, times[3] = {INFINITY, INFINITY, INFINITY};
    settle(size);
    by_expert(BRIEF, 100, found), by_expert(BRIEF, 200, reference);
    for (int j = 0; j < P; j++) reference[j] += (reference[j] - found[j]) / 3;
    by_expert(BRIEF, steps_a_unit, found);
    const double error = checked(largest_gap(found, reference, P));
    for (int k = 0; k < 2; k++) {
        do contestants[k](BRIEF, tolerances[k] /= sqrt(10), has_products, found);
        while (checked(largest_gap(found, reference, P)) > error && tolerances[k] > 1e-9);
    }
    for (int round = 0; round < 3; round++) {
        KEEP_BEST(times[2], by_expert(FULL, steps_a_unit, found));
        for (int k = 0; k < 2; k++) KEEP_BEST(times[k], contestants[k](FULL, tolerances[k], has_products, found));
    }
    printf("| %d | %s | %.2f | %.0e | %.1f | %.1f |\n", n, has_products ? "products" : "none", 1.0 / steps_a_unit, error,
           times[2] / times[0], times[1] / times[0]);
    fflush(stdout);
}

static double bytes_in_use(void) { return (double)(mallinfo2().uordblks + mallinfo2().hblkhd); }

static void grow(int size) {
    double best = INFINITY;
    int64_t steps[2];
    settle(size);
    const double before = bytes_in_use();
    qrflow *s = advanced(2, 1e-3, 1);
    for (int round = 0; round < 3; round++) {
        double time = INFINITY;
        require(qrflow_get_statistic(s, QRFLOW_STEPS, steps));
        KEEP_BEST(time, require(qrflow_advance(s, 12 + 10 * round)));
        require(qrflow_get_statistic(s, QRFLOW_STEPS, steps + 1));
        best = smaller(best, time / (double)(steps[1] - steps[0]));
    }
    printf("| %d | %.2f | %.2f |\n", n, 1e6 * best / n, (bytes_in_use() - before) / 1e3 / n);
    qrflow_free(s);
}

int main(void) {
    puts("| n | Jacobian | Its dt | Error | Over the semi-implicit code | Over CVODES |\n|--:|---|--:|--:|--:|--:|");
    race(400, 20, 1), race(2000, 20, 1), race(8000, 20, 1), race(2000, 100, 1), race(2000, 100, 0);
    puts("\n| n | Microseconds a step and a variable | Kilobytes a variable |\n|--:|--:|--:|");
    grow(2000), grow(6000), grow(20000);
    return 0;
}
