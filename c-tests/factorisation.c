/* Dense output, the rest of the factorisation, and columns added in mid-run.
   Example 4 has the exact solution X(t) = Q(t) exp(diag(log R(t))) X(0). */
#include "linear.h"

static const double X0[16] = {1, -2, .5, 1, -3, 1, 2, .25, .5, 1, -1, 2, 2, 2, 1, -1};

static void exact_x(double t, double *x) {
    double q[16], log_r[4];
    example_4_q(t, q), example_4_log_r(t, log_r);
    for (int i = 0; i < 16; i++) {
        x[i] = 0;
        for (int k = 0; k < 4; k++) x[i] += q[i % 4 + 4 * k] * exp(log_r[k]) * X0[k + i / 4 * 4];
    }
}

static void x_is_q_times_r(void) {
    for (int number = 0; number < VARIANTS; number++) {
        Coefficients *a = example_4;
        qrflow *s = handle(&a, 4, 2, variant_numbered(number), 1e-10);
        double x[16], q[16], u[16], log_r[4], product[16] = {0};
        OK(qrflow_set_track_r(s, 1));
        OK(qrflow_start(s, 0, NULL, X0, 4));
        OK(qrflow_advance(s, .5));
        exact_x(.5, x);
        OK(qrflow_add_columns(s, 2, x + 8, 4));
        OK(qrflow_advance(s, 2));
        OK(qrflow_get_q(s, q, 4));
        OK(qrflow_get_log_r(s, log_r));
        OK(qrflow_get_unit_triangle(s, u, 4));
        for (int i = 0; i < 16; i++)
            for (int k = 0; k < 4; k++) product[i] += q[i % 4 + 4 * k] * exp(log_r[k]) * u[k + i / 4 * 4];
        exact_x(2, x);
        AT_MOST(largest_gap(product, x, 16), 1e-7);
        CHECK(u[0] == 1 && u[1] == 0 && u[15] == 1 && u[11] == 0);
        qrflow_free(s);
    }
}

static void shear(double t, double *a) { a[0] = 100 * (t < 10 ? 1 : -1), a[2] = 1, a[3] = -a[0]; }

static void r_is_kept_past_the_range_of_doubles(void) {
    Coefficients *a = shear;
    qrflow *s = handle(&a, 2, 2, (Variant){QRFLOW_W, QRFLOW_DOP853, 0}, 1e-9);
    double u[4];
    context("R out of range");
    OK(qrflow_set_track_r(s, 1));
    OK(qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 1}, 2));
    OK(qrflow_advance(s, 9));
    OK(qrflow_get_unit_triangle(s, u, 2));
    NEAR(u[2], 1. / 200, 1e-10);
    OK(qrflow_advance(s, 25));
    EQUAL(qrflow_get_unit_triangle(s, u, 2), QRFLOW_NOT_FINITE);
    MESSAGE_HAS("overflowed");
    qrflow_free(s);
}

static void triangular(double t, double *a) { a[0] = 1, a[3] = t, a[4] = -2, a[6] = 3, a[7] = 4, a[8] = 5; }

static void a_tilde_and_the_complement(void) {
    for (int number = 0; number < VARIANTS; number += 5) {
        Coefficients *a = example_4;
        qrflow *s = handle(&a, 4, 2, variant_numbered(number), 1e-10);
        double start[8], a_tilde[4], instant[2], basis[16];
        identity(start, 4, 2);
        OK(qrflow_start(s, 0, NULL, start, 4));
        OK(qrflow_advance(s, 2));
        OK(qrflow_get_a_tilde(s, a_tilde, 2));
        OK(qrflow_get_instant_exponents(s, instant));
        AT_MOST(largest_gap(a_tilde, (double[]){1, 0, 0, cos(2)}, 4), 1e-8);
        AT_MOST(largest_gap(instant, (double[]){1, cos(2)}, 2), 1e-8);
        OK(qrflow_get_q(s, basis, 4));
        OK(qrflow_get_complement(s, basis + 8, 4));
        AT_MOST(orthogonality_defect(basis, 4, 4), 1e-14);
        qrflow_free(s);

        a = triangular, s = handle(&a, 3, 2, variant_numbered(number), 1e-10);
        OK(qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 0, -1, 0}, 3));
        OK(qrflow_advance(s, .5));
        OK(qrflow_get_a_tilde(s, a_tilde, 2));
        AT_MOST(largest_gap(a_tilde, (double[]){1, 0, -.5, -2}, 4), 1e-12);
        qrflow_free(s);
    }
}

