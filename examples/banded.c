/* A tridiagonal A(t) of order 100,000, given by its products: memory and time grow as n.
   A ring of diffusing sites has three wells. A well of depth d binds a state that grows at the
   rate sqrt(d^2 + 4) - 2, and a forcing cos t on every site adds nothing over whole periods. */
#include "require.h"
#include <math.h>

enum { N = 100000, P = 3 };
static const double DEPTHS[P] = {9, 6.5, 4}, PERIOD = 6.283185307179586;

static int apply(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    const double diagonal = cos(t) - 2;
    for (int j = 0; j < k; j++, x += n, ax += n) {
        for (int i = 1; i < n - 1; i++) ax[i] = x[i - 1] + diagonal * x[i] + x[i + 1];
        ax[0] = x[n - 1] + diagonal * x[0] + x[1];
        ax[n - 1] = x[n - 2] + diagonal * x[n - 1] + x[0];
        for (int well = 0; well < P; well++) ax[well * (n / P)] += DEPTHS[well] * x[well * (n / P)];
    }
    return 0;
}

int main(void) {
    qrflow *s;
    double exponents[P];
    int wrong = 0;
    require(qrflow_new(N, P, NULL, &s));
    require(qrflow_set_apply(s, apply));
    require(qrflow_start(s, 0, NULL, NULL, 0));
    require(qrflow_advance(s, 2 * PERIOD));
    require(qrflow_reset_averages(s));
    require(qrflow_advance(s, 3 * PERIOD));
    require(qrflow_get_exponents(s, exponents, NULL));
    for (int j = 0; j < P; j++) {
        const double exact = sqrt(DEPTHS[j] * DEPTHS[j] + 4) - 2;
        printf("exponent %d: %.8f, exactly %.8f\n", j + 1, exponents[j], exact);
        wrong |= !is_near(exponents[j], exact, 1e-6);
    }
    qrflow_free(s);
    return wrong;
}
