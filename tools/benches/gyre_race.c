/* An FTLE field of the double gyre, 512 by 256, against RK4 on four orbits a point. Both call the vector sine. */
#include "timing.h"

#define EACH_POINT _Pragma("omp simd") for (int l = 0; l < m; l++)
#include "../../c-tests/gyre.h"

enum { POINTS = 512 * 256, SAMPLE = 61 };
static const double END = 15;
static double y[2 * POINTS], found[2 * POINTS], exact[2 * POINTS];
static int statuses[POINTS];

/* The rival's four orbits fill one register, and share their time. */
static inline int four_fields(int n, int m, const double *t, const double *points, const double *c, double *out, void *user) {
    const double a = .1 * sin(HALF_TURN / 5 * *t), b = 1 - 2 * a;
#pragma omp simd simdlen(4)
    for (int l = 0; l < 4; l++) {
        const double x = HALF_TURN * points[l] * (a * points[l] + b), z = HALF_TURN * points[l + 4];
        out[l] = -.1 * HALF_TURN * sin(x) * cosine(z), out[l + 4] = .1 * HALF_TURN * cosine(x) * sin(z) * (2 * a * points[l] + b);
    }
    return 0;
}

/* Every `stride`th point of the grid. Returns their number. */
static int lay_out(int stride) {
    for (int k = 0; k < POINTS / stride; k++) y[2 * k] = (k * stride % 512 + .5) / 256, y[2 * k + 1] = (k * stride / 512 + .5) / 256;
    return POINTS / stride;
}

/* Kind 0 is the rival, with as many steps as `effort`. The others have its inverse as their tolerance, and kind 2 a Jacobian. */
static void run(int kind, double effort, int stride, double *out) {
    const int count = lay_out(stride);
    if (kind > 0) require(qrflow_finite_time(2, count, 0, gyre_fields, kind == 2 ? gyre_jacobians : NULL, NULL, NULL, y, 0, END, 1 / effort, out, statuses));
    for (int k = 0; k < count && kind == 0; k++) out[2 * k] = exponent_by_four_orbits(four_fields, y + 2 * k, 0, END, (int)effort, 1e-8);
}

static double error_of(int kind, double effort) {
    double sum = 0;
    run(kind, effort, SAMPLE, found);
    for (int k = 0; k < POINTS / SAMPLE; k++) sum += pow(found[2 * k] - exact[2 * k], 2);
    return sqrt(sum / (POINTS / SAMPLE));
}

int main(void) {
    run(2, 1e12, SAMPLE, exact);
    puts("| Error | RK4 steps | Its time, s | Speed-up without a Jacobian | With |\n|--:|--:|--:|--:|--:|");
    for (double error = 1e-4; error > 1e-7; error /= 100) {
        double efforts[3] = {10, 10, 10}, seconds[3] = {1e9, 1e9, 1e9};
        for (int kind = 0; kind < 3; kind++)
            while (error_of(kind, efforts[kind]) > error) efforts[kind] *= kind ? 2 : 1.1;
        for (int round = 0; round < 9; round++) KEEP_BEST(seconds[round % 3], run(round % 3, efforts[round % 3], 1, found));
        printf("| %.0e | %d | %.2f | %.1f | %.1f |\n", error, (int)efforts[0], seconds[0], seconds[0] / seconds[1], seconds[0] / seconds[2]);
    }
    return 0;
}
