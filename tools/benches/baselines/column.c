/* Baseline: the paper's wdp5 as printed (one column at a time through all stages), with fused loops. */
#include "baselines.h"
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double C[6] = {0, .2, .3, .8, 8. / 9, 1};
static const double A[7][6] = {
    {0}, {.2}, {3. / 40, 9. / 40}, {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};

static double dot(int m, const double *x, const double *y) {
    double sum = 0;
    for (int r = 0; r < m; r++) sum += x[r] * y[r];
    return sum;
}

static void reflect(int m, const double *w, double *x) {
    double scale = 2 * dot(m, w, x) / dot(m, w, w);
    for (int r = 0; r < m; r++) x[r] -= scale * w[r];
}

/* Householder vectors and signs of q, which is overwritten. */
static void embed(int n, int p, double *q, double *w, double *sigma) {
    for (int i = 0; i < p; i++) {
        int m = n - i;
        double *x = q + i + i * n, *wi = w + i + i * n;
        sigma[i] = x[0] >= 0 ? -1 : 1;
        double pivot = x[0] - sigma[i] * sqrt(dot(m, x, x));
        wi[0] = 1;
        for (int r = 1; r < m; r++) wi[r] = x[r] / pivot;
        for (int j = i + 1; j < p; j++) reflect(m, wi, q + i + j * n);
    }
}

static void form_q(int n, int p, const double *w, const double *sigma, double *q) {
    memset(q, 0, sizeof(double) * n * p);
    for (int j = 0; j < p; j++) {
        q[j + j * n] = sigma[j];
        for (int i = j; i >= 0; i--) reflect(n - i, w + i + i * n, q + i + j * n);
    }
}

/* The slope dw of one reflector, then the update of the m x m block a that later columns see. */
static void slope(int m, int lda, double *restrict a, const double *restrict w, double *restrict dw,
                  double *restrict aw, double *restrict wa, int update) {
    for (int r = 0; r < m; r++) aw[r] = 0;
    for (int c = 0; c < m; c++) {
        double sum = 0;
        for (int r = 0; r < m; r++) aw[r] += a[r + c * lda] * w[c], sum += a[r + c * lda] * w[r];
        wa[c] = sum;
    }
    double ww = dot(m, w, w), b = 2 / ww, waw = dot(m, w, aw);
    dw[0] = 0;
    for (int r = 1; r < m; r++) dw[r] = (wa[0] - b * waw) * w[r] - ww / 2 * a[r] + aw[r];
    if (!update) return;
    for (int r = 1; r < m; r++) aw[r] = b * (dw[r] - aw[r] + b * waw * w[r]), wa[r] = -b * (wa[r] + dw[r]);
    for (int c = 1; c < m; c++)
        for (int r = 1; r < m; r++) a[r + c * lda] += w[r] * wa[c] + aw[r] * w[c];
}

void column_wdp5(Geta *geta, int n, int p, double h, int steps, double *q, double *rearr) {
    double *a = calloc(6 * n * n + n * p + 10 * n, sizeof(double));
    double *w = a + 6 * n * n, *k = w + n * p, *stage = k + 6 * n, *aw = stage + n, *wa = aw + n, *sigma = wa + n;
    int columns = p < n ? p : n - 1;
    embed(n, p, q, w, sigma);
    for (int step = 0; step < steps; step++) {
        int well_scaled = 1;
        for (int s = 0; s < 6; s++) geta(&n, &(double){(step + C[s]) * h}, a + s * n * n, 0, rearr);
        for (int i = 0; i < columns; i++) {
            int m = n - i;
            double *wi = w + i + i * n;
            for (int s = 0; s <= 6; s++) {
                for (int r = 0; r < m; r++) stage[r] = wi[r];
                for (int j = 0; j < s; j++)
                    for (int r = 0; r < m; r++) stage[r] += h * A[s][j] * k[r + j * n];
                if (s < 6) slope(m, n, a + s * n * n + i + i * n, stage, k + s * n, aw, wa, i + 1 < columns);
            }
            for (int r = 0; r < m; r++) wi[r] = stage[r];
            well_scaled &= dot(m, wi, wi) <= 2;
        }
        if (!well_scaled) form_q(n, p, w, sigma, q), embed(n, p, q, w, sigma);
    }
    form_q(n, p, w, sigma, q);
    free(a);
}
