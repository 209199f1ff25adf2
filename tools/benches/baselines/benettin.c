/* Baseline: what an expert writes by hand. DOP853 on state and tangents, Gram-Schmidt after every step,
   sizes fixed at compile time (-DROWS= -DCOLUMNS= -DNAME=), BLAS for the product when it is large. */
#include "dop853.h"
#include "baselines.h"
#include <cblas.h>
#include <math.h>
#include <string.h>

enum { N = ROWS, P = COLUMNS, SIZE = N + N * P };
static double a[N * N];

static inline void slope(Field *field, Matrix *matrix, double t, const double *z, double *dz) {
    if (field) field(N, t, z, dz, 0);
    matrix(N, t, z, a, 0);
    if (N > 8) {
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, N, P, N, 1, a, N, z + N, N, 0, dz + N, N);
        return;
    }
    for (int j = 1; j <= P; j++)
        for (int i = 0; i < N; i++) {
            double sum = 0;
            for (int k = 0; k < N; k++) sum += a[i + k * N] * z[k + j * N];
            dz[i + j * N] = sum;
        }
}

static inline void orthonormalise(double *x, double *log_r) {
    for (int j = 0; j < P; j++)
        for (int i = 0; i <= j; i++) {
            double *xj = x + j * N, *xi = x + i * N, dot = 0;
            for (int k = 0; k < N; k++) dot += xi[k] * xj[k];
            if (i < j) {
                for (int k = 0; k < N; k++) xj[k] -= dot * xi[k];
            } else {
                for (int k = 0; k < N; k++) xj[k] /= sqrt(dot);
                log_r[j] += log(dot) / 2;
            }
        }
}

void NAME(Field *field, Matrix *matrix, const double *y0, double tend, double tol, double *exponents) {
    static double z[SIZE], next[SIZE], k[12][SIZE];
    double t = 0, h = 1e-3;
    memset(a, 0, sizeof a), memset(z, 0, sizeof z), memset(k, 0, sizeof k), memcpy(z, y0, sizeof(double) * N);
    for (int j = 0; j < P; j++) z[N + j + j * N] = 1, exponents[j] = 0;
    while (t < tend) {
        h = fmin(h, tend - t);
        slope(field, matrix, t, z, k[0]);
#pragma GCC unroll 12
        for (int s = 1; s <= 12; s++) {
            for (int i = 0; i < SIZE; i++) {
                double sum = 0;
#pragma GCC unroll 12
                for (int r = 0; r < s; r++) sum += A8[s][r] * k[r][i];
                next[i] = z[i] + h * sum;
            }
            if (s < 12) slope(field, matrix, t + C8[s] * h, next, k[s]);
        }
        double e5 = 0, e3 = 0;
        for (int i = 0; i < SIZE; i++) {
            double d5 = 0, d3 = 0, scale = tol * (1 + fmax(fabs(z[i]), fabs(next[i])));
#pragma GCC unroll 12
            for (int r = 0; r < 12; r++) d5 += E5[r] * k[r][i], d3 += E3[r] * k[r][i];
            e5 += d5 * d5 / (scale * scale), e3 += d3 * d3 / (scale * scale);
        }
        double error = h * e5 / sqrt((e5 + .01 * e3) * SIZE + 1e-200) + 1e-200;
        if (error <= 1) t += h, memcpy(z, next, sizeof z), orthonormalise(z + N, exponents);
        h *= fmin(6, fmax(.2, .85 / sqrt(sqrt(sqrt(error)))));
    }
    for (int j = 0; j < P; j++) exponents[j] /= tend;
}
