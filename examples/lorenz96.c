/* Lorenz-96 with 40 sites and forcing 8. Columns are added until there are enough for the
   Kaplan-Yorke dimension; then the whole spectrum is checked against its known features. */
#include "require.h"
#include <math.h>

enum { N = 40 };

static int field(int n, double t, const double *y, double *dydt, void *user) {
    for (int i = 0; i < N; i++) dydt[i] = (y[(i + 1) % N] - y[(i + N - 2) % N]) * y[(i + N - 1) % N] - y[i] + 8;
    return 0;
}

static int jacobian(int n, double t, const double *y, double *a, void *user) {
    for (int i = 0; i < N; i++) {
        const int next = (i + 1) % N, back = (i + N - 1) % N, back2 = (i + N - 2) % N;
        a[i + N * i] = -1;
        a[i + N * next] = y[back];
        a[i + N * back2] = -y[back];
        a[i + N * back] = y[next] - y[back2];
    }
    return 0;
}

/* New columns need a transient of their own. */
static void settle_and_average(qrflow *s, double duration) {
    require(qrflow_advance(s, qrflow_time(s) + 50));
    require(qrflow_reset_averages(s));
    require(qrflow_advance(s, qrflow_time(s) + duration));
    require(qrflow_verify(s, NULL));
}

int main(void) {
    qrflow *s;
    double y[N], exponents[N], errors[N], dimension, sum = 0;
    int p = 8, status;
    for (int i = 0; i < N; i++) y[i] = 8 + sin(i * i + 1);
    require(qrflow_new(N, p, NULL, &s));
    require(qrflow_set_field(s, field));
    require(qrflow_set_matrix(s, jacobian));
    require(qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL));
    require(qrflow_start(s, 0, y, NULL, 0));
    while (settle_and_average(s, 100), (status = qrflow_get_dimension(s, &dimension)) == QRFLOW_TOO_FEW_COLUMNS) {
        printf("# %s\n", qrflow_last_error());
        require(qrflow_add_columns(s, 8, NULL, 0));
        p += 8;
    }
    require(status);
    printf("# %d columns are enough: the dimension is about %.1f\n", p, dimension);

    require(qrflow_add_columns(s, N - p, NULL, 0));
    settle_and_average(s, 2000);
    require(qrflow_get_exponents(s, exponents, errors));
    require(qrflow_get_dimension(s, &dimension));
    qrflow_free(s);
    for (int j = 0; j < N; j++) printf("%2d %8.4f %.4f\n", j + 1, exponents[j], errors[j]), sum += exponents[j];
    printf("# sum %.6f (exactly -40), largest %.2f (about 1.7), dimension %.2f (about 27.1)\n", sum, exponents[0], dimension);
    return !(p == 32 && is_near(sum, -40, 1e-5) && is_near(exponents[0], 1.7, .08) && is_near(dimension, 27.1, .25));
}
