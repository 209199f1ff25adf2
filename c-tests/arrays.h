/* Small operations on arrays, for the tests and the benchmarks. None of them loses a NaN. */
#ifndef ARRAYS_H
#define ARRAYS_H

#include <math.h>
#include <string.h>

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* NaN if either is, where fmax and fmin would give the other. */
static inline double larger(double a, double b) { return isnan(a) || isnan(b) ? NAN : a > b ? a : b; }
static inline double smaller(double a, double b) { return -larger(-a, -b); }
#pragma GCC poison fmax fmin fmaxf fminf fmaxl fminl

/* NaN if any entry is, so ask whether it is within a bound, and never whether it is beyond. */
static inline double largest_gap(const double *a, const double *b, int count) {
    double gap = 0;
    for (int i = 0; i < count; i++) gap = larger(gap, fabs(a[i] - b[i]));
    return gap;
}

/* Whether `size` bytes of doubles are the same bit for bit, with no NaN among them. */
static inline int identical(const void *a, const void *b, size_t size) {
    for (size_t at = 0; at < size; at += sizeof(double)) {
        double entry;
        memcpy(&entry, (const char *)a + at, sizeof entry);
        if (isnan(entry)) return 0;
    }
    return !memcmp(a, b, size);
}

/* The largest entry of Q'Q - I. */
static inline double orthogonality_defect(const double *q, int n, int p) {
    double defect = 0;
    for (int i = 0; i < p; i++)
        for (int j = 0; j <= i; j++) {
            double overlap = 0, wanted = i == j;
            for (int k = 0; k < n; k++) overlap += q[k + i * n] * q[k + j * n];
            defect = larger(defect, largest_gap(&overlap, &wanted, 1));
        }
    return defect;
}

static inline void identity(double *q, int n, int p) {
    for (int i = 0; i < n * p; i++) q[i] = i % n == i / n;
}

#endif
