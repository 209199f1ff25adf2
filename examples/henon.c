/* The Henon map, with no Jacobian. Sprott gives 0.41922 and -1.62319. */
#include "require.h"

static int henon(int n, double t, const double *y, double *next, void *user) {
    next[0] = 1 - 1.4 * y[0] * y[0] + y[1];
    next[1] = 0.3 * y[0];
    return 0;
}

int main(void) {
    double y[2] = {0, 0}, exponents[2], errors[2];
    /* 1000 iterations of transient, then a million, each of length 1. */
    require(qrflow_map_spectrum(2, 2, henon, NULL, NULL, y, 1000, 1e6, 1, exponents, errors, NULL));
    printf("%.5f and %.5f +- %.5f\n", exponents[0], exponents[1], errors[0]);
    return !(is_near(exponents[0], 0.41922, 4 * errors[0]) && is_near(exponents[1], -1.62319, 4 * errors[1]) && errors[0] <= 1e-3);
}
