/* The habits of C hosts: links and owners, repeated settings, and little address space. */
#define _GNU_SOURCE
#include "linear.h"
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static qrflow *running(Coefficients **a) {
    qrflow *s;
    OK(qrflow_new(2, 2, a, &s) || qrflow_set_matrix(s, as_matrix) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_advance(s, 1));
    return s;
}

static void a_save_keeps_links_and_owners(void) {
    Coefficients *a = markus_yamabe;
    qrflow *s = running(&a);
    struct stat found;
    context("links");
    OK(mkdir("links", 0777) || symlink("second", "links/first") || symlink("../target", "links/second"));
    OK(qrflow_save(s, "links/first"));
    CHECK(!lstat("links/first", &found) && S_ISLNK(found.st_mode) && !lstat("target", &found) && S_ISREG(found.st_mode));
    /* Only root can give a file away. */
    const int is_given = !chown("target", 1234, 5678);
    OK(chmod("target", 0640) || qrflow_save(s, "links/first") || stat("target", &found));
    EQUAL(found.st_mode & 0777, 0640);
    if (is_given) CHECK(found.st_uid == 1234 && found.st_gid == 5678);
    OK(symlink("loop", "links/loop"));
    EQUAL(qrflow_save(s, "links/loop"), QRFLOW_BAD_CHECKPOINT);
    OK(unlink("links/loop") || unlink("links/first") || unlink("links/second") || rmdir("links"));
    qrflow_free(s);
}

static void settings_that_change_nothing_block_nothing(void) {
    Coefficients *a = markus_yamabe;
    qrflow *s = running(&a);
    context("settings");
    OK(qrflow_set_track_r(s, 1) || qrflow_advance(s, 2) || qrflow_save(s, "host.checkpoint"));
    OK(qrflow_load(s, "host.checkpoint") || qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_AUTO) || qrflow_advance(s, 3));
    OK(qrflow_set_method(s, QRFLOW_W, QRFLOW_DP5));
    EQUAL(qrflow_advance(s, 4), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_set_method(s, QRFLOW_AUTO, QRFLOW_AUTO) || qrflow_advance(s, 4));
    qrflow_free(s);
}

static int dense(int n, double t, const double *y, double *a, void *user) {
    for (int i = 0; i < n * n; i++) a[i] = 1e-3 * (1 + i % 7);
    return 0;
}

static void leave_address_space(long megabytes) {
    long pages;
    if (fscanf(fopen("/proc/self/statm", "r"), "%ld", &pages) != 1) _exit(99);
    const rlim_t most = pages * getpagesize() + (megabytes << 20);
    setrlimit(RLIMIT_AS, &(struct rlimit){most, most});
}

/* Runs `body` in a process of its own, which must end in time and with the result 0. */
static void apart(int (*body)(long), long argument) {
    int status;
    fflush(stdout);
    if (fork() == 0) alarm(60), _exit(body(argument));
    wait(&status);
    EQUAL(status, 0);
}

static int large_product(long megabytes) {
    qrflow *s;
    leave_address_space(megabytes);
    return qrflow_new(700, 700, NULL, &s) || qrflow_set_matrix(s, dense) || qrflow_start(s, 0, NULL, NULL, 0) || qrflow_step(s, 1);
}

/* OpenBLAS tries for ever to map its buffer. */
static void little_address_space_is_no_hang(void) {
    for (long megabytes = 130; megabytes <= 270; megabytes += 20) {
        context("%ld MiB", megabytes);
        apart(large_product, megabytes);
    }
}

/* A triangle whose rates fall evenly from -1 to the one at `user`. */
static int graded(int n, double t, const double *y, double *a, void *user) {
    for (int i = 0; i < n; i++) a[i * (n + 1)] = -1 + (1 + *(double *)user) * i / (n - 1);
    for (int i = 1; i < n; i++) a[i * (n + 1) - 1] = .1;
    return 0;
}

static qrflow *graded_handle(int n, int p, double *fastest, int pair) {
    qrflow *s = NULL;
    const int status = qrflow_new(n, p, fastest, &s) || qrflow_set_matrix(s, graded) || qrflow_set_method(s, QRFLOW_AUTO, pair);
    return status || qrflow_start(s, 0, NULL, NULL, 0) ? NULL : s;
}

static int is_stiff_and_right(qrflow *s) {
    double exponents[2];
    int64_t steps = 0;
    const int status = qrflow_advance(s, 1) || qrflow_save(s, "stiff.checkpoint") || qrflow_load(s, "stiff.checkpoint") || qrflow_reset_averages(s) ||
                       qrflow_advance(s, 2) || qrflow_get_exponents(s, exponents, NULL) || qrflow_get_statistic(s, QRFLOW_RADAU_STEPS, &steps);
    return !status && steps > 0 && fabs(exponents[0] + 1) < 1e-6;
}

static double stiff_rate = -1e6;

static void *advance_in_little_room(void *s) { return leave_address_space(2), is_stiff_and_right(s) ? s : NULL; }

static int stiff_run_on_another_thread(long pair) {
    pthread_t thread;
    void *result = NULL;
    return pthread_create(&thread, NULL, advance_in_little_room, graded_handle(24, 2, &stiff_rate, pair)) || pthread_join(thread, &result) || !result;
}

static void stiff_run(void) { _exit(!is_stiff_and_right(graded_handle(24, 2, &stiff_rate, QRFLOW_RADAU))); }

static int stiff_run_at_exit(long unused) {
    is_stiff_and_right(graded_handle(24, 2, &stiff_rate, QRFLOW_RADAU));
    atexit(stiff_run), exit(1);
}

static void *every_analysis(void *failed) {
    enum { N = 80 };
    static double fastest = -3, first[N * N], second[N], third[N];
    qrflow *s = graded_handle(N, N, &fastest, QRFLOW_AUTO);
    if (qrflow_floquet(s, .5, first, second, third) || !(fabs(first[N - 1] - fastest) < 1e-5)) return failed;
    if (qrflow_covariant_vectors(s, 1, .1, 1e-6, 1, NULL, first, NULL, third) != QRFLOW_TOO_MUCH_WORK) return failed;
    return is_stiff_and_right(graded_handle(N, 2, &stiff_rate, QRFLOW_RADAU)) ? NULL : failed;
}

static int on_a_small_stack(long kilobytes) {
    pthread_t thread;
    pthread_attr_t attributes;
    void *result;
    return pthread_attr_init(&attributes) || pthread_attr_setstacksize(&attributes, kilobytes << 10) ||
           pthread_create(&thread, &attributes, every_analysis, &result) || pthread_join(thread, &result) || result;
}

static void dense_algebra_needs_little_of_its_host(void) {
    context("Radau with 2 MiB free"), apart(stiff_run_on_another_thread, QRFLOW_RADAU);
    context("AUTO with 2 MiB free"), apart(stiff_run_on_another_thread, QRFLOW_AUTO);
    context("Radau at exit"), apart(stiff_run_at_exit, 0);
    context("a small stack"), apart(on_a_small_stack, 128);
}

int main(void) {
    a_save_keeps_links_and_owners();
    settings_that_change_nothing_block_nothing();
    /* Neither valgrind nor an emulator can run in so little room. */
    if (getenv("QRFLOW_TEST_BRIEF")) return finish();
    little_address_space_is_no_hang();
    dense_algebra_needs_little_of_its_host();
    return finish();
}
