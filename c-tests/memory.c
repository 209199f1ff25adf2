/* How much is allocated and when, and that any allocation may fail. It replaces glibc's allocator entry points. */
#define _GNU_SOURCE
#include "linear.h"
#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t), *__libc_memalign(size_t, size_t);

/* Of this thread, since a BLAS may have others. */
static __thread long allocations, first_to_fail = -1, only_to_fail = -1;
static __thread size_t bytes;

static int refuses(size_t size) {
    bytes += size;
    const long number = allocations++;
    return (number >= first_to_fail && first_to_fail >= 0) || number == only_to_fail;
}

void *malloc(size_t size) { return refuses(size) ? NULL : __libc_malloc(size); }
void *realloc(void *old, size_t size) { return refuses(size) ? NULL : __libc_realloc(old, size); }
void *calloc(size_t count, size_t size) { return refuses(count * size) ? NULL : __libc_calloc(count, size); }
void *memalign(size_t alignment, size_t size) { return refuses(size) ? NULL : __libc_memalign(alignment, size); }
void *aligned_alloc(size_t alignment, size_t size) { return memalign(alignment, size); }
int posix_memalign(void **out, size_t alignment, size_t size) { return (*out = memalign(alignment, size)) ? 0 : ENOMEM; }

static void ring(const int *n, const double *t, double *a, int *inarr, double *rearr) {
    for (int i = 0; i < *n; i++) a[i + (size_t)*n * ((i + 1) % *n)] = 1 + *t;
}

static int run_ring(qrflow_classic_code code, int n, int p, double *q, double tend) {
    double t = 0, h = .01, tol = 1e-6, rlog[200] = {0};
    int istat[204], info;
    identity(q, n, p);
    allocations = 0, bytes = 0;
    code(ring, &n, &p, &t, &tend, q, &n, rlog, &h, &tol, istat, NULL, NULL, &info);
    return info;
}

static void classic_memory_is_bounded_and_taken_once(void) {
    static const int shapes[][2] = {{2, 2}, {7, 4}, {9, 5}, {9, 7}, {9, 9}, {17, 9}, {17, 17},
                                    {25, 25}, {41, 41}, {65, 33}, {65, 32}, {201, 1}, {101, 101}};
    static double q[101 * 101];
    EACH_CODE(code) for (int k = 0; k < COUNT(shapes); k++) {
        const int n = shapes[k][0], p = shapes[k][1];
        context("%s, n = %d, p = %d", code->name, n, p);
        OK(run_ring(code->code, n, p, q, 0));
        const long without_steps = allocations;
        AT_MOST(bytes, 8 * (8 * n * n + 40 * n * p) + 32768);
        if (n > 9) continue;
        OK(run_ring(code->code, n, p, q, 3));
        EQUAL(allocations, without_steps);
    }
}

static void any_allocation_of_a_classic_call_may_fail(void) {
    double q[100], untouched[100];
    identity(untouched, 10, 10);
    EACH_CODE(code) for (long failing = 0;; failing++) {
        first_to_fail = failing;
        const int status = run_ring(code->code, 10, 10, q, .02);
        first_to_fail = -1;
        if (status == QRFLOW_OK) break;
        context("%s, allocation %ld", code->name, failing);
        EQUAL(status, QRFLOW_OUT_OF_MEMORY);
        MESSAGE_HAS("out of memory");
        EQUAL(largest_gap(q, untouched, 100), 0);
    }
}

static int decay(int n, double t, const double *y, double *dydt, void *user) {
    for (int i = 0; i < n; i++) dydt[i] = -(i + 1) * y[i] + sin(y[(i + 1) % n] + t);
    return 0;
}

