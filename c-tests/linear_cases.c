/* Linear systems with exact answers: through every classic code, and every method and pair of the handle. */
#include "linear.h"

static void switching(double t, double *a) {
    const int odd = (long)floor(t) % 2 != 0;
    a[0] = a[3] = -1, a[1] = odd ? 4 : 0, a[2] = odd ? 0 : 4;
}

static void wide_saddle(double t, double *a) { a[0] = 100, a[3] = -100; }
static void saddle(double t, double *a) { a[0] = 1, a[3] = -1; }

typedef struct {
    const char *name;
    Coefficients *a;
    int p;
    double x0[4], transient, tend, exponents[2], bound;
} Case;

static const Case CASES[] = {
    {"Markus-Yamabe", markus_yamabe, 2, {1, 0, 0, 1}, 0, 10, {.5, -1}, 1e-7},
    {"Markus-Yamabe backward", markus_yamabe, 2, {.6, .8, -.8, .6}, -15, -20, {1, -.5}, 1e-7},
    /* asinh 2 = 1.4436354751788103 */
    {"switching", switching, 2, {1, 0, 0, 1}, 8, 12, {0.4436354751788103, -2.4436354751788103}, 1e-6},
    {"X overflows", wide_saddle, 2, {1, 0, 0, 1}, 0, 8, {100, -100}, 1e-6},
    /* (100 + log 1e-8) / 100. The start is itself only ten tolerances from an invariant line. */
    {"late takeover", saddle, 1, {1e-8, 1}, 0, 100, {0.8157931925604763}, 5e-5},
    {"takeover in the transient", saddle, 1, {1e-8, 1}, 30, 100, {1}, 1e-7}};

static void through_the_classic_codes(const Case *c) {
    EACH_CODE(code) {
        /* A fixed step has no control, and is only of first order across a jump. */
        if (code->fixed && c->a == switching) continue;
        const double h = c->a == wide_saddle ? 1e-3 : .01;
        Classic run = classic(c->a, 2, c->p, code->fixed ? h : 0, c->p == 1 ? 1e-11 : 1e-9);
        context("%s, %s", c->name, code->name);
        memcpy(run.q, c->x0, sizeof c->x0);
        OK(integrate(code->fortran_code, &run, c->transient));
        memset(run.rlog, 0, sizeof run.rlog);
        OK(integrate(code->fortran_code, &run, c->tend));
        /* The u variables follow the growth itself, with the pair's error of (100 h)^4 / 120 in it. */
        const double bound = code->fixed && c->a == wide_saddle ? 1e-4 : c->bound;
        for (int j = 0; j < c->p; j++) NEAR(run.rlog[j] / fabs(c->tend - c->transient), c->exponents[j], bound);
    }
}

static void through_the_handle(const Case *c) {
    for (int number = 0; number < VARIANTS; number++) {
        const Variant variant = variant_numbered(number);
        Coefficients *a = c->a;
        qrflow *s = handle(&a, 2, c->p, variant, 1e-9);
        double exponents[2];
        context("%s, variant %d", c->name, number);
        OK(qrflow_start(s, 0, NULL, c->x0, 2));
        OK(qrflow_advance(s, c->transient));
        OK(qrflow_reset_averages(s));
        OK(qrflow_advance(s, c->tend));
        OK(qrflow_get_exponents(s, exponents, NULL));
        for (int j = 0; j < c->p; j++) NEAR(exponents[j], c->exponents[j], c->bound);
        qrflow_free(s);
    }
}

static void every_variant_finds_the_q_of_example_4(void) {
    double exact_q[16], exact_log_r[4], start[16], q[16], log_r[4];
    example_4_q(5, exact_q), example_4_log_r(5, exact_log_r), identity(start, 4, 4);
    for (int number = 0; number < VARIANTS; number++)
        for (int p = 2; p <= 4; p += 2) {
            Coefficients *a = example_4;
            qrflow *s = handle(&a, 4, p, variant_numbered(number), 1e-9);
            OK(qrflow_start(s, 0, NULL, start, 4));
            OK(qrflow_advance(s, 5));
            OK(qrflow_get_q(s, q, 4));
            OK(qrflow_get_log_r(s, log_r));
            AT_MOST(largest_gap(q, exact_q, 4 * p), 1e-7);
            AT_MOST(largest_gap(log_r, exact_log_r, p), 1e-6);
            AT_MOST(orthogonality_defect(q, 4, p), 1e-14);
            qrflow_free(s);
        }
}

static void log_r_passes_the_range_of_x(void) {
    Classic run = classic(wide_saddle, 2, 2, 0, 1e-8);
    context("log R = 1e5");
    OK(integrate(vwdp5, &run, 1000));
    AT_MOST(largest_gap(run.rlog, (double[]){1e5, -1e5}, 2), 1e-9);
}

/* Halving the step must divide the error by 2 to the order. */
static void fixed_codes_have_their_order(void) {
    double exact[16];
    example_4_q(.5, exact);
    for (int row = 0; row < 8; row++) {
        double errors[2];
        context("order of %s", CODES[row].name);
        for (int k = 0; k < 2; k++) {
            Classic run = classic(example_4, 4, 4, k ? 1. / 256 : 1. / 128, 0);
            OK(integrate(CODES[row].code, &run, .5));
            errors[k] = largest_gap(run.q, exact, 16);
        }
        NEAR(log2(errors[0] / errors[1]), row < 4 ? 4 : 5, .3);
    }
}

int main(void) {
    for (int k = 0; k < COUNT(CASES); k++) {
        through_the_classic_codes(&CASES[k]);
        through_the_handle(&CASES[k]);
    }
    every_variant_finds_the_q_of_example_4();
    log_r_passes_the_range_of_x();
    fixed_codes_have_their_order();
    return finish();
}
