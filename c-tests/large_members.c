/* Ensembles of systems with more than eight variables, whose products skip the zeros of the Jacobian. */
#include "models.h"

enum { MEMBERS = 11, MOST = 60 };
static double c[MEMBERS], y[MOST * MEMBERS], exponents[MOST * MEMBERS];
static int statuses[MEMBERS];
/* The points that came singly, and those that came in lanes. */
static long points[2];

#define BATCH(name) static int name(int n, int m, const double *t, const double *y, const double *c, double *out, void *user)
#define Y(i) y[l + m * (((i) + n) % n)]
#define A(i, j) out[l + m * ((i) + n * (((j) + n) % n))]

/* A link across the ring. It is exactly zero until t = 1, and in members whose parameter is zero. */
static double shortcut(double t, double strength) { return t > 1 ? strength * exp(-1 / (t - 1)) : 0; }

/* Lorenz-96 with that link. The trace of its Jacobian is -n. */
BATCH(ring) {
    for (int l = 0; l < m; l++)
        for (int i = 0; i < n; i++)
            out[l + m * i] = (Y(i + 1) - Y(i - 2)) * Y(i - 1) - Y(i) + 8 + (i % 3 ? 0 : shortcut(t[l], c[l]) * Y(i + n / 2));
    points[m > 1] += m;
    return 0;
}

BATCH(ring_jacobian) {
    for (int l = 0; l < m; l++)
        for (int i = 0; i < n; i++) {
            A(i, i) = -1, A(i, i + 1) = Y(i - 1), A(i, i - 2) = -Y(i - 1), A(i, i - 1) = Y(i + 1) - Y(i - 2);
            if (i % 3 == 0) A(i, i + n / 2) = shortcut(t[l], c[l]);
        }
    return 0;
}

FIELD(one_ring) { return ring(n, 1, &t, y, user, d, NULL); }
JACOBIAN(one_ring_jacobian) { return ring_jacobian(n, 1, &t, y, user, a, NULL); }

static void start(int n, int member, double *state, double *parameter) {
    for (int i = 0; i < n; i++) state[i] = 4 + 3 * sin(i * i + member);
    *parameter = member % 2 ? member / 10. : 0;
}

/* Runs `count` members from the `first` on. */
static void run(int n, int p, int has_jacobian, int first, int count, double duration) {
    for (int k = 0; k < count; k++) start(n, first + k, y + n * k, c + k);
    points[0] = points[1] = 0;
    OK(qrflow_ensemble(n, p, count, 1, ring, has_jacobian ? ring_jacobian : NULL, NULL, 0, c, y, 0, duration, 1e-10, exponents, NULL, statuses));
    for (int k = 0; k < count; k++) OK(statuses[k]);
}

/* The runs are too short for chaos to part them. The link changes the exponents by 0.01 or more. */
static void members_agree_with_single_runs(int n, int p, int has_jacobian, int is_in_lanes) {
    context("n = %d, p = %d, Jacobian %d", n, p, has_jacobian);
    run(n, p, has_jacobian, 0, MEMBERS, 3);
    if (is_in_lanes) AT_MOST(5 * points[0], points[1]);
    else EQUAL(points[1], 0);
    for (int k = 0; k < MEMBERS; k++) {
        double y0[MOST], parameter, single[MOST], sum = 0;
        start(n, k, y0, &parameter);
        OK(qrflow_spectrum(n, p, one_ring, one_ring_jacobian, &parameter, y0, 0, 3, 1e-11, single, NULL, NULL));
        for (int j = 0; j < p; j++) {
            NEAR(exponents[p * k + j], single[j], 1e-5);
            sum += exponents[p * k + j];
        }
        if (p == n) NEAR(sum, -n, 1e-7);
    }
}

/* Alone, a member without the link never has its entries multiplied. Chaos would show the least difference. */
static void no_member_depends_on_the_zeros_of_another(void) {
    const int n = 10, p = 4;
    double together[4 * MEMBERS];
    context("alone and together");
    run(n, p, 1, 0, MEMBERS, 40);
    memcpy(together, exponents, sizeof together);
    for (int k = 0; k < MEMBERS; k += 5) {
        run(n, p, 1, k, 1, 40);
        CHECK(!memcmp(together + p * k, exponents, p * sizeof *exponents));
    }
}