static void a_handle_allocates_nothing_to_step_and_survives_any_failure(void) {
    const double y0[3] = {1, 2, 3};
    double out[9];
    char missing[1000] = "";
    for (int i = 0; i < 99; i++) strcat(missing, "not/there/");
    for (long failing = 0, status = -1; status != QRFLOW_OK; failing++) {
        qrflow *s = NULL;
        long in_stepping = 0;
        allocations = 0, first_to_fail = failing;
        status = qrflow_new(3, 2, NULL, &s);
        if (!status) qrflow_set_field(s, decay), qrflow_set_track_r(s, 1), qrflow_set_method(s, QRFLOW_W, QRFLOW_DP5);
        if (!status) status = qrflow_set_state_tolerances(s, (double[]){1e-8, 1e-8, 1e-8});
        if (!status) status = qrflow_start(s, 0, y0, NULL, 0);
        if (!status) status = qrflow_add_columns(s, 1, NULL, 0);
        if (!status) in_stepping = -allocations, status = qrflow_advance(s, 30), in_stepping += allocations;
        if (!status) status = qrflow_get_exponents(s, out, out + 3);
        if (!status) status = qrflow_get_a_tilde(s, out, 3);
        if (!status) status = qrflow_interpolate(s, 30, out, 3, NULL, NULL);
        if (!status) status = qrflow_save(s, "memory.checkpoint");
        if (!status) status = qrflow_load(s, "memory.checkpoint");
        if (!status) status = qrflow_load(s, missing), status = status == QRFLOW_BAD_CHECKPOINT ? 0 : status ? status : -1;
        first_to_fail = -1;
        context("handle, allocation %ld", failing);
        CHECK(status == QRFLOW_OK || status == QRFLOW_OUT_OF_MEMORY);
        EQUAL(in_stepping, 0);
        qrflow_free(s);
    }
}

/* Two neurons that fire together, at ln 2 and then after each ln 3, and a mode that their resets annihilate. */
static int leaks(int n, double t, const double *y, double *dydt, void *user) {
    return dydt[0] = 1.5 - y[0], dydt[1] = 1.5 - y[1], dydt[2] = 0, 0;
}

static int thresholds(int n, int m, double t, const double *y, double *g, void *user) { return g[0] = y[0] - 1, g[1] = y[1] - 1, 0; }
static int discharge(int n, int event, double t, const double *y, double *after, void *user) { return after[event] = 0, after[2] = 1, 0; }

static void events_allocate_nothing_to_step_and_survive_any_failure(void) {
    static const int choices[][2] = {{QRFLOW_W, QRFLOW_DP5}, {QRFLOW_DISCRETE, QRFLOW_DOP853}, {QRFLOW_DISCRETE, QRFLOW_RADAU}};
    /* Each allocation fails alone, and then with all after it. */
    for (int k = 0; k < COUNT(choices); k++) for (long number = 0, has_failed = 1; has_failed; number += getenv("QRFLOW_TEST_BRIEF") ? 37 : 1) {
        qrflow *s = NULL;
        long in_stepping = 0;
        int fired[2];
        context("events %d, allocation %ld", k, number / 2);
        allocations = 0, *(number % 2 ? &only_to_fail : &first_to_fail) = number / 2;
        int status = qrflow_new(3, 3, NULL, &s);
        if (!status) qrflow_set_field(s, leaks), qrflow_set_method(s, choices[k][0], choices[k][1]);
        if (!status) status = qrflow_set_events(s, 2, thresholds, (int[]){1, 1}, discharge);
        if (!status) status = qrflow_start(s, 0, (double[]){.5, .5, 0}, NULL, 0);
        if (!status) in_stepping -= allocations, status = qrflow_advance(s, 3) || qrflow_get_events(s, COUNT(fired), fired), in_stepping += allocations;
        if (!status) status = qrflow_save(s, "memory.checkpoint");
        if (!status) status = qrflow_load(s, "memory.checkpoint");
        if (!status) in_stepping -= allocations, status = qrflow_advance(s, 5), in_stepping += allocations;
        first_to_fail = only_to_fail = -1, has_failed = allocations > number / 2;
        if (status) EQUAL(status, has_failed ? QRFLOW_OUT_OF_MEMORY : QRFLOW_OK);
        else EQUAL(statistic(s, QRFLOW_CROSSINGS), 8);
        EQUAL(in_stepping, 0);
        qrflow_free(s);
    }
}

static int stiff(int n, double t, const double *y, double *a, void *user) { return a[0] = -1, a[3] = -1e4, a[2] = sin(t), 0; }