/* Within one step from an exact start, the error is of the interpolant's order plus one. */
static void dense_output_has_its_order(void) {
    static const int orders[5] = {6, 3, 4, 4, 6};
    for (int number = 0; number < VARIANTS; number++) {
        const Variant variant = variant_numbered(number);
        Coefficients *a = example_4;
        qrflow *s = handle(&a, 4, 3, variant, 1e-8);
        double errors[2], q[16], log_r[4], exact_q[16], exact_log_r[4], origin[4];
        example_4_log_r(.3, origin);
        for (int k = 0; k < 2; k++) {
            const double h = (orders[variant.pair] == 6 ? .1 : .02) / (1 + k), t = .3 + .37 * h;
            example_4_q(.3, q);
            OK(qrflow_set_fixed_step(s, h));
            OK(qrflow_start(s, .3, NULL, q, 4));
            OK(qrflow_step(s, 9));
            OK(qrflow_interpolate(s, t, q, 4, log_r, NULL));
            example_4_q(t, exact_q), example_4_log_r(t, exact_log_r);
            for (int j = 0; j < 3; j++) log_r[j] += origin[j];
            errors[k] = larger(largest_gap(q, exact_q, 12), largest_gap(log_r, exact_log_r, 3));
            AT_MOST(orthogonality_defect(q, 4, 3), 1e-14);
        }
        AT_MOST(orders[variant.pair] + .5, log2(errors[0] / errors[1]));
        AT_MOST(errors[0], 1e-6);
        qrflow_free(s);
    }
}

static void added_columns_leave_the_others_alone(void) {
    for (int number = 0; number < VARIANTS; number += 3) {
        Coefficients *a = frank;
        double q[2][25 * 14], log_r[2][14], exponents[2][14], errors[14];
        for (int grown = 0; grown < 2; grown++) {
            qrflow *s = handle(&a, 25, 3, variant_numbered(number), 1e-8);
            int p;
            OK(qrflow_set_fixed_step(s, .004));
            OK(qrflow_start(s, 0, NULL, NULL, 0));
            OK(qrflow_advance(s, .02));
            OK(qrflow_get_q(s, q[grown], 25));
            EQUAL(qrflow_add_columns(s, 1, q[grown] + 25, 25), QRFLOW_RANK_DEFICIENT);
            if (grown) {
                OK(qrflow_add_columns(s, 11, NULL, 0));
                OK(qrflow_get_exponents(s, exponents[1], errors));
                CHECK(exponents[1][3] == 0 && isinf(errors[3]));
            }
            OK(qrflow_advance(s, .04));
            OK(qrflow_get_shape(s, NULL, &p));
            EQUAL(p, grown ? 14 : 3);
            OK(qrflow_get_q(s, q[grown], 25));
            OK(qrflow_get_log_r(s, log_r[grown]));
            OK(qrflow_get_exponents(s, exponents[grown], NULL));
            qrflow_free(s);
        }
        /* A new column may bring on a reimbedding, which moves the others within the truncation error. */
        AT_MOST(largest_gap(q[0], q[1], 75), 1e-4);
        AT_MOST(largest_gap(exponents[0], exponents[1], 3), 1e-2);
        AT_MOST(orthogonality_defect(q[1], 25, 14), 1e-14);
    }
}

static void added_columns_are_averaged_from_their_own_start(void) {
    Coefficients *a = markus_yamabe;
    qrflow *s = handle(&a, 2, 1, (Variant){0, 0, 0}, 1e-10);
    double exponents[2];
    OK(qrflow_start(s, 0, NULL, (double[]){5, 0}, 2));
    OK(qrflow_advance(s, 7));
    OK(qrflow_add_columns(s, 1, NULL, 0));
    OK(qrflow_advance(s, 10));
    OK(qrflow_get_exponents(s, exponents, NULL));
    AT_MOST(largest_gap(exponents, (double[]){.5, -1}, 2), 1e-8);
    qrflow_free(s);
}

int main(void) {
    x_is_q_times_r();
    r_is_kept_past_the_range_of_doubles();
    a_tilde_and_the_complement();
    dense_output_has_its_order();
    added_columns_leave_the_others_alone();
    added_columns_are_averaged_from_their_own_start();
    return finish();
}
