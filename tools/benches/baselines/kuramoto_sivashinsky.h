/* Kuramoto-Sivashinsky by finite differences, with L = 100 and u = u_xx = 0 at both ends, and what an expert writes for
   its ten leading exponents: the IMEX scheme ARS(2,2,2) of Ascher, Ruuth and Spiteri, with one pentadiagonal factoring
   for the whole run, and Gram-Schmidt once a unit of time. */
enum { MOST = 20000, P = 10 };
static const double GAMMA = 0.2928932188134524;
static int n;
static double per_dx, below1[MOST], below2[MOST], per_pivot[MOST];

/* out = -(u_xx + u_xxxx) */
static void diffuse(const double *restrict u, double *restrict out) {
    static double second[MOST + 2];
    double k = per_dx * per_dx;
    second[1] = (u[1] - 2 * u[0]) * k, second[n] = (u[n - 2] - 2 * u[n - 1]) * k, second[n + 1] = 0;
    for (int i = 1; i < n - 1; i++) second[i + 1] = (u[i - 1] - 2 * u[i] + u[i + 1]) * k;
    for (int i = 0; i < n; i++) out[i] = -second[i + 1] - (second[i] - 2 * second[i + 1] + second[i + 2]) * k;
}

/* out -= weight (u v)_x */
static void advect(const double *u, const double *v, double weight, double *restrict out) {
    weight *= per_dx / 2;
    out[0] -= weight * u[1] * v[1], out[n - 1] += weight * u[n - 2] * v[n - 2];
    for (int i = 1; i < n - 1; i++) out[i] -= weight * (u[i + 1] * v[i + 1] - u[i - 1] * v[i - 1]);
}

/* Adds the growth of the columns, over the whole `span` of the run, to the exponents. */
static void orthonormalise(double *columns, int span, double *exponents) {
    for (int j = 0; j < P; j++)
        for (int k = 0; k <= j; k++) {
            double *x = columns + j * n, *q = columns + k * n, dot = 0;
            for (int i = 0; i < n; i++) dot += q[i] * x[i];
            if (k == j) exponents[j] += log(dot) / 2 / span;
            double share = k < j ? dot : 1 - 1 / sqrt(dot);
            for (int i = 0; i < n; i++) x[i] -= share * q[i];
        }
}

/* I - g (the matrix of diffuse) = L D L' */
static void factor(double g) {
    double k = per_dx * per_dx, q = k * k;
    for (int i = 0; i < n; i++) {
        double pivot = 1 - g * (2 * k - (i && i < n - 1 ? 6 : 5) * q);
        below2[i] = i > 1 ? g * q * per_pivot[i - 2] : 0;
        below1[i] = i ? (g * (k - 4 * q) - (i > 1 ? g * q * below1[i - 1] : 0)) * per_pivot[i - 1] : 0;
        if (i) pivot -= below1[i] * below1[i] / per_pivot[i - 1];
        if (i > 1) pivot -= below2[i] * below2[i] / per_pivot[i - 2];
        per_pivot[i] = 1 / pivot;
    }
}

static void solve(double *x) {
    x[1] -= below1[1] * x[0];
    for (int i = 2; i < n; i++) x[i] = x[i] - below2[i] * x[i - 2] - below1[i] * x[i - 1];
    x[n - 1] *= per_pivot[n - 1], x[n - 2] = x[n - 2] * per_pivot[n - 2] - below1[n - 1] * x[n - 1];
    for (int i = n - 3; i >= 0; i--) x[i] = x[i] * per_pivot[i] - below2[i + 2] * x[i + 2] - below1[i + 1] * x[i + 1];
}

/* One step of v, in place, about the state u and its inner stage. For the state itself the weight is halved. */
static void imex(const double *u, const double *u_inner, double *v, double *inner, double weight) {
    static double slope[MOST];
    const double delta = 1 - 1 / (2 * GAMMA), ratio = (1 - GAMMA) / GAMMA;
    memset(slope, 0, n * sizeof *slope), advect(u, v, weight, slope);
    for (int i = 0; i < n; i++) inner[i] = v[i] + GAMMA * slope[i];
    solve(inner);
    for (int i = 0; i < n; i++) v[i] += delta * slope[i] + ratio * (inner[i] - v[i] - GAMMA * slope[i]);
    advect(u_inner, inner, weight * (1 - delta), v), solve(v);
}

/* Advances w, which is the state and then P columns, for `span` units of time. */
static void expert(double *w, int span, int steps_a_unit, double *exponents) {
    static double u[MOST], u_inner[MOST], inner[MOST];
    double dt = 1.0 / steps_a_unit;
    factor(GAMMA * dt), memset(exponents, 0, P * sizeof *exponents);
    for (int unit = 0; unit < span; unit++) {
        for (int step = 0; step < steps_a_unit; step++) {
            memcpy(u, w, n * sizeof *u), imex(u, u_inner, w, u_inner, dt / 2);
            for (int j = 1; j <= P; j++) imex(u, u_inner, w + j * n, inner, dt);
        }
        orthonormalise(w + n, span, exponents);
    }
}
