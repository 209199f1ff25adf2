/* The time of a long one-call run, over that of the same run with verification off. */
#include "systems.h"

static int van_der_pol(int n, double t, const double *y, double *d, void *user) {
    d[0] = y[1], d[1] = 3 * (1 - y[0] * y[0]) * y[1] - y[0];
    return 0;
}

static void race(System system, double duration) {
    double seconds[2] = {1e9, 1e9};
    for (int round = 0; round < 20; round++) {
        qrflow *s = started(&system, QRFLOW_AUTO, QRFLOW_AUTO, 1e-8, NULL);
        require(qrflow_set_verification(s, round % 2));
        KEEP_BEST(seconds[round % 2], require(qrflow_find_spectrum(s, start_state(), 100, duration)));
        qrflow_free(s);
    }
    printf("%s, n = %d, p = %d, %s Jacobian, to %g: %.3f\n", system.name, system.n, system.p, system.matrix ? "a" : "no", duration,
           seconds[1] / seconds[0]);
}

int main(void) {
    race((System){"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, 3e4);
    race((System){"Lorenz-63", 3, 1, lorenz, NULL}, 3e4);
    race((System){"van der Pol", 2, 2, van_der_pol, NULL}, 5e4);
    race((System){"Lorenz-96", 40, 40, lorenz96, lorenz96_jacobian}, 1e3);
    return 0;
}
