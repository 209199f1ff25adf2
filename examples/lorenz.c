#include <qrflow.h>
#include <stdio.h>

static int lorenz(int n, double t, const double *y, double *dydt, void *user) {
    dydt[0] = 10 * (y[1] - y[0]);
    dydt[1] = y[0] * (28 - y[2]) - y[1];
    dydt[2] = y[0] * y[1] - 8.0 / 3 * y[2];
    return 0;
}

int main(void) {
    double y[3] = {10, 10, 5}, exponents[3], errors[3];
    /* No Jacobian; a transient of 100, then an average over 1e4, at tolerance 1e-8. */
    if (qrflow_spectrum(3, 3, lorenz, NULL, NULL, y, 100, 1e4, 1e-8, exponents, errors, NULL)) {
        fprintf(stderr, "%s\n", qrflow_last_error());
        return 1;
    }
    for (int i = 0; i < 3; i++) printf("%8.4f +- %.4f\n", exponents[i], errors[i]);
    return 0;
}
