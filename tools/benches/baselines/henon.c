/* The Henon spectrum as one would write it: Gram-Schmidt and two logarithms an iteration, with the map inlined. */
#include <math.h>

void henon_by_hand(long iterations, double *exponents) {
    double x = 0, y = 0, q[4] = {.6, .8, -.8, .6}, sums[2] = {0, 0};
    for (long k = 0; k < iterations; k++) {
        double z[4] = {-2.8 * x * q[0] + q[1], .3 * q[0], -2.8 * x * q[2] + q[3], .3 * q[2]};
        const double next = 1 - 1.4 * x * x + y, first = sqrt(z[0] * z[0] + z[1] * z[1]);
        y = .3 * x, x = next;
        q[0] = z[0] / first, q[1] = z[1] / first;
        const double overlap = q[0] * z[2] + q[1] * z[3];
        z[2] -= overlap * q[0], z[3] -= overlap * q[1];
        const double second = sqrt(z[2] * z[2] + z[3] * z[3]);
        q[2] = z[2] / second, q[3] = z[3] / second;
        sums[0] += log(first), sums[1] += log(second);
    }
    exponents[0] = sums[0] / iterations, exponents[1] = sums[1] / iterations;
}
