/* Small operations on arrays, for the tests and the benchmarks. */
#ifndef ARRAYS_H
#define ARRAYS_H

#include <math.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

static inline double largest_gap(const double *a, const double *b, int count) {
    double gap = 0;
    for (int i = 0; i < count; i++) gap = isnan(a[i] - b[i]) ? INFINITY : fmax(gap, fabs(a[i] - b[i]));
    return gap;
}

/* The largest entry of Q'Q - I. */
static inline double orthogonality_defect(const double *q, int n, int p) {
    double defect = 0;
    for (int i = 0; i < p; i++)
        for (int j = 0; j <= i; j++) {
            double overlap = 0, wanted = i == j;
            for (int k = 0; k < n; k++) overlap += q[k + i * n] * q[k + j * n];
            defect = fmax(defect, largest_gap(&overlap, &wanted, 1));
        }
    return defect;
}

static inline void identity(double *q, int n, int p) {
    for (int i = 0; i < n * p; i++) q[i] = i % n == i / n;
}

#endif
