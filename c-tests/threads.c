/* One run on several threads. */
#define _POSIX_C_SOURCE 200809L
#include "models.h"

#include <fenv.h>
#include <pthread.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

typedef enum { SMOOTH, KINKED, STIFF, ITERATED, WOUND } Sort;

typedef struct {
    Sort sort;
    int has_workers;
    /* On a worker, f stops the run after this time. */
    double stop;
    pthread_t caller;
    pthread_mutex_t lock;
    long on_workers, in_other_rounding;
} Ring;

static int note_call(Ring *ring, double t) {
    const int is_worker = !pthread_equal(pthread_self(), ring->caller);
    pthread_mutex_lock(&ring->lock);
    ring->on_workers += is_worker, ring->in_other_rounding += fegetround() != FE_TONEAREST;
    const int wants_worker = ring->has_workers && (!ring->on_workers || t > ring->stop);
    pthread_mutex_unlock(&ring->lock);
    /* On a busy machine the caller could do every task before a worker wakes. */
    if (wants_worker && !is_worker) nanosleep(&(struct timespec){0, 50000}, NULL);
    return is_worker && t > ring->stop;
}

/* Lorenz-96 with a sine, the same with a kink, a rod, a lattice of maps, and the first with some phases. */
FIELD(field) {
    const Sort sort = ((Ring *)user)->sort;
    for (int i = 0; i < n; i++) {
        const double left = y[(i + n - 1) % n], right = y[(i + 1) % n];
        d[i] = sort == STIFF      ? 1e4 * (left - 2 * y[i] + right) + sin(y[i] + t)
               : sort == ITERATED ? 2 * sin(1.3 * y[i]) + .3 * sin(left + right)
                                  : (right - y[(i + n - 2) % n]) * left - y[i] + 8 + sin(y[i]) + (sort == KINKED && i < 3 ? 9 * fabs(y[i] - 1) : 0);
    }
    /* Phases that have grown huge drive their neighbours. */
    for (int i = 0; sort == WOUND && i < n; i += 500) {
        const double *near = y + i + 1;
        d[i] = 1 + sin(*near), d[i + 1] = sin(y[i]) - *near, d[i + 2] = near[0] - near[1], d[(i + n - 1) % n] = -y[(i + n - 1) % n];
    }
    return note_call(user, t);
}

static int products(int n, int k, double t, const double *y, const double *x, double *z, void *user) {
    for (int j = 0; j < k; j++, x += n, z += n)
        for (int i = 0; i < n; i++) {
            const int a = (i + n - 2) % n, b = (i + n - 1) % n, c = (i + 1) % n;
            z[i] = ((Ring *)user)->sort == STIFF ? 1e4 * (x[b] - 2 * x[i] + x[c]) + cos(y[i] + t) * x[i]
                                                 : (x[c] - x[a]) * y[b] + (y[c] - y[a]) * x[b] + (cos(y[i]) - 1) * x[i];
        }
    return note_call(user, t);
}

typedef struct {
    Sort sort;
    int n, p, has_products, method;
    double end;
} Case;

static qrflow *started(Case c, Ring *ring, int threads) {
    qrflow *s;
    double *y = malloc((size_t)c.n * sizeof *y);
    *ring = (Ring){c.sort, threads > 1, INFINITY, pthread_self(), PTHREAD_MUTEX_INITIALIZER, 0, 0};
    for (int i = 0; i < c.n; i++) y[i] = c.sort == STIFF ? sin(2 * PI * i / c.n) : 3 * sin(1. * i * i);
    for (int i = 0; c.sort == WOUND && i < c.n; i += 500) y[i] = 1e7;
    OK(qrflow_new(c.n, c.p, ring, &s) || (c.sort == ITERATED ? qrflow_set_map(s, field, 1) : qrflow_set_field(s, field)));
    if (c.has_products) OK(qrflow_set_apply(s, products));
    if (c.sort != ITERATED) OK(qrflow_set_method(s, c.method, c.sort == STIFF ? QRFLOW_SPARSE_RADAU : QRFLOW_AUTO));
    OK(qrflow_set_tolerance(s, 1e-6, 1e-6) || qrflow_set_threads(s, threads) || qrflow_start(s, 0, y, NULL, 0));
    return free(y), s;
}

/* A hash of the checkpoint, which has all of the run and its counts. */
static double fingerprint(qrflow *s) {
    uint32_t hash = 0;
    OK(qrflow_save(s, "threads.checkpoint"));
    FILE *file = fopen("threads.checkpoint", "rb");
    for (int byte; (byte = getc(file)) != EOF;) hash = hash * 16777619u ^ (uint32_t)byte;
    return fclose(file), remove("threads.checkpoint"), hash;
}

