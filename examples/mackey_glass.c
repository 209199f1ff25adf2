/* Three exponents of the delay equation x' = 0.2 x(t - 17) / (1 + x(t - 17)^10) - 0.1 x. */
#include "require.h"
#include <math.h>

static int field(int n, int m, double t, const double *x, const double *past, double *dxdt, void *user) {
    dxdt[0] = 0.2 * past[0] / (1 + pow(past[0], 10)) - 0.1 * x[0];
    return 0;
}

static int history(int n, double t, double *x, void *user) {
    x[0] = 0.9;
    return 0;
}

int main(void) {
    const double delay = 17;
    double exponents[3], errors[3];
    require(qrflow_delay_spectrum(1, 3, 1, &delay, field, history, NULL, 2e3, 2e5, 1e-6, exponents, errors));
    printf("%.4f, %.4f and %.4f +- %.4f\n", exponents[0], exponents[1], exponents[2], errors[0]);
    return !(is_near(exponents[0], 0.005, 1e-3) && is_near(exponents[1], 0, 1e-4) && is_near(exponents[2], -0.04, 2e-3));
}
