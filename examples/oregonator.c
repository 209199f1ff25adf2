/* A stiff chemical oscillator, with no Jacobian and no choice of method. */
#include "require.h"

static int oregonator(int n, double t, const double *c, double *rate, void *user) {
    rate[0] = 77.27 * (c[1] + c[0] - 8.375e-6 * c[0] * c[0] - c[0] * c[1]);
    rate[1] = (c[2] - c[1] - c[0] * c[1]) / 77.27;
    rate[2] = 0.161 * (c[0] - c[2]);
    return 0;
}

int main(void) {
    /* An average over whole periods converges at once. */
    const double period = 302.858044027580;
    double c[3] = {1, 2, 3}, exponents[3];
    require(qrflow_spectrum(3, 3, oregonator, NULL, NULL, c, 3 * period, 2 * period, 1e-8, exponents, NULL, NULL));
    printf("%.7f, %.7f and %.3f\n", exponents[0], exponents[1], exponents[2]);
    return !(is_near(exponents[0], 0, 1e-6) && is_near(exponents[1], -0.5019975, 1e-6) && is_near(exponents[2], -24665.024, 0.02));
}
