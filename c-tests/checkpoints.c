/* Saving and resuming. The files go in the current folder. */
#define _POSIX_C_SOURCE 200809L
#include "lorenz.h"
#include <signal.h>
#include <stddef.h>
#ifndef _WIN32
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#endif

static const char PATH[] = "run.checkpoint", DAMAGED[] = "damaged.checkpoint";

typedef struct {
    double t, y[3], q[9], log_r[3], exponents[3], errors[3], window[3], u[9];
    int64_t steps, rejections[3];
} Results;

static Results results(const qrflow *s) {
    Results r = {.t = qrflow_time(s), .steps = statistic(s, QRFLOW_STEPS)};
    OK(qrflow_get_state(s, r.y));
    OK(qrflow_get_q(s, r.q, 3));
    OK(qrflow_get_log_r(s, r.log_r));
    OK(qrflow_get_exponents(s, r.exponents, r.errors));
    OK(qrflow_get_window_exponents(s, r.window));
    OK(qrflow_get_column_rejections(s, r.rejections));
    /* Only some runs track R. */
    qrflow_get_unit_triangle(s, r.u, 3);
    return r;
}

static int same(const qrflow *s, Results expected) {
    const Results found = results(s);
    return identical(&found, &expected, offsetof(Results, steps)) && !memcmp(&found, &expected, sizeof found);
}

static int save_once(qrflow *s, double t, void *saved) {
    if (t > 4 && !*(int *)saved) *(int *)saved = qrflow_save(s, PATH) == QRFLOW_OK;
    return 0;
}

static void a_resumed_run_is_the_same_bit_for_bit(void) {
    for (int number = 0; number < 7 * 6; number++) {
        const int method = 1 + number % 7, jacobian = number / 7 % 3;
        int saved = 0;
        qrflow *whole = lorenz_handle(3, jacobian, &saved), *resumed = lorenz_handle(3, jacobian, NULL);
        context("method %d, case %d", method, number);
        OK(qrflow_set_method(whole, method, number % 11 ? 1 + number % 4 : QRFLOW_RADAU));
        OK(qrflow_set_tolerance(whole, 1e-5, 1e-6));
        OK(qrflow_set_track_r(whole, number % 3 == 0));
        if (number % 5 == 0) OK(qrflow_set_fixed_step(whole, .013));
        if (number % 2 == 0) OK(qrflow_set_state_tolerances(whole, (double[]){1e-6, 1e-7, 0}));
        OK(qrflow_set_observer(whole, save_once));
        OK(qrflow_start(whole, 0, LORENZ_START, NULL, 0));
        OK(qrflow_advance(whole, .5));
        OK(qrflow_reset_averages(whole));
        OK(qrflow_advance(whole, 1));
        OK(qrflow_reset_window(whole));
        OK(qrflow_advance(whole, 9));
        CHECK(saved);
        OK(qrflow_load(resumed, PATH));
        OK(qrflow_advance(resumed, 9));
        CHECK(same(resumed, results(whole)));
        qrflow_free(whole), qrflow_free(resumed);
    }
}

static void refuses(qrflow *s, const unsigned char *bytes, size_t length, const char *reason) {
    FILE *file = fopen(DAMAGED, "wb");
    fwrite(bytes, 1, length, file), fclose(file);
    EQUAL(qrflow_load(s, DAMAGED), QRFLOW_BAD_CHECKPOINT);
    MESSAGE_HAS(reason);
}

static void bad_files_leave_the_handle_alone(qrflow *s) {
    static unsigned char bytes[900000];
    const Results before = results(s);
    FILE *file = fopen(PATH, "rb");
    const size_t length = fread(bytes, 1, sizeof bytes, file);
    fclose(file);
    context("damaged files");
    for (size_t at = 0; at < length; at += at < 40 ? 1 : 137) {
        refuses(s, bytes, at, DAMAGED);
        bytes[at] ^= 0x80, refuses(s, bytes, length, DAMAGED), bytes[at] ^= 0x80;
    }
    refuses(s, bytes, length + 1, "damaged");
    refuses(s, bytes, sizeof bytes, "too long");
    refuses(s, (const unsigned char *)"t, y1, y2, y3\n", 14, "not a qrflow checkpoint");
    bytes[8] = 4, refuses(s, bytes, length, "newer");
    EQUAL(qrflow_load(s, "no such file"), QRFLOW_BAD_CHECKPOINT);
    EQUAL(qrflow_load(s, "."), QRFLOW_BAD_CHECKPOINT);
    EQUAL(qrflow_save(s, "."), QRFLOW_BAD_CHECKPOINT);
    EQUAL(qrflow_save(s, "no such folder/run"), QRFLOW_BAD_CHECKPOINT);
    EQUAL(qrflow_save(s, NULL), QRFLOW_BAD_ARGUMENT);
    CHECK(same(s, before));

    qrflow *other = lorenz_handle(2, BY_MATRIX, NULL);
    EQUAL(qrflow_load(other, PATH), QRFLOW_BAD_CHECKPOINT);
    MESSAGE_HAS("p = 3");
    qrflow_free(other);
    OK(qrflow_new(3, 3, NULL, &other));
    OK(qrflow_set_matrix(other, lorenz_jacobian));
    EQUAL(qrflow_load(other, PATH), QRFLOW_BAD_CHECKPOINT);
    MESSAGE_HAS("nonlinear");
    qrflow_free(other);
}

#ifdef _WIN32
/* A reader that holds the file open blocks the rename. */
static void an_interrupted_save_leaves_the_last_file_whole(qrflow *s) {
    const Results before = results(s);
    FILE *reader = fopen(PATH, "rb");
    context("blocked while saving");
    OK(qrflow_advance(s, 2));
    EQUAL(qrflow_save(s, PATH), QRFLOW_BAD_CHECKPOINT);
    OK(fclose(reader) || qrflow_load(s, PATH));
    CHECK(same(s, before));
    EQUAL(qrflow_save(s, "caf\xe9"), QRFLOW_BAD_ARGUMENT);
    MESSAGE_HAS("UTF-8");
}
#else
static void die(int signal) { raise(SIGKILL); }

/* A limit on file size kills the child halfway through its write. */
static void an_interrupted_save_leaves_the_last_file_whole(qrflow *s) {
    const Results before = results(s);
    int status;
    context("killed while saving");
    fflush(stdout);
    if (fork() == 0) {
        const struct rlimit cap = {500, 500};
        signal(SIGXFSZ, die), setrlimit(RLIMIT_FSIZE, &cap);
        qrflow_advance(s, 3), qrflow_save(s, PATH), _exit(0);
    }
    wait(&status);
    CHECK(WIFSIGNALED(status));
    OK(qrflow_advance(s, 2));
    OK(qrflow_load(s, PATH));
    CHECK(same(s, before));
}
#endif

int main(void) {
    a_resumed_run_is_the_same_bit_for_bit();
    qrflow *s = lorenz_handle(3, BY_MATRIX, NULL);
    OK(qrflow_start(s, 0, LORENZ_START, NULL, 0));
    OK(qrflow_advance(s, 1));
    OK(qrflow_save(s, PATH));
    bad_files_leave_the_handle_alone(s);
    an_interrupted_save_leaves_the_last_file_whole(s);
    qrflow_free(s);
    return finish();
}
