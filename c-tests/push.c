/* A caller's own loop. Threads stand in for ranks. */
#define _POSIX_C_SOURCE 200809L
#include "check.h"
#include <pthread.h>

enum { N = 601, LD = 605, P = 11, RANKS = 3 };
static double x[LD * P], r[P * P];

static double defect(const double *q) {
    static double packed[N * P];
    for (int i = 0; i < N * P; i++) packed[i] = q[i % N + i / N * LD];
    return orthogonality_defect(packed, N, P);
}

/* X = Q R for the Q in x, where R has ones above a diagonal that ends on `last`, and then these scales of its columns. */
static void spoil(double last, const double *scales, double *log_r) {
    for (int j = P - 1; j >= 0; j--) {
        const double diagonal = j == P - 1 ? last : 1;
        for (int i = 0; i < N; i++) {
            double sum = diagonal * x[i + j * LD];
            for (int k = 0; k < j; k++) sum += x[i + k * LD];
            x[i + j * LD] = sum * scales[j];
        }
        log_r[j] = log(diagonal) + log(scales[j]);
    }
}

static void columns_of_any_condition_and_scale_are_factored(void) {
    for (int number = 0; number < 2 * 9; number++) {
        const double last = pow(10, -2 * (number / 2));
        double scales[P], expected[P], found[P];
        qrflow *s;
        context("last diagonal %g, case %d", last, number);
        for (int j = 0; j < P; j++) scales[j] = number % 2 ? pow(10, 290 * sin(j * j)) : 1 + j;
        x[N] = 77;
        OK(qrflow_new(N, P, NULL, &s) || qrflow_start_external(s, 0, x, LD, 1));
        spoil(last, scales, expected);
        const int status = qrflow_push(s, 1, x, LD, r);
        EQUAL(status, last > 1e-13 ? QRFLOW_OK : QRFLOW_RANK_DEFICIENT);
        if (status) {
            MESSAGE_HAS("push more often");
            EQUAL(qrflow_time(s), 0);
        } else {
            OK(qrflow_get_exponents(s, found, NULL));
            AT_MOST(defect(x), 1e-14);
            AT_MOST(largest_gap(found, expected, P - 1), 3e-13);
            NEAR(found[P - 1], expected[P - 1], 3e-13 + 1e-15 / last);
            NEAR(r[2 + 5 * P] / scales[5], 1, 1e-12);
            CHECK(r[5 + 2 * P] == 0 && x[N] == 77);
        }
        qrflow_free(s);
    }
}

static void misuse_is_refused(void) {
    double out[P];
    qrflow *s;
    context("misuse");
    OK(qrflow_new(N, P, NULL, &s));
    EQUAL(qrflow_push(s, 1, x, LD, NULL), QRFLOW_BAD_ARGUMENT);
    memset(x, 0, sizeof x);
    EQUAL(qrflow_start_external(s, 0, x, LD, 0), QRFLOW_RANK_DEFICIENT);
    OK(qrflow_start_external(s, 0, x, LD, 1) || qrflow_push(s, 1, x, LD, NULL));
    const int statuses[] = {qrflow_push(s, 1, x, LD, NULL), qrflow_push(s, .5, x, LD, NULL), qrflow_push(s, NAN, x, LD, NULL),
                            qrflow_push(s, 2, NULL, LD, NULL), qrflow_push(s, 2, x, N - 1, NULL), qrflow_advance(s, 2),
                            qrflow_get_q(s, x, LD), qrflow_get_instant_exponents(s, out), qrflow_add_columns(s, 1, NULL, 0)};
    for (int k = 0; k < COUNT(statuses); k++) EQUAL(statuses[k], QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
}

static pthread_barrier_t barrier;
static double *offers[RANKS];
static struct Rank { int number, statuses[6]; double exponents[P]; } ranks[RANKS + 1];

static int sum(int count, double *values, void *user) {
    double total[P * P] = {0};
    offers[((struct Rank *)user)->number] = values;
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < RANKS * count; i++) total[i % count] += offers[i / count][i % count];
    pthread_barrier_wait(&barrier);
    return memcpy(values, total, sizeof *total * count), 0;
}

/* The last of `ranks` holds all rows, and is on its own. */
static void *run_rank(void *user) {
    struct Rank *rank = user;
    const int is_alone = rank->number == RANKS, is_faulty = rank->number % 2;
    const int first = is_alone ? 0 : N * rank->number / RANKS, n = is_alone ? N : N * (rank->number + 1) / RANKS - first;
    double own[N * P];
    char path[32];
    int *status = rank->statuses;
    qrflow *s = NULL;
    sprintf(path, "rank%d.checkpoint", rank->number);
    for (int t = 0; t <= 20; t++) {
        qrflow_free(s);
        *status |= qrflow_new(n, P, rank, &s) || (!is_alone && qrflow_set_distributed(s, first, sum));
        for (int i = 0; i < n * P && t; i++) own[i] *= exp(9 * sin(first + i % n + t)) * (t % 3 ? 1 : 1e250);
        *status |= (t ? qrflow_load(s, path) || qrflow_push(s, t, own, n, NULL) : qrflow_start_external(s, 0, own, n, 1)) || qrflow_save(s, path);
    }
    *++status = qrflow_push(s, 21, own, is_faulty ? 1 : n, NULL);
    memcpy(own + n, own, sizeof *own * n);
    *++status = qrflow_push(s, 21, own, n, NULL);
    own[5] = is_faulty ? NAN : 0;
    *++status = qrflow_push(s, 21, own, n, NULL);
    *++status = qrflow_start_external(s, 0, is_faulty ? NULL : own, n, 1);
    *++status = qrflow_get_exponents(s, rank->exponents, NULL);
    qrflow_free(s);
    return NULL;
}

