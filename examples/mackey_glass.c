/* A delay equation as a map on its history: x' = 0.2 x(t - 17) / (1 + x(t - 17)^10) - 0.1 x.
   The state is x at N points over the last 17 units of time, oldest first. One step of the map renews them all. */
#include "require.h"
#include <math.h>

enum { N = 171 };
static const double DELAY = 17, H = 17. / (N - 1);

static double production(double x) { return 0.2 * x / (1 + pow(x, 10)); }

/* The trapezoid rule. */
static int one_delay(int n, double t, const double *past, double *next, void *user) {
    double before = production(past[0]);
    next[0] = past[N - 1];
    for (int i = 1; i < N; i++) {
        const double after = production(past[i]);
        next[i] = ((1 - 0.05 * H) * next[i - 1] + 0.5 * H * (before + after)) / (1 + 0.05 * H);
        before = after;
    }
    return 0;
}

int main(void) {
    double history[N], exponents[3], errors[3];
    for (int i = 0; i < N; i++) history[i] = 0.9;
    require(qrflow_map_spectrum(N, 3, one_delay, NULL, NULL, history, 2e3, 2e5, DELAY, exponents, errors, NULL));
    printf("%.4f, %.4f and %.4f +- %.4f\n", exponents[0], exponents[1], exponents[2], errors[0]);
    return !(is_near(exponents[0], 0.005, 1e-3) && is_near(exponents[1], 0, 1e-4) && is_near(exponents[2], -0.04, 2e-3));
}