static void without_memory_for_a_switch_the_run_goes_on(void) {
    for (long failing = 0; failing < 40; failing++) {
        qrflow *s;
        double exponents[2];
        context("switch, allocation %ld", failing);
        OK(qrflow_new(2, 2, NULL, &s) || qrflow_set_matrix(s, stiff) || qrflow_start(s, 0, NULL, (double[]){1, 0, 0, 1}, 2));
        allocations = 0, first_to_fail = failing;
        const int status = qrflow_advance(s, 1);
        first_to_fail = -1;
        OK(status || qrflow_get_exponents(s, exponents, NULL));
        AT_MOST(largest_gap(exponents, (double[]){-1, -1e4}, 2), 1e-6);
        if (failing == 0) EQUAL(statistic(s, QRFLOW_SWITCHES), 0);
        qrflow_free(s);
    }
}

enum { MOST = 20 };
static double results[3][2 * MOST * MOST];

/* A stable point at 0, with the distinct rates -1 to -n. */
static int chain(int n, double t, const double *y, double *dydt, void *user) {
    for (int i = 0; i < n; i++) dydt[i] = -(i + 1) * y[i] + (i ? sin(y[i - 1]) : 0);
    return 0;
}

static int chain_jacobian(int n, double t, const double *y, double *a, void *user) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -(i + 1);
    for (int i = 1; i < n; i++) a[i * (n + 1) - n] = cos(y[i - 1]);
    return 0;
}

static int batch(int n, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    for (int i = 0; i < n * m; i++) out[i] = -(i / m + 1) * y[i];
    return 0;
}

static const double REST[MOST] = {0};
static int vectors(qrflow *s) { return qrflow_covariant_vectors(s, 2, .1, .1, 20, results[0], results[1], NULL, results[2]); }
static int floquet(qrflow *s) { return qrflow_floquet(s, .2, results[0], results[1], results[2]); }
static int find_spectrum(qrflow *s) { return qrflow_find_spectrum(s, REST, .1, .1); }
static int check_jacobian(qrflow *s) { return qrflow_check_jacobian(s, 0, REST, NULL, NULL, NULL, NULL); }
static int dimension(qrflow *s) { return qrflow_get_dimension(s, results[0]); }
static int complement(qrflow *s) { return qrflow_get_complement(s, results[0], MOST); }
static int add_a_column(qrflow *s) { return qrflow_add_columns(s, 1, NULL, 0); }
static int load(qrflow *s) { return qrflow_load(s, "memory.checkpoint"); }

static int one_call(qrflow *s) {
    return qrflow_spectrum(3, 3, chain, chain_jacobian, NULL, memset(results[0], 0, 24), 1, 1, 1e-6, results[1], results[2], NULL);
}

static int ensemble(qrflow *s) {
    int statuses[2];
    const int status = qrflow_ensemble(2, 2, 2, 0, batch, NULL, NULL, 0, NULL, memset(results[0], 0, 32), 1, 1, 1e-6, results[1], results[2], statuses);
    return status ? status : statuses[0] ? statuses[0] : statuses[1];
}

