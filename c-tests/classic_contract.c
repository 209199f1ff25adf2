/* What the classic codes promise about their arguments, failures, threads and nesting. */
#include "linear.h"
#include <pthread.h>

static void zero(double t, double *a) {}
static void nan_after_one(double t, double *a) { markus_yamabe(t, a), a[1] = t > 1 ? NAN : a[1]; }
static void nan_always(double t, double *a) { a[2] = NAN; }
static void pole_at_one(double t, double *a) { a[0] = 1 / (1 - t), a[2] = 1; }

static void null_pointers_are_named_by_position(void) {
    for (int k = 1; k <= 14; k++) {
        Classic run = classic(markus_yamabe, 2, 2, 0, 1e-8), before = run;
        const double tend = 1;
#define UNLESS(position, argument) (k == position ? NULL : argument)
        if (k == 12 || k == 13) continue;
        context("null argument %d", k);
        vtdp5(UNLESS(1, geta), UNLESS(2, &run.n), UNLESS(3, &run.p), UNLESS(4, &run.t), UNLESS(5, &tend),
              UNLESS(6, run.q), UNLESS(7, &run.n), UNLESS(8, run.rlog), UNLESS(9, &run.h), UNLESS(10, &run.tol),
              UNLESS(11, run.istat), NULL, (double *)(void *)&run, UNLESS(14, &run.info));
        EQUAL(run.info, k == 14 ? 0 : -k);
        MESSAGE_HAS("null");
        before.info = run.info;
        CHECK(!memcmp(&run, &before, sizeof run));
    }
}

static void refused(qrflow_classic_code code, Classic run, double tend, int status, const char *named) {
    Classic before = run;
    context("refusal that names %s", named);
    EQUAL(integrate(code, &run, tend), status);
    MESSAGE_HAS(named);
    before.info = status;
    CHECK(!memcmp(&run, &before, sizeof run));
}

static void bad_values_change_nothing(void) {
    const Classic good = classic(markus_yamabe, 2, 2, .1, 1e-8);
    Classic run;
    run = good, run.n = 0, refused(vwdp5, run, 1, -2, "(N) is 0");
    run = good, run.p = 3, refused(vwdp5, run, 1, -3, "(P) is 3");
    run = good, run.p = -1, refused(vwdp5, run, 1, -3, "(P) is -1");
    run = good, run.t = NAN, refused(vwdp5, run, 1, -4, "(T) is NaN");
    refused(vwdp5, good, INFINITY, -5, "(TEND) is inf");
    run = good, run.q[3] = NAN, refused(vwdp5, run, 1, -6, "(Q)");
    run = good, run.rlog[1] = INFINITY, refused(vwdp5, run, 1, -8, "(RLOG)");
    run = good, run.h = NAN, refused(vwdp5, run, 1, -9, "(H)");
    run = good, run.h = 0, refused(wdp5, run, 1, -9, "not zero");
    run = good, run.tol = 0, refused(vwdp5, run, 1, -10, "1e-14");
    run = good, run.tol = 2, refused(prk45, run, 1, -10, "(TOL) is 2");
    run = good, run.tol = NAN, refused(vtrk38, run, 1, -10, "(TOL)");
    run = good, run.n = 46341, refused(vwdp5, run, 1, QRFLOW_OUT_OF_MEMORY, "46340");
    EACH_CODE(code) {
        run = good, run.q[0] = 0, refused(code->code, run, 1, QRFLOW_RANK_DEFICIENT, "column 1");
        run = good, memcpy(run.q, (double[]){.1, .3, .1 * 7e100, .3 * 7e100}, 4 * sizeof(double));
        refused(code->code, run, 1, QRFLOW_RANK_DEFICIENT, "column 2");
    }
    char text[120];
    qrfmsg_(text, sizeof text);
    CHECK(!strncmp(text, qrflow_last_error(), 40) && text[sizeof text - 1] == ' ');
    CHECK(strcmp(qrflow_status_text(4), qrflow_status_text(5)) && *qrflow_status_text(-3) && *qrflow_status_text(99));
}

