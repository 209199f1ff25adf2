/* AUTO on stiff rods, plates and networks, where a wrong choice costs many times the right one. All is judged by counts. */
#include "media.h"
#include "models.h"

typedef struct { double calls, logs[10]; int64_t steps[QRFLOW_SPARSE_RADAU + 1]; } Tally;

/* Counts the steps of each pair. It stops at the first step of the `barred` one, which could take minutes. */
static Tally tally_of(Medium medium, int method, int pair, int barred) {
    Body b = body_of(medium);
    qrflow *s = medium_handle(&b, method, pair);
    Tally tally = {0};
    int status = 0;
    while (!status && qrflow_time(s) < medium.tend && !tally.steps[barred]) {
        status = qrflow_step(s, medium.tend) || qrflow_get_method(s, NULL, &pair);
        tally.steps[pair]++;
    }
    OK(status || qrflow_get_log_r(s, tally.logs));
    EQUAL(tally.steps[barred], 0);
    tally.calls = b.calls;
    qrflow_free(s), free_body(&b);
    return tally;
}

static Tally by_auto(Medium medium, int barred) { return tally_of(medium, QRFLOW_AUTO, QRFLOW_AUTO, barred); }

/* The source averages 30 over a period, and each mode of the grid keeps its shape. */
static void a_heated_plate_never_meets_the_dense_radau(void) {
    const int modes[3][2] = {{1, 1}, {1, 2}, {2, 1}}, width = is_brief() ? 8 : 20, height = is_brief() ? 12 : 30;
    Medium plate = {GRID, width, height, HEAT, WITH_PRODUCTS, 3, 1, 2};
    Body b = body_of(plate);
    context("heated plate");
    if (!by_auto(plate, QRFLOW_RADAU).steps[QRFLOW_RADAU]) {
        qrflow *s = medium_handle(&b, QRFLOW_AUTO, QRFLOW_AUTO);
        double found[3], sum = 0;
        OK(qrflow_advance(s, 1) || qrflow_reset_averages(s) || qrflow_advance(s, 2) || qrflow_get_exponents(s, found, NULL));
        /* The second and third modes are too close to part in this time, so only the sum is exact. */
        for (int j = 0; j < 3; j++) {
            const double exact = 30 - 4 * rate_along(&b, width) * pow(sin(modes[j][0] * PI / 2 / (width + 1)), 2)
                - 4 * rate_along(&b, height) * pow(sin(modes[j][1] * PI / 2 / (height + 1)), 2);
            if (!j) NEAR(found[0], exact, 1e-5);
            sum += found[j] - exact;
        }
        NEAR(sum, 0, 1e-4);
        qrflow_free(s);
    }
    free_body(&b);
}

static void a_stiff_rod_goes_to_the_sparse_radau(void) {
    const Medium rods[] = {{GRID, 100, 1, HEAT, WITH_PRODUCTS, 3, 1, 2}, {GRID, 400, 1, HEAT, WITH_PRODUCTS, 10, .1, 1},
                           {GRID, 100, 1, BRUSSELATOR, WITH_NO_JACOBIAN, 3, .2, 20}};
    for (int k = 0; k < (is_brief() ? 1 : COUNT(rods)); k++) {
        context("rod %d", k);
        /* The smallest run can afford a few steps of the dense Radau. No run has a use for RKF45. */
        const Tally ours = by_auto(rods[k], k ? QRFLOW_RADAU : QRFLOW_RKF45), fixed = tally_of(rods[k], QRFLOW_AUTO, QRFLOW_SPARSE_RADAU, QRFLOW_RADAU);
        AT_MOST(ours.steps[QRFLOW_RADAU], 20);
        AT_MOST(ours.calls, 2 * fixed.calls);
        AT_MOST(largest_gap(ours.logs, fixed.logs, rods[k].p), 1e-4);
    }
}

/* The factors of a random network are nearly full, which its pattern shows before any is computed. */
static void a_mildly_stiff_network_is_never_factored(void) {
    const Medium network = {NETWORK, is_brief() ? 300 : 2000, 2, ALLEN_CAHN, WITH_PRODUCTS, 1, 100, is_brief() ? .5 : 2};
    context("network");
    AT_MOST(by_auto(network, QRFLOW_SPARSE_RADAU).calls, 1.5 * tally_of(network, QRFLOW_PROJECTED, QRFLOW_RK38, QRFLOW_RADAU).calls);
}

/* An implicit step would spare calls here, but its solves cost far more than they do. A trial takes 85 steps. */
static void a_mildly_stiff_plate_stays_explicit(void) {
    const Tally ours = by_auto((Medium){GRID, 40, 40, ALLEN_CAHN, WITH_NO_JACOBIAN, 2, .1, 5}, QRFLOW_RADAU);
    context("mild plate");
    AT_MOST(ours.steps[QRFLOW_SPARSE_RADAU], 3 * 85);
}

static void surveys_and_trials_resume_bit_for_bit(void) {
    const Medium media[] = {{NETWORK, 60, 2, ALLEN_CAHN, WITH_NO_JACOBIAN, 2, 300, .5}, {GRID, 50, 1, HEAT, WITH_MATRIX, 3, 1, 2},
                            {CROWD, 40, 1, ALLEN_CAHN, WITH_PRODUCTS, 1, 1e4, 1}};
    for (int k = 0; k < (is_brief() ? 1 : COUNT(media)); k++) {
        Body b = body_of(media[k]);
        qrflow *whole = medium_handle(&b, QRFLOW_AUTO, QRFLOW_AUTO), *cut = medium_handle(&b, QRFLOW_AUTO, QRFLOW_AUTO);
        double logs[2][3] = {{0}};
        int status = qrflow_advance(whole, b.is.tend);
        context("resuming %d", k);
        /* The survey and the first trial come within these steps, and each save waits for the disk. */
        for (int step = 0; !status && step < 200 && qrflow_time(cut) < b.is.tend; step++)
            status = qrflow_save(cut, "cliffs.checkpoint") || qrflow_load(cut, "cliffs.checkpoint") || qrflow_step(cut, b.is.tend);
        OK(status || qrflow_advance(cut, b.is.tend) || qrflow_get_log_r(whole, logs[0]) || qrflow_get_log_r(cut, logs[1]));
        CHECK(identical(logs[0], logs[1], sizeof logs[0]) && statistic(cut, QRFLOW_SWITCHES) > 0);
        qrflow_free(whole), qrflow_free(cut), free_body(&b);
    }
}

int main(void) {
    a_heated_plate_never_meets_the_dense_radau();
    a_stiff_rod_goes_to_the_sparse_radau();
    a_mildly_stiff_network_is_never_factored();
    surveys_and_trials_resume_bit_for_bit();
    if (!is_brief()) a_mildly_stiff_plate_stays_explicit();
    return finish();
}