/* Each allocation fails alone, and then with all after it. Status 5 leaves the handle as it was. */
static void any_allocation_of_an_analysis_may_fail(void) {
    static const struct { int (*call)(qrflow *), n, p, pair, has_jacobian; } cases[] = {
        {vectors, 3, 3, QRFLOW_AUTO, 0},        {vectors, 8, 2, QRFLOW_RADAU, 1},       {floquet, 4, 2, QRFLOW_AUTO, 0},
        {floquet, MOST, MOST, QRFLOW_AUTO, 1},  {floquet, 3, 3, QRFLOW_RADAU, 1},       {find_spectrum, 8, 8, QRFLOW_RADAU, 1},
        {find_spectrum, 3, 2, QRFLOW_AUTO, 0},  {check_jacobian, 3, 3, QRFLOW_AUTO, 1}, {dimension, 3, 3, QRFLOW_AUTO, 1},
        {complement, 5, 2, QRFLOW_AUTO, 1},     {add_a_column, 8, 2, QRFLOW_RADAU, 0},  {load, MOST, 2, QRFLOW_RADAU, 0},
        {vectors, 8, 2, QRFLOW_SPARSE_RADAU, 0}, {load, 8, 2, QRFLOW_SPARSE_RADAU, 1}, {find_spectrum, 5, 1, QRFLOW_SPARSE_RADAU, 0},
        {one_call, 1, 1, QRFLOW_AUTO, 1},       {ensemble, 1, 1, QRFLOW_AUTO, 1}};
    for (int k = 0; k < COUNT(cases); k++) {
        double before[MOST], after[MOST];
        qrflow *s;
        context("analysis %d", k);
        OK(qrflow_new(cases[k].n, cases[k].p, NULL, &s) || qrflow_set_field(s, chain) || (cases[k].has_jacobian && qrflow_set_matrix(s, chain_jacobian)));
        OK(qrflow_set_method(s, QRFLOW_DISCRETE, cases[k].pair) || qrflow_set_tolerance(s, 1e-4, 1e-4) || qrflow_start(s, 0, REST, NULL, 0));
        OK(qrflow_advance(s, 15) || qrflow_get_log_r(s, before) || qrflow_save(s, "memory.checkpoint"));
        for (long number = 0, has_failed = 1; has_failed; number += getenv("QRFLOW_TEST_BRIEF") ? 37 : 1) {
            context("analysis %d, allocation %ld", k, number / 2);
            allocations = 0, *(number % 2 ? &only_to_fail : &first_to_fail) = number / 2;
            const int status = cases[k].call(s);
            first_to_fail = only_to_fail = -1, has_failed = allocations > number / 2;
            if (status == QRFLOW_OK) {
                /* It has done without that memory, and may have moved the handle. */
                if (has_failed) OK(load(s));
                continue;
            }
            EQUAL(status, has_failed ? QRFLOW_OUT_OF_MEMORY : QRFLOW_OK);
            OK(qrflow_get_log_r(s, after));
            CHECK(qrflow_time(s) == 15 && largest_gap(before, after, cases[k].p) == 0);
        }
        qrflow_free(s);
    }
}

/* y' = cos t - y has the exponent -1. The second Jacobian is wrong. */
static int forced(int n, double t, const double *y, double *dydt, void *user) { return *dydt = cos(t) - *y, 0; }
static int forced_jacobian(int n, double t, const double *y, double *a, void *user) { return *a = -1, 0; }
static int doubled_jacobian(int n, double t, const double *y, double *a, void *user) { return *a = -2, 0; }

/* Fixed steps miss this relay's saltation, and so find the exponent 0. */
static int relay(int n, double t, const double *y, double *dydt, void *user) { return *dydt = 2 * cos(t) - (*y > 0 ? 1 : -1), 0; }
static int flat(int n, double t, const double *y, double *a, void *user) { return 0; }

/* The rate is 10 for 0.01 in each 10 units of time, and otherwise -0.1. The one call must start again to see that. */
static int pulsed(int n, double t, const double *y, double *dydt, void *user) { return *dydt = (fmod(t + 3, 10) < .01 ? 10 : -.1) * *y, 0; }

