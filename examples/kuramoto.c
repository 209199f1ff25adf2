/* Kuramoto-Sivashinsky, u_t = -u u_x - u_xx - u_xxxx, on a ring of length 22 with zero mean, by
   products and with a progress line. The state is the real and imaginary parts of Fourier modes 1
   to 16. The published exponents are those of Cvitanovic, Davidchack and Siminos (2010). */
#include "require.h"
#include <math.h>

enum { MODES = 16, N = 2 * MODES, P = 8 };
static const double WAVENUMBER = 6.283185307179586 / 22, TRANSIENT = 200, END = 4200;
static const double PUBLISHED[P] = {0.048, 0, 0, -0.003, -0.189, -0.256, -0.290, -0.310};

/* The modes of -(weight u v)_x - v_xx - v_xxxx. */
static void evolve(const double *u, const double *v, double weight, double *out) {
    /* Modes -MODES to 2 MODES of u, with zeros past MODES. */
    double re[3 * MODES + 1] = {0}, im[3 * MODES + 1] = {0}, product_re[MODES] = {0}, product_im[MODES] = {0};
    for (int m = 1; m <= MODES; m++) {
        re[MODES + m] = re[MODES - m] = u[m - 1];
        im[MODES + m] = u[MODES + m - 1], im[MODES - m] = -u[MODES + m - 1];
    }
    for (int m = 1; m <= MODES; m++)
        for (int k = 0; k < MODES; k++) {
            const int below = MODES + k + 1 - m, above = MODES + k + 1 + m;
            product_re[k] += v[m - 1] * (re[below] + re[above]) - v[MODES + m - 1] * (im[below] - im[above]);
            product_im[k] += v[m - 1] * (im[below] + im[above]) + v[MODES + m - 1] * (re[below] - re[above]);
        }
    for (int k = 0; k < MODES; k++) {
        const double q = WAVENUMBER * (k + 1), rate = q * q * (1 - q * q);
        out[k] = rate * v[k] + weight * q * product_im[k];
        out[MODES + k] = rate * v[MODES + k] - weight * q * product_re[k];
    }
}

static int field(int n, double t, const double *y, double *dydt, void *user) {
    evolve(y, y, 0.5, dydt);
    return 0;
}

static int apply(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int j = 0; j < k; j++) evolve(y, x + j * N, 1, ax + j * N);
    return 0;
}

static int show_progress(qrflow *s, double t, void *user) {
    int *shown = user;
    double exponents[P];
    if (100 * t / END < *shown + 5 || qrflow_get_exponents(s, exponents, NULL)) return 0;
    *shown = (int)(100 * t / END);
    fprintf(stderr, "\r%3d%%  largest exponent %.4f%s", *shown, exponents[0], t == END ? "\n" : "");
    return 0;
}

int main(void) {
    qrflow *s;
    double y[N], exponents[P], errors[P];
    int shown = 0, wrong = 0;
    int64_t steps, implicit;
    for (int i = 0; i < N; i++) y[i] = 0.1 * sin(i * i + 1) / (1 + i % MODES);
    require(qrflow_new(N, P, &shown, &s));
    require(qrflow_set_field(s, field));
    require(qrflow_set_apply(s, apply));
    require(qrflow_set_observer(s, show_progress));
    require(qrflow_check_jacobian(s, 0, y, NULL, NULL, NULL, NULL));
    require(qrflow_start(s, 0, y, NULL, 0));
    require(qrflow_advance(s, TRANSIENT));
    require(qrflow_reset_averages(s));
    require(qrflow_advance(s, END));
    require(qrflow_verify(s, NULL));
    require(qrflow_get_exponents(s, exponents, errors));
    require(qrflow_get_statistic(s, QRFLOW_STEPS, &steps));
    require(qrflow_get_statistic(s, QRFLOW_RADAU_STEPS, &implicit));
    qrflow_free(s);
    for (int j = 0; j < P; j++) {
        printf("%7.3f +- %.3f   published %6.3f\n", exponents[j], errors[j], PUBLISHED[j]);
        wrong |= !is_near(exponents[j], PUBLISHED[j], 0.015);
    }
    printf("The highest modes are stiff, so %.0f%% of the steps were implicit.\n", 100. * implicit / steps);
    return wrong || !implicit;
}
