/* The time of covariant vectors at spacing 0.1, over that of advancing to the same times. */
#include "systems.h"

static void advance_by_samples(qrflow *s, int samples) {
    for (int k = 1; k <= samples; k++) require(qrflow_advance(s, 100 + .1 * k));
}

static void race(System system, int samples, double tolerance) {
    double *v = calloc((size_t)samples * system.n, system.p * sizeof *v), errors[MAX_COLUMNS], seconds[2] = {1e9, 1e9};
    for (int round = 0; round < 10; round++) {
        qrflow *s = started(&system, QRFLOW_AUTO, QRFLOW_AUTO, 1e-8, NULL);
        int status = 0;
        require(qrflow_advance(s, 100));
        if (round % 2) KEEP_BEST(seconds[1], status = qrflow_covariant_vectors(s, samples, .1, tolerance, 200, NULL, v, NULL, errors));
        else KEEP_BEST(seconds[0], advance_by_samples(s, samples));
        if (status != QRFLOW_TOO_MUCH_WORK) require(status);
        qrflow_free(s);
    }
    printf("%s, n = p = %d, %d samples: %.2f\n", system.name, system.n, samples, seconds[1] / seconds[0]);
    free(v);
}

int main(void) {
    race((System){"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, 10000, 1e-6);
    race((System){"Lorenz-96", 40, 40, lorenz96, lorenz96_jacobian}, 10000, 1e-3);
    return 0;
}