static void failures_keep_the_last_good_step(void) {
    EACH_CODE(code) {
        Classic run = classic(nan_after_one, 2, 2, code->fixed ? .01 : 0, 1e-8);
        double exact[4];
        context("NaN after t = 1, %s", code->name);
        EQUAL(integrate(code->code, &run, 2), QRFLOW_NOT_FINITE);
        NEAR(run.t, 1, code->fixed ? .011 : 1e-12);
        rotation(-run.t, exact);
        AT_MOST(largest_gap(run.q, exact, 4), 1e-6);
        run.a = markus_yamabe;
        OK(integrate(code->code, &run, 2));
        NEAR(run.rlog[0], 1, 1e-6);

        run = classic(nan_always, 2, 2, .01, 1e-8);
        EQUAL(integrate(code->code, &run, 2), QRFLOW_NOT_FINITE);
        CHECK(run.t == 0 && run.istat[0] == 0 && run.q[0] == 1);

        run = classic(pole_at_one, 2, 2, code->fixed ? .125 : 0, 1e-6);
        context("pole at t = 1, %s", code->name);
        const int status = integrate(code->code, &run, 2);
        CHECK(status == QRFLOW_STEP_TOO_SMALL || status == QRFLOW_NOT_FINITE);
        CHECK(run.t < 1 && run.t > .8 && run.istat[0] < 100000 && isfinite(run.rlog[0]));
    }
    Classic run = classic(markus_yamabe, 2, 2, 1e-300, 0);
    EQUAL(integrate(wdp5, &run, 1), QRFLOW_STEP_TOO_SMALL);
}

static void starts_at_any_scale_and_leading_dimension(void) {
    static const double scales[] = {1e200, 1e-200, 1e307, 1e-310, 1};
    EACH_CODE(code) for (int k = 0; k < COUNT(scales); k++) {
        const double scale = scales[k], tend = 0;
        const int ldq = 3;
        double q[6] = {3 * scale, 4 * scale, 77, 4, -3, 77}, rlog[2] = {10, 0};
        Classic run = classic(nan_always, 2, 2, .5, 1e-8);
        context("scale %g, %s", scale, code->name);
        code->code(geta, &run.n, &run.p, &run.t, &tend, q, &ldq, rlog, &run.h, code->fixed ? NULL : &run.tol, run.istat,
                   NULL, NULL, &run.info);
        CHECK(run.info == 0 && run.h == .5 && run.istat[3] == 0);
        AT_MOST(largest_gap(q, (double[]){.6, .8, 77, .8, -.6, 77}, 6), 1e-13);
        AT_MOST(largest_gap(rlog, (double[]){10 + log(5) + log(scale), log(5)}, 2), 1e-12);
    }
    Classic run = classic(zero, 2, 2, 0, 1e-8);
    const int short_ldq = 1;
    vtdp5(geta, &run.n, &run.p, &run.t, &run.t, run.q, &short_ldq, run.rlog, &run.h, &run.tol, run.istat, NULL, NULL, &run.info);
    EQUAL(run.info, -7);
}

static void steps_land_without_slivers(void) {
    Classic run = classic(markus_yamabe, 2, 2, -.1, 1e-8);
    context("landing");
    OK(integrate(tdp5, &run, 3 * .1 + 1e-16));
    CHECK(run.istat[0] == 3 && run.h == -.1);
    EQUAL(run.istat[3], 1 + 5 * 3);
    OK(integrate(tdp5, &run, .55));
    CHECK(run.istat[0] == 3 && run.t == .55);

    OK(integrate(vwdp5, &run, 5));
    const double proposed = run.h;
    OK(integrate(vwdp5, &run, nextafter(5, 6)));
    CHECK(run.t > 5 && run.h == proposed && run.istat[0] == 1);
}

/* On the Frank matrix at this tolerance, a trial step overflows. */
/* A(t) is the growth rate 1/2 of another problem, which is integrated to find it. */
static void nested(double t, double *a) {
    Classic inner = classic(markus_yamabe, 2, 1, 0, 1e-10);
    a[0] = integrate(vwdp5, &inner, 1) ? NAN : inner.rlog[0];
}

static void *in_a_thread(void *run) {
    integrate(vwdp5, run, 2);
    return *qrflow_last_error() ? run : NULL;
}

static void nested_calls_and_threads_are_independent(void) {
    Classic outer = classic(nested, 1, 1, 0, 1e-8), alone = classic(frank, 25, 5, 0, 1e-6), runs[4];
    pthread_t threads[4];
    context("nesting and threads");
    OK(integrate(vwdp5, &outer, 4));
    NEAR(outer.rlog[0], 2, 1e-8);
    for (int k = 0; k < 4; k++) {
        runs[k] = alone, runs[k].p = k == 0 ? 0 : 5;
        EQUAL(pthread_create(&threads[k], NULL, in_a_thread, &runs[k]), 0);
    }
    OK(integrate(vwdp5, &alone, 2));
    for (int k = 0; k < 4; k++) {
        void *has_message;
        pthread_join(threads[k], &has_message);
        CHECK(k == 0 ? has_message && runs[k].info == -3 : !has_message && identical(runs[k].q, alone.q, sizeof alone.q));
    }
}

int main(void) {
    null_pointers_are_named_by_position();
    bad_values_change_nothing();
    failures_keep_the_last_good_step();
    starts_at_any_scale_and_leading_dimension();
    steps_land_without_slivers();
    nested_calls_and_threads_are_independent();
    return finish();
}
