/* Stepping, limits, the observer and misuse of the handle. */
#include "linear.h"

static const Variant AUTO = {QRFLOW_AUTO, QRFLOW_AUTO, 0};

/* The first member is what as_matrix expects of `user`. */
typedef struct {
    Coefficients *a;
    qrflow *s;
    int calls, stop_at;
    double last_t, longest;
} Watch;

static int watch(qrflow *s, double t, void *user) {
    Watch *w = user;
    double q[16], a_tilde[16];
    EQUAL(qrflow_time(s), t);
    OK(qrflow_interpolate(s, (t + w->last_t) / 2, q, 4, NULL, NULL));
    OK(qrflow_get_a_tilde(s, a_tilde, 4));
    EQUAL(qrflow_advance(s, 9), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_start(s, 0, NULL, NULL, 0), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
    MESSAGE_HAS("cannot be freed");
    w->longest = larger(w->longest, t - w->last_t), w->last_t = t;
    return ++w->calls == w->stop_at;
}

static void a_run_is_the_same_however_it_is_cut_up(void) {
    for (int number = 0; number < VARIANTS; number += 3) {
        Watch w = {.a = example_4, .stop_at = 5};
        qrflow *s = handle(&w.a, 4, 3, variant_numbered(number), 1e-6);
        double q[4][12], log_r[4][3];
        OK(qrflow_set_max_step(s, .1));
        for (int way = 0; way < 4; way++) {
            OK(qrflow_set_observer(s, way == 2 ? watch : NULL));
            OK(qrflow_set_step_limit(s, way == 3 ? 3 : 1000000));
            OK(qrflow_start(s, 0, NULL, NULL, 0));
            if (way == 1)
                while (qrflow_time(s) < 3 && !qrflow_step(s, 3)) {}
            if (way == 2) {
                EQUAL(qrflow_advance(s, 3), QRFLOW_STOPPED);
                EQUAL(statistic(s, QRFLOW_STEPS), 5);
            }
            for (int calls = 1; way == 3 && qrflow_advance(s, 3) == QRFLOW_TOO_MUCH_WORK; calls++)
                EQUAL(statistic(s, QRFLOW_STEPS) + statistic(s, QRFLOW_REJECTIONS), 3 * calls);
            OK(qrflow_advance(s, 3));
            OK(qrflow_get_q(s, q[way], 4));
            OK(qrflow_get_log_r(s, log_r[way]));
            CHECK(identical(q[way], q[0], sizeof *q) && identical(log_r[way], log_r[0], sizeof *log_r));
        }
        EQUAL(w.calls, statistic(s, QRFLOW_STEPS));
        AT_MOST(w.longest, .1 + 1e-14);
        qrflow_free(s);
    }
}

static int meddle(int n, double t, const double *y, double *a, void *user) {
    Watch *w = user;
    double q[4];
    EQUAL(qrflow_advance(w->s, 5), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_get_q(w->s, q, 2), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("inside a callback");
    qrflow_free(w->s);
    w->a(t, a);
    return ++w->calls == w->stop_at;
}

static void a_callback_may_stop_the_run_but_not_disturb_it(void) {
    Watch w = {.a = markus_yamabe, .stop_at = 40};
    double exponents[2];
    w.s = handle(&w.a, 2, 2, AUTO, 1e-8);
    OK(qrflow_set_matrix(w.s, meddle));
    OK(qrflow_start(w.s, 0, NULL, (double[]){1, 0, 0, 1}, 2));
    EQUAL(qrflow_advance(w.s, 4), QRFLOW_STOPPED);
    CHECK(qrflow_time(w.s) > 0 && qrflow_time(w.s) < 4);
    OK(qrflow_advance(w.s, 4));
    OK(qrflow_get_exponents(w.s, exponents, NULL));
    AT_MOST(largest_gap(exponents, (double[]){.5, -1}, 2), 1e-7);
    qrflow_free(w.s);
}

#define REFUSED(call, text)               \
    do {                                  \
        EQUAL(call, QRFLOW_BAD_ARGUMENT); \
        MESSAGE_HAS(text);                \
    } while (0)

static void misuse_is_refused_with_its_cause(void) {
    Coefficients *a = markus_yamabe;
    qrflow *s = NULL;
    double out[4] = {7, 7, 7, 7};
    context("misuse");
    REFUSED(qrflow_new(0, 1, NULL, &s), "n is 0");
    REFUSED(qrflow_new(2, 3, NULL, &s), "p is 3");
    REFUSED(qrflow_new(2, 2, NULL, NULL), "out");
    EQUAL(qrflow_new(1 << 20, 1 << 11, NULL, &s), QRFLOW_OUT_OF_MEMORY);
    CHECK(s == NULL);
    REFUSED(qrflow_advance(NULL, 1), "null");
    REFUSED(qrflow_get_q(NULL, out, 2), "null");
    CHECK(isnan(qrflow_time(NULL)));
    qrflow_free(NULL);

    OK(qrflow_new(2, 2, &a, &s));
    REFUSED(qrflow_start(s, 0, NULL, NULL, 0), "no callback");
    REFUSED(qrflow_set_matrix(s, NULL), "null");
    OK(qrflow_set_matrix(s, as_matrix));
    REFUSED(qrflow_advance(s, 1), "not been started");
    REFUSED(qrflow_get_log_r(s, out), "not been started");
    REFUSED(qrflow_set_method(s, 8, 0), "method is 8");
    REFUSED(qrflow_set_method(s, 0, -1), "pair is -1");
    REFUSED(qrflow_set_tolerance(s, 0, 0), "tolerance");
    REFUSED(qrflow_set_tolerance(s, NAN, 1e-8), "rtol");
    REFUSED(qrflow_set_tolerance(s, 1e-8, -1), "atol");
    REFUSED(qrflow_set_fixed_step(s, 0), "not zero");
    REFUSED(qrflow_set_max_step(s, 0), "positive");
    REFUSED(qrflow_set_step_limit(s, -1), "positive");
    REFUSED(qrflow_start(s, NAN, NULL, NULL, 0), "t0");
    REFUSED(qrflow_start(s, 0, out, NULL, 0), "no field");
    REFUSED(qrflow_start(s, 0, NULL, out, 1), "ldx");

    OK(qrflow_start(s, 0, NULL, NULL, 0));
    REFUSED(qrflow_get_exponents(s, out, NULL), "no time has elapsed");
    OK(qrflow_advance(s, 1));
    EQUAL(qrflow_start(s, 0, NULL, out, 2), QRFLOW_RANK_DEFICIENT);
    EQUAL(qrflow_time(s), 1);
    REFUSED(qrflow_advance(s, NAN), "tend");
    REFUSED(qrflow_get_q(s, out, 1), "ldq");
    REFUSED(qrflow_get_state(s, out), "no state");
    REFUSED(qrflow_get_unit_triangle(s, out, 2), "not being tracked");
    REFUSED(qrflow_interpolate(s, 2, out, 2, NULL, NULL), "within the last step");
    REFUSED(qrflow_add_columns(s, 1, NULL, 0), "n - p");
    EQUAL(largest_gap(out, (double[]){7, 7, 7, 7}, 4), 0);

    OK(qrflow_set_method(s, QRFLOW_W, QRFLOW_DP5));
    REFUSED(qrflow_advance(s, 2), "start again");
    OK(qrflow_clear_system(s));
    REFUSED(qrflow_start(s, 0, NULL, NULL, 0), "no callback");
    CHECK(strchr(qrflow_version(), '.'));
    qrflow_free(s);
}

static void stiff(double t, double *a) { a[0] = -1, a[4] = -2, a[8] = -1e6, a[3] = sin(t), a[5] = 1; }

static void stiffness_is_reported_only_when_present(void) {
    /* Left to choose both method and pair, the solver takes Radau, and nothing holds it back. */
    for (int number = 2; number < VARIANTS - 2; number += 2)
        for (int kind = 0; kind < 3; kind++) {
            Coefficients *a = kind ? stiff : example_4;
            qrflow *s = handle(&a, kind ? 3 : 4, kind == 1 ? 1 : 3, variant_numbered(number), 1e-7);
            OK(qrflow_set_step_limit(s, 700));
            OK(qrflow_start(s, 0, NULL, NULL, 0));
            EQUAL(qrflow_advance(s, 1e4), QRFLOW_TOO_MUCH_WORK);
            EQUAL(strstr(qrflow_last_error(), "stiff") != NULL, kind > 0);
            EQUAL(statistic(s, QRFLOW_IS_STIFF), kind > 0);
            EQUAL(statistic(s, QRFLOW_STIFF_STEPS) > 300, kind > 0);
            qrflow_free(s);
        }
}

static double rate = 1;
static void constant(double t, double *a) { a[0] = rate; }

static void a_parameter_may_change_between_calls(void) {
    Coefficients *a = constant;
    qrflow *s = handle(&a, 1, 1, (Variant){QRFLOW_W, QRFLOW_DP5, 0}, 1e-8);
    double log_r, window, whole;
    context("changed parameter");
    OK(qrflow_set_fixed_step(s, .25));
    OK(qrflow_start(s, 0, NULL, (double[]){-2}, 1));
    OK(qrflow_advance(s, 1));
    OK(qrflow_reset_window(s));
    rate = 3;
    OK(qrflow_advance(s, 2));
    OK(qrflow_get_log_r(s, &log_r));
    OK(qrflow_get_window_exponents(s, &window));
    OK(qrflow_get_exponents(s, &whole, NULL));
    NEAR(log_r, 4 + log(2), 1e-14);
    NEAR(window, 3, 1e-14);
    NEAR(whole, 2, 1e-14);
    OK(qrflow_get_past_exponents(s, 1, &whole));
    NEAR(whole, 1, 1e-14);
    OK(qrflow_get_past_exponents(s, 1.5, &whole));
    NEAR(whole, 5. / 3, 1e-14);
    for (int i = 0; i < 3; i++) CHECK(qrflow_get_past_exponents(s, (double[]){0, 2.1, NAN}[i], &whole) == QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

int main(void) {
    a_run_is_the_same_however_it_is_cut_up();
    a_callback_may_stop_the_run_but_not_disturb_it();
    misuse_is_refused_with_its_cause();
    stiffness_is_reported_only_when_present();
    a_parameter_may_change_between_calls();
    return finish();
}