/* A lack of memory may end a verification, but must not change its verdict. */
static void any_allocation_of_a_verification_may_fail(void) {
    static const struct { qrflow_field_fn field; qrflow_matrix_fn jacobian; int pair, is_map, verdict; double exponent; } cases[] = {
        {forced, NULL, QRFLOW_AUTO, 0, QRFLOW_OK, -1},
        {forced, forced_jacobian, QRFLOW_RADAU, 0, QRFLOW_OK, -1},
        {forced, forced_jacobian, QRFLOW_AUTO, 1, QRFLOW_OK, 0},
        {forced, doubled_jacobian, QRFLOW_AUTO, 0, QRFLOW_BAD_JACOBIAN, NAN},
        {relay, flat, QRFLOW_AUTO, 0, QRFLOW_UNVERIFIED, 0},
        {pulsed, NULL, QRFLOW_AUTO, 0, QRFLOW_OK, -.0899}};
    /* The pulses are there for the restart, which only the one call has. */
    for (int k = 0; k < COUNT(cases); k++) for (int is_one_call = cases[k].field == pulsed; is_one_call < 2; is_one_call++)
        for (long number = 0, has_failed = 1; has_failed; number += getenv("QRFLOW_TEST_BRIEF") ? 37 : 1) {
            const double y0 = 1;
            double before, after, found = NAN;
            qrflow *s;
            context("verification %d, one call %d, allocation %ld", k, is_one_call, number / 2);
            OK(qrflow_new(1, 1, NULL, &s) || (cases[k].is_map ? qrflow_set_map(s, cases[k].field, 1) : qrflow_set_field(s, cases[k].field)));
            OK((cases[k].jacobian && qrflow_set_matrix(s, cases[k].jacobian)) || qrflow_set_method(s, QRFLOW_AUTO, cases[k].pair));
            if (cases[k].field == relay) OK(qrflow_set_fixed_step(s, .05));
            OK(qrflow_start(s, 0, &y0, NULL, 0) || qrflow_advance(s, 15) || qrflow_get_log_r(s, &before));
            allocations = 0, *(number % 2 ? &only_to_fail : &first_to_fail) = number / 2;
            const int status = is_one_call ? qrflow_find_spectrum(s, &y0, 0, cases[k].field == relay ? 50 : 10) : qrflow_verify(s, &found);
            first_to_fail = only_to_fail = -1, has_failed = allocations > number / 2;
            if (status != QRFLOW_OUT_OF_MEMORY || !has_failed) EQUAL(status, cases[k].verdict);
            if (is_one_call && (status == QRFLOW_OK || status == QRFLOW_UNVERIFIED)) {
                OK(qrflow_get_exponents(s, &found, NULL));
                NEAR(found, cases[k].exponent, 1e-6);
            } else {
                if (status == QRFLOW_OK) AT_MOST(found, 1e-4);
                OK(qrflow_get_log_r(s, &after));
                CHECK(qrflow_time(s) == 15 && after == before);
            }
            qrflow_free(s);
        }
}

static int tridiagonal(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int i = 0; i < n * k; i++) ax[i] = (i % n ? x[i - 1] : 0) - x[i];
    return 0;
}

static void products_need_linear_memory(void) {
    for (int method = QRFLOW_THETA; method <= QRFLOW_DISCRETE; method++) {
        qrflow *s;
        context("n = 100000, method %d", method);
        bytes = 0;
        OK(qrflow_new(100000, 3, NULL, &s));
        OK(qrflow_set_method(s, method, QRFLOW_DOP853));
        OK(qrflow_set_apply(s, tridiagonal));
        OK(qrflow_start(s, 0, NULL, NULL, 0));
        AT_MOST(bytes, 200e6);
        OK(qrflow_set_matrix(s, as_matrix));
        EQUAL(qrflow_start(s, 0, NULL, NULL, 0), QRFLOW_OUT_OF_MEMORY);
        qrflow_free(s);
    }
}

static void a_real_cap_gives_a_status(void) {
    enum { NO_CAP = 97 };
    static double q[40000];
    int status;
    context("address space capped");
    fflush(stdout);
    if (fork() == 0) {
        const struct rlimit cap = {(rlim_t)8 << 30, (rlim_t)8 << 30};
        struct rlimit now;
        if (setrlimit(RLIMIT_AS, &cap) || getrlimit(RLIMIT_AS, &now)) _exit(98);
        _exit(now.rlim_cur == cap.rlim_cur ? run_ring(vwdp5, 40000, 1, q, 1) : NO_CAP);
    }
    wait(&status);
    if (WIFEXITED(status) && WEXITSTATUS(status) == NO_CAP) puts("a real cap is skipped: this emulator ignores it");
    else CHECK(WIFEXITED(status) && WEXITSTATUS(status) == QRFLOW_OUT_OF_MEMORY);
}

int main(void) {
    classic_memory_is_bounded_and_taken_once();
    any_allocation_of_a_classic_call_may_fail();
    a_handle_allocates_nothing_to_step_and_survives_any_failure();
    events_allocate_nothing_to_step_and_survive_any_failure();
    without_memory_for_a_switch_the_run_goes_on();
    any_allocation_of_an_analysis_may_fail();
    any_allocation_of_a_verification_may_fail();
    products_need_linear_memory();
    a_real_cap_gives_a_status();
    return finish();
}
