/* Verification costs a share of the run, in calls, at any size. */
#include "check.h"
#include "dear_models.h"

static long calls_of(const Dear *m) { return m->field_calls + m->product_columns; }

/* Verifies a run behind a handle, and in one call. Each may add this `share` of the run's calls. */
static void costs_at_most(Dear m, double share, int status) {
    double *y;
    qrflow *s = dear_handle(&m, &y);
    context("%s, n = %d, p = %d, to %g", m.name, m.n, m.p, m.duration);
    OK(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, m.duration));
    const long own = calls_of(&m);
    const int64_t counted = all_calls(s);
    CHECK(statistic(s, QRFLOW_STEPS) >= 100);
    EQUAL(qrflow_verify(s, NULL), status);
    AT_MOST(calls_of(&m) - own, share * own);
    EQUAL(statistic(s, QRFLOW_FIELD_CALLS), m.field_calls);
    EQUAL(statistic(s, QRFLOW_VERIFICATION_CALLS), all_calls(s) - counted);
    if (status) MESSAGE_HAS("pulse");
    m.field_calls = m.product_columns = 0;
    OK(qrflow_find_spectrum(s, y, 0, m.duration));
    EQUAL(statistic(s, QRFLOW_FIELD_CALLS), m.field_calls);
    if (!status) {
        AT_MOST(calls_of(&m) - own, share * own);
        EQUAL(all_calls(s) - statistic(s, QRFLOW_VERIFICATION_CALLS), counted);
    }
    qrflow_free(s), free(y);
}

/* The error in these products is too small beside the diffusion for an entry to be named. */
static int mistyped(int n, int k, double t, const double *u, const double *x, double *ax, void *user) {
    allen_cahn_products(n, k, t, u, x, ax, user);
    for (int i = 0; i < n * k; i++) ax[i] -= .2 * x[i];
    return 0;
}

static void a_short_large_run_is_still_checked(void) {
    Dear m = DEAR_MODELS[SHORT_ROD];
    double *y;
    m.apply = mistyped;
    qrflow *s = dear_handle(&m, &y);
    context("wrong products");
    EQUAL(qrflow_find_spectrum(s, y, 0, m.duration), QRFLOW_UNVERIFIED);
    OK(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, m.duration));
    EQUAL(qrflow_verify(s, NULL), QRFLOW_UNVERIFIED);
    qrflow_free(s), free(y);
}

int main(void) {
    costs_at_most(DEAR_MODELS[SHORT_ROD], 1, QRFLOW_OK);
    if (getenv("QRFLOW_TEST_BRIEF")) return finish();
    const int short_runs[] = {ROD, LARGE_ROD, PLATE, ONE_COLUMN_NETWORK};
    for (int k = 0; k < COUNT(short_runs); k++) costs_at_most(DEAR_MODELS[short_runs[k]], 1, QRFLOW_OK);
    costs_at_most(DEAR_MODELS[RESOLVED_CELL], .1, QRFLOW_OK);
    costs_at_most(DEAR_MODELS[CELL], 1, QRFLOW_UNVERIFIED);
    a_short_large_run_is_still_checked();
    return finish();
}
