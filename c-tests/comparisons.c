/* The checks themselves: each must fail on a NaN, wherever it stands. */
#include "../examples/require.h"
#include "check.h"

/* Runs a check that must fail, and counts that as a pass. */
#define FAILS(check)                                         \
    do {                                                     \
        const int before = checks_failed;                    \
        failure_is_expected = 1;                             \
        check;                                               \
        failure_is_expected = 0;                             \
        const int failures = checks_failed - before;         \
        checks_failed = before;                              \
        COMPARE(#check, failures, 1, found_ == wanted_);     \
    } while (0)

static void single_values(void) {
    CHECK(larger(1, 2) == 2 && larger(2, 1) == 2 && smaller(1, 2) == 1 && smaller(2, 1) == 1);
    CHECK(larger(-INFINITY, INFINITY) == INFINITY && smaller(-INFINITY, INFINITY) == -INFINITY);
    CHECK(is_near(1, 1.5, 1) && !is_near(1, 3, 1) && !is_near(1, 1, NAN));
    FAILS(NEAR(1, 1, NAN));
    for (int k = 1; k <= 3; k++) {
        const double a = k & 1 ? NAN : 1, b = k & 2 ? NAN : 1;
        context("%g and %g", a, b);
        CHECK(isnan(larger(a, b)) && isnan(smaller(a, b)) && !is_near(a, b, INFINITY));
        FAILS(EQUAL(a, b));
        FAILS(AT_MOST(a, b));
        FAILS(NEAR(a, b, INFINITY));
    }
}

static void arrays(void) {
    double good[9], bad[9];
    identity(good, 3, 3);
    CHECK(largest_gap(good, good, 9) == 0 && orthogonality_defect(good, 3, 3) == 0 && identical(good, good, sizeof good));
    CHECK(!identical(&(double){0.}, &(double){-0.}, sizeof(double)));
    for (int at = 0; at < 9; at++) {
        context("NaN at %d", at);
        identity(bad, 3, 3), bad[at] = NAN;
        FAILS(AT_MOST(largest_gap(bad, good, 9), INFINITY));
        FAILS(AT_MOST(largest_gap(good, bad, 9), INFINITY));
        FAILS(AT_MOST(largest_gap(bad, bad, 9), INFINITY));
        FAILS(AT_MOST(0, largest_gap(bad, good, 9)));
        FAILS(AT_MOST(orthogonality_defect(bad, 3, 3), INFINITY));
        FAILS(CHECK(identical(bad, bad, sizeof bad)));
    }
}

int main(void) {
    single_values();
    arrays();
    return finish();
}