static const Case CASES[] = {{SMOOTH, 1000, 64, 0, QRFLOW_AUTO, .4}, {SMOOTH, 1001, 61, 1, QRFLOW_AUTO, .4}, {SMOOTH, 20001, 5, 1, QRFLOW_AUTO, .1},
                             {SMOOTH, 3000, 7, 0, QRFLOW_V, .2},     {KINKED, 600, 40, 0, QRFLOW_AUTO, .3},  {KINKED, 1500, 6, 0, QRFLOW_AUTO, .3},
                             {STIFF, 1500, 19, 0, QRFLOW_AUTO, .01}, {STIFF, 1500, 19, 1, QRFLOW_AUTO, .01}, {SMOOTH, 6001, 14, 1, QRFLOW_AUTO, .1},
                             {STIFF, 4000, 17, 1, QRFLOW_AUTO, .002}, {WOUND, 1500, 9, 0, QRFLOW_AUTO, .2},
                             {WOUND, 2000, 3, 0, QRFLOW_AUTO, .2},    {ITERATED, 2000, 30, 0, QRFLOW_AUTO, 10}, {ITERATED, 2000, 9, 0, QRFLOW_AUTO, 30}};

static void any_number_gives_the_same_bits(void) {
    for (int k = is_brief() ? COUNT(CASES) - 1 : 0; k < COUNT(CASES); k++) {
        double alone = 0;
        for (int threads = 1; threads < 5; threads += threads) {
            Ring ring;
            context("case %d on %d threads", k, threads);
            qrflow *s = started(CASES[k], &ring, threads == 4 ? 5 : threads);
            fesetround(FE_UPWARD);
            OK(qrflow_advance(s, CASES[k].end));
            fesetround(FE_TONEAREST);
            if (threads == 1) alone = fingerprint(s);
            EQUAL(fingerprint(s), alone);
            EQUAL(ring.on_workers > 0, threads > 1);
            EQUAL(ring.in_other_rounding, 0);
            qrflow_free(s);
        }
    }
}

/* With one column, only the second of each pair of nearby orbits can give a worker anything to do. */
static void nearby_orbits_run_side_by_side(Case c) {
    double alone[3] = {0};
    for (int threads = 1; threads < 4; threads += 2) {
        Ring ring;
        double discrepancy;
        context("verifying sort %d on %d threads", c.sort, threads);
        qrflow *s = started(c, &ring, threads);
        OK(qrflow_advance(s, c.end));
        ring.on_workers = 0;
        OK(qrflow_verify(s, &discrepancy));
        const double found[] = {discrepancy, (double)all_calls(s), fingerprint(s)};
        if (threads == 1) memcpy(alone, found, sizeof found);
        for (int k = 0; k < 3; k++) EQUAL(found[k], alone[k]);
        EQUAL(ring.on_workers > 0, threads > 1);
        ring.stop = 0;
        if (threads > 1) EQUAL(qrflow_verify(s, &discrepancy), QRFLOW_STOPPED);
        qrflow_free(s);
    }
}

static void a_stop_on_a_worker_and_a_fork(void) {
    Ring ring;
    qrflow *s = started(CASES[0], &ring, 3);
    int status;
    context("a stop");
    ring.stop = .1;
    EQUAL(qrflow_advance(s, 1), QRFLOW_STOPPED);
    CHECK(qrflow_time(s) > 0 && qrflow_time(s) <= .1);
    context("a fork");
    const pid_t child = fork();
    if (child == 0) status = qrflow_advance(s, .2), qrflow_free(s), _exit(status);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    ring.stop = INFINITY;
    OK(qrflow_advance(s, .2));
    EQUAL(qrflow_set_threads(s, -1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_set_threads(s, 1 << 20), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_set_threads(s, 0));
    qrflow_free(s);
}

int main(void) {
    any_number_gives_the_same_bits();
    nearby_orbits_run_side_by_side((Case){SMOOTH, 3000, 1, 0, QRFLOW_AUTO, .5});
    if (!is_brief()) nearby_orbits_run_side_by_side((Case){STIFF, 3000, 1, 1, QRFLOW_AUTO, .01});
    if (!is_brief()) nearby_orbits_run_side_by_side((Case){ITERATED, 20000, 1, 0, QRFLOW_AUTO, 30});
    if (!is_brief()) a_stop_on_a_worker_and_a_fork();
    return finish();
}
