/* A forced oscillator that hits a wall: x'' + x = cos 2.8t for x > 0, and x' becomes -0.8x' at x = 0. */
#include "require.h"

static const double RESTITUTION = 0.8;

static int oscillator(int n, double t, const double *y, double *dydt, void *user) {
    dydt[0] = y[1];
    dydt[1] = cos(2.8 * t) - y[0];
    return 0;
}

static int gap(int n, int m, double t, const double *y, double *g, void *user) {
    g[0] = y[0];
    return 0;
}

/* `after` holds y on entry, so the position stays. */
static int rebound(int n, int event, double t, const double *y, double *after, void *user) {
    after[1] = -RESTITUTION * y[1];
    return 0;
}

int main(void) {
    const double y0[2] = {0.5, 0}, transient = 200, duration = 1e4;
    const int falling[1] = {-1};
    double exponents[2], errors[2];
    int64_t early, all;
    qrflow *s;
    require(qrflow_new(2, 2, NULL, &s));
    require(qrflow_set_field(s, oscillator));
    require(qrflow_set_events(s, 1, gap, falling, rebound));
    require(qrflow_start(s, 0, y0, NULL, 0));
    require(qrflow_advance(s, transient));
    require(qrflow_reset_averages(s));
    require(qrflow_get_statistic(s, QRFLOW_CROSSINGS, &early));
    require(qrflow_advance(s, transient + duration));
    require(qrflow_get_statistic(s, QRFLOW_CROSSINGS, &all));
    require(qrflow_verify(s, NULL));
    require(qrflow_get_exponents(s, exponents, errors));
    qrflow_free(s);

    /* The flight keeps areas, and each impact multiplies them by the square of the restitution. */
    const double rate = (all - early) / duration, sum = 2 * log(RESTITUTION) * rate;
    printf("%.4f and %.4f +- %.4f; %.4f impacts in a unit of time make their sum %.4f\n", exponents[0], exponents[1], errors[0], rate, sum);
    return !(is_near(exponents[0] + exponents[1], sum, 1e-6) && exponents[0] > 4 * errors[0]);
}