static void ranks_agree_and_fail_together(void) {
    static const int expected[6] = {0, QRFLOW_BAD_ARGUMENT, QRFLOW_RANK_DEFICIENT, QRFLOW_NOT_FINITE, QRFLOW_BAD_ARGUMENT, 0};
    pthread_t threads[RANKS + 1];
    for (int k = 0; k <= RANKS; k++) ranks[k].number = k, pthread_create(&threads[k], NULL, run_rank, &ranks[k]);
    for (int k = 0; k <= RANKS; k++) pthread_join(threads[k], NULL);
    for (int k = 0; k <= RANKS; k++) {
        context("rank %d", k);
        for (int i = 0; i < 6; i++) EQUAL(ranks[k].statuses[i], expected[i]);
        AT_MOST(largest_gap(ranks[k].exponents, ranks[0].exponents, P), k < RANKS ? 0 : 1e-10);
    }
}

enum { FILE_CALLS = 9 };
static struct Resumed { struct Rank rank; int setup, statuses[FILE_CALLS]; double times[2]; } resumed[RANKS];

/* Rank 1 is at odds with the others. tests/ranks.c has many more such cases, over MPI. */
static void *resume_rank(void *user) {
    struct Resumed *self = user;
    const int number = self->rank.number, is_faulty = number == 1, n = 2 * P;
    double own[2 * P * P];
    char early[32], late[32];
    int *status = self->statuses;
    qrflow *s = NULL;
    sprintf(early, "early%d.checkpoint", number);
    sprintf(late, "late%d.checkpoint", number);
    self->setup = qrflow_new(n, P, &self->rank, &s) || qrflow_set_distributed(s, n * number, sum) ||
                  qrflow_start_external(s, 0, own, n, 1) || qrflow_push(s, 5, own, n, NULL) || qrflow_save(s, early) ||
                  qrflow_push(s, 10, own, n, NULL) || qrflow_save(s, late) || qrflow_push(s, 15, own, n, NULL);
    *status++ = qrflow_load(s, is_faulty ? "missing" : late);
    *status++ = qrflow_load(s, is_faulty ? early : late);
    *status++ = qrflow_save(s, is_faulty ? "missing/folder" : late);
    *status++ = qrflow_load(s, is_faulty ? NULL : "missing");
    *status++ = qrflow_save(s, is_faulty ? NULL : late);
    *status++ = qrflow_push(s, 20 + is_faulty, own, n, NULL);
    *status++ = qrflow_start_external(s, is_faulty, own, n, 1);
    *status++ = qrflow_start_external(s, 0, own, n, is_faulty);
    self->times[0] = qrflow_time(s);
    *status = qrflow_load(s, late);
    self->times[1] = qrflow_time(s);
    qrflow_free(s);
    return NULL;
}

static void ranks_keep_to_one_time(void) {
    static const int expected[FILE_CALLS] = {
        QRFLOW_BAD_CHECKPOINT, QRFLOW_BAD_CHECKPOINT, QRFLOW_BAD_CHECKPOINT, QRFLOW_BAD_ARGUMENT, QRFLOW_BAD_ARGUMENT,
        QRFLOW_BAD_ARGUMENT,   QRFLOW_BAD_ARGUMENT,   QRFLOW_BAD_ARGUMENT,   QRFLOW_OK};
    pthread_t threads[RANKS];
    for (int k = 0; k < RANKS; k++) resumed[k].rank.number = k, pthread_create(&threads[k], NULL, resume_rank, &resumed[k]);
    for (int k = 0; k < RANKS; k++) pthread_join(threads[k], NULL);
    for (int k = 0; k < RANKS; k++) {
        context("resumed rank %d", k);
        OK(resumed[k].setup);
        for (int i = 0; i < FILE_CALLS; i++) EQUAL(resumed[k].statuses[i], expected[i]);
        EQUAL(resumed[k].times[0], 15);
        EQUAL(resumed[k].times[1], 10);
    }
}

int main(void) {
    pthread_barrier_init(&barrier, NULL, RANKS);
    columns_of_any_condition_and_scale_are_factored();
    misuse_is_refused();
    ranks_agree_and_fail_together();
    ranks_keep_to_one_time();
    return finish();
}