/* A ring of linear maps with a circulant Jacobian. Its eigenvalues 1/2 + c exp(2 pi i k / n) give the exponents. */
BATCH(shifts) {
    for (int l = 0; l < m; l++)
        for (int i = 0; i < n; i++) out[l + m * i] = 1 + Y(i) / 2 + c[l] * Y(i + 1);
    points[m > 1] += m;
    return 0;
}

BATCH(shifts_jacobian) {
    for (int l = 0; l < m; l++)
        for (int i = 0; i < n; i++) A(i, i) = .5, A(i, i + 1) = c[l];
    return 0;
}

static void a_large_map(int has_jacobian) {
    const int n = 13;
    context("a map, Jacobian %d", has_jacobian);
    for (int k = 0; k < MEMBERS; k++) start(n, k, y + n * k, c + k), c[k] = .2 + k / 50.;
    points[0] = points[1] = 0;
    OK(qrflow_ensemble(n, 3, MEMBERS, 1, shifts, has_jacobian ? shifts_jacobian : NULL, NULL, 1, c, y, 1500, 500, 0, exponents, NULL, statuses));
    for (int k = 0; k < MEMBERS; k++) {
        OK(statuses[k]);
        NEAR(exponents[3 * k], log(.5 + c[k]), 1e-8);
        for (int j = 1; j < 3; j++) NEAR(exponents[3 * k + j], log(.25 + c[k] * cos(2 * PI / n) + c[k] * c[k]) / 2, 1e-8);
    }
    AT_MOST(5 * points[0], points[1]);
}

/* The same Jacobian in a flow is normal, so its singular values are those of its eigenvalues. */
static void finite_time_exponents(int has_jacobian) {
    const int n = 13;
    context("finite time, Jacobian %d", has_jacobian);
    for (int k = 0; k < MEMBERS; k++) start(n, k, y + n * k, c + k), c[k] = .2 + k / 5.;
    points[0] = points[1] = 0;
    OK(qrflow_finite_time(n, MEMBERS, 1, shifts, has_jacobian ? shifts_jacobian : NULL, NULL, c, y, 0, 2, 1e-10, exponents, statuses));
    for (int k = 0; k < MEMBERS; k++) {
        OK(statuses[k]);
        for (int j = 0; j < n; j++) NEAR(exponents[n * k + j], .5 + c[k] * cos(2 * PI * ((j + 1) / 2) / n), 1e-7);
    }
    AT_MOST(points[0], points[1]);
}

/* Each variable drives the next, so the last grows a million times. */
BATCH(chain) {
    for (int l = 0; l < m; l++)
        for (int i = 0; i < n; i++) out[l + m * i] = (i ? 10 * Y(i - 1) : 0) - (1 + i / 20.) * Y(i);
    points[m > 1] += m;
    return points[1] > 2e6;
}

static void differences_follow_a_state_that_grows(void) {
    const int n = 12;
    context("a chain");
    for (int k = 0; k < 8; k++) start(n, k, y + n * k, c + k);
    points[0] = points[1] = 0;
    OK(qrflow_finite_time(n, 8, 0, chain, NULL, NULL, NULL, y, 0, 2, 1e-8, exponents, statuses));
    for (int k = 0; k < 8; k++) {
        double sum = 0;
        for (int j = 0; j < n; j++) sum += exponents[n * k + j];
        OK(statuses[k]);
        NEAR(sum, -n - n * (n - 1) / 40., 1e-5);
    }
}

int main(void) {
    for (int has_jacobian = 0; has_jacobian < 2; has_jacobian++) {
        /* Columns are multiplied in threes, so each remainder is tried. */
        members_agree_with_single_runs(9, 9, has_jacobian, 1);
        members_agree_with_single_runs(12, 5, has_jacobian, 1);
        if (!is_brief()) members_agree_with_single_runs(22, 22, has_jacobian, 1);
        if (!is_brief()) members_agree_with_single_runs(MOST, 1, has_jacobian, !has_jacobian);
        a_large_map(has_jacobian);
        finite_time_exponents(has_jacobian);
    }
    no_member_depends_on_the_zeros_of_another();
    differences_follow_a_state_that_grows();
    return finish();
}
