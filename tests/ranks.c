/* Collective calls over real MPI, on two ranks or more. The last rank is the one that goes wrong.
 * Usage: ranks [CASE], in an empty folder. It replaces glibc's allocator entry points. */
#define _GNU_SOURCE
#include "../c-tests/check.h"
#include <glob.h>
#include <mpi.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

/* Allocations that this thread may still make, or -1 for any number. */
static __thread long allowance = -1;

static int refuses(void) {
    if (allowance <= 0) return allowance == 0;
    return allowance--, 0;
}

void *malloc(size_t size) { return refuses() ? NULL : __libc_malloc(size); }
void *realloc(void *old, size_t size) { return refuses() ? NULL : __libc_realloc(old, size); }
void *calloc(size_t count, size_t size) { return refuses() ? NULL : __libc_calloc(count, size); }

/* WIDE columns have a message that is too long for the library's stack. */
enum { N = 80, P = 12, WIDE = 70 };
static int rank, ranks, is_odd, p, sums, longest_sum;
static double x[N * WIDE];
static void (*after_sum)(void);

static int sum(int count, double *values, void *user) {
    const long kept = allowance;
    allowance = -1;
    sums++;
    if (count > longest_sum) longest_sum = count;
    MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    if (after_sum) after_sum();
    allowance = kept;
    return 0;
}

static int field(int n, double t, const double *y, double *dydt, void *user) { return 1; }

/* This rank's file of a set. The name lasts until the next call. */
static const char *file(const char *set) {
    static char path[64];
    snprintf(path, sizeof path, "%s.%d", set, rank);
    return path;
}

static qrflow *unstarted(void) {
    qrflow *s = NULL;
    OK(qrflow_new(N, p, NULL, &s) || qrflow_set_distributed(s, (int64_t)N * rank, sum));
    return s;
}

/* Pushes at each whole time up to `end`, with the columns growing at this rate. */
static void go_on(qrflow *s, int end, double rate) {
    for (int t = (int)qrflow_time(s) + 1; t <= end; t++) {
        for (int i = 0; i < N * p; i++) x[i] *= exp(rate);
        OK(qrflow_push(s, t, x, N, NULL));
    }
}

static qrflow *run_to(int end, double rate) {
    qrflow *s = unstarted();
    OK(qrflow_start_external(s, 0, x, N, 1));
    go_on(s, end, rate);
    return s;
}

static void save_run(const char *set, int end, double rate) {
    qrflow *s = run_to(end, rate);
    OK(qrflow_save(s, file(set)));
    qrflow_free(s);
}

/* Whether these values are numbers, and those of the first rank. */
static int is_shared(const double *values, int count) {
    double first[P * P];
    int is_same = 1;
    memcpy(first, values, sizeof *first * count);
    MPI_Bcast(first, count, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    for (int i = 0; i < count; i++) is_same &= first[i] == values[i];
    return is_same;
}

#define FAILS_ON_ODD(call, status)                                     \
    do {                                                               \
        EQUAL(call, status);                                           \
        EQUAL(!strstr(qrflow_last_error(), "another rank"), is_odd);   \
    } while (0)

/* The handle is still that of run_to(t, 1), and can go on. Frees it. */
static void expect_unchanged(qrflow *s, int t) {
    double exponents[WIDE];
    EQUAL(qrflow_time(s), t);
    go_on(s, t + 1, 1);
    OK(qrflow_get_exponents(s, exponents, NULL));
    for (int j = 0; j < p; j++) NEAR(exponents[j], 1, 1e-13);
    qrflow_free(s);
}

static void missing(void) {
    save_run("a", 10, 2);
    qrflow *s = run_to(3, 1);
    FAILS_ON_ODD(qrflow_load(s, file(is_odd ? "missing" : "a")), QRFLOW_BAD_CHECKPOINT);
    FAILS_ON_ODD(qrflow_load(s, is_odd ? NULL : file("a")), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_load(s, is_odd ? NULL : "missing"), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_load(s, is_odd ? "a.0" : file("a")), QRFLOW_BAD_CHECKPOINT);
    if (is_odd) OK(truncate(file("a"), 100));
    FAILS_ON_ODD(qrflow_load(s, file("a")), QRFLOW_BAD_CHECKPOINT);
    expect_unchanged(s, 3);
}

static void mixed(void) {
    static const char *const others[] = {"earlier", "faster", "near", "coarser", "backward"};
    save_run("a", 10, 2), save_run("earlier", 5, 2), save_run("faster", 10, 2.01), save_run("near", 10, 2.0001);
    qrflow *s = run_to(0, 1);
    for (int i = 0; i < N * p; i++) x[i] *= exp(20);
    OK(qrflow_push(s, 10, x, N, NULL) || qrflow_save(s, file("coarser")) || qrflow_start_external(s, 20, x, N, 1));
    for (int t = 19; t >= 10; t--) {
        for (int i = 0; i < N * p; i++) x[i] *= exp(2);
        OK(qrflow_push(s, t, x, N, NULL));
    }
    OK(qrflow_save(s, file("backward")));
    qrflow_free(s);
    s = run_to(3, 1);
    for (int k = 0; k < COUNT(others); k++) {
        EQUAL(qrflow_load(s, file(is_odd ? others[k] : "a")), QRFLOW_BAD_CHECKPOINT);
        MESSAGE_HAS("another rank");
    }
    expect_unchanged(s, 3);
    qrflow_free(s);
}

static void local(void) {
    double exponents[WIDE];
    qrflow *s = run_to(3, 1);
    const int before = sums;
    if (is_odd) OK(qrflow_get_exponents(s, exponents, NULL) || qrflow_reset_averages(s) || qrflow_reset_window(s));
    if (is_odd) OK(qrflow_set_distributed(s, (int64_t)N * rank, sum));
    go_on(s, 4, 1);
    EQUAL(sums, before + 1);
    OK(qrflow_save(s, file("a")) || qrflow_load(s, file("a")));
    expect_unchanged(s, 4);
}

static int temporary_files(void) {
    glob_t found;
    char pattern[32];
    snprintf(pattern, sizeof pattern, ".qrflow-%ld-*", (long)getpid());
    const int count = glob(pattern, 0, NULL, &found) ? 0 : (int)found.gl_pathc;
    globfree(&found);
    return count;
}

static void block_the_rename(void) { mkdir(file("blocked"), 0700); }

static void saving(void) {
    char long_name[400] = {0};
    const char *const bad[] = {"missing/a", ".", "", memset(long_name, 'a', sizeof long_name - 1)};
    struct rlimit limit;
    save_run("a", 2, 1);
    qrflow *s = run_to(5, 1);
    for (int k = 0; k < COUNT(bad); k++) FAILS_ON_ODD(qrflow_save(s, is_odd ? bad[k] : file("a")), QRFLOW_BAD_CHECKPOINT);
    FAILS_ON_ODD(qrflow_save(s, is_odd ? NULL : file("a")), QRFLOW_BAD_ARGUMENT);
    /* A limit on the size of files stands in for a full disk. */
    signal(SIGXFSZ, SIG_IGN);
    OK(getrlimit(RLIMIT_FSIZE, &limit));
    if (is_odd) OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, limit.rlim_max}));
    const int status = qrflow_save(s, file("a"));
    OK(setrlimit(RLIMIT_FSIZE, &limit));
    FAILS_ON_ODD(status, QRFLOW_BAD_CHECKPOINT);
    after_sum = is_odd ? block_the_rename : NULL;
    char path[64];
    FAILS_ON_ODD(qrflow_save(s, strcpy(path, file("blocked"))), QRFLOW_BAD_CHECKPOINT);
    after_sum = NULL;
    rmdir(path);
    EQUAL(temporary_files(), 0);
    OK(qrflow_load(s, file("a")));
    expect_unchanged(s, 2);
}

static void arguments(void) {
    static double before[N * WIDE];
    qrflow *earlier = run_to(2, 1), *s = run_to(3, 1);
    memcpy(before, x, sizeof x);
    EQUAL(qrflow_push(s, is_odd ? nextafter(4, 5) : 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    /* The middle one of three ranks has the mean of the times. */
    EQUAL(qrflow_push(s, 4 + rank, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_push(is_odd ? earlier : s, 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_save(is_odd ? earlier : s, file("a")), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_push(s, is_odd ? NAN : 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_push(s, 4, is_odd ? NULL : x, N, NULL), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_start_external(s, 0, is_odd ? NULL : x, N, 1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_start_external(s, is_odd, x, N, 1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_start_external(s, 0, x, N, is_odd), QRFLOW_BAD_ARGUMENT);
    EQUAL(is_odd ? qrflow_load(s, file("a")) : qrflow_save(s, file("a")), QRFLOW_BAD_ARGUMENT);
    CHECK(!memcmp(before, x, sizeof x));
    expect_unchanged(s, 3);
    OK(qrflow_start_external(earlier, is_odd ? -0. : 0., x, N, 1 + is_odd));
    qrflow_free(earlier);
}

static void widths(void) {
    save_run("a", 2, 1);
    p++;
    save_run("wider", 2, 1);
    p -= !is_odd;
    qrflow *s = unstarted();
    EQUAL(qrflow_start_external(s, 0, x, N, 1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_load(s, file(is_odd ? "wider" : "a")), QRFLOW_BAD_CHECKPOINT);
    EQUAL(qrflow_push(s, 3, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    qrflow_free(s);
    p += !is_odd;
}

static void handles(void) {
    qrflow *s = run_to(3, 1), *fresh = unstarted();
    OK(qrflow_save(s, file("a")));
    FAILS_ON_ODD(qrflow_push(is_odd ? fresh : s, 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_save(is_odd ? fresh : s, file("a")), QRFLOW_BAD_ARGUMENT);
    if (is_odd) OK(qrflow_set_distributed(s, 1, sum));
    FAILS_ON_ODD(qrflow_push(s, 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    OK(qrflow_set_distributed(s, (int64_t)N * rank, sum));
    if (is_odd) OK(qrflow_set_field(s, field));
    FAILS_ON_ODD(qrflow_push(s, 4, x, N, NULL), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_save(s, file("a")), QRFLOW_BAD_ARGUMENT);
    FAILS_ON_ODD(qrflow_load(s, file("a")), QRFLOW_BAD_CHECKPOINT);
    FAILS_ON_ODD(qrflow_start_external(s, 0, x, N, 1), QRFLOW_BAD_ARGUMENT);
    EQUAL(qrflow_time(s), 3);
    qrflow_free(s);
    qrflow_free(fresh);
}

static void memory(void) {
    save_run("a", 2, 1);
    for (int loads = 0; loads < 2; loads++) {
        qrflow *s = run_to(3, 1);
        for (long allowed = 0;; allowed++) {
            const char *path = file("a");
            allowance = is_odd ? allowed : -1;
            const int status = loads ? qrflow_load(s, path) : qrflow_start_external(s, 0, x, N, 1);
            allowance = -1;
            CHECK(is_shared(&(double){status}, 1) && (status || allowed));
            if (!status) break;
            FAILS_ON_ODD(status, QRFLOW_OUT_OF_MEMORY);
            EQUAL(qrflow_time(s), 3);
        }
        qrflow_free(s);
    }
    qrflow *s = run_to(3, 1);
    const char *path = file("a");
    allowance = is_odd ? 0 : -1;
    const int load = qrflow_load(s, is_odd ? path : "missing"), save = qrflow_save(s, is_odd ? path : "missing/a");
    const int start = qrflow_start_external(s, 0, is_odd ? x : NULL, N, 1);
    allowance = -1;
    EQUAL(load, QRFLOW_OUT_OF_MEMORY);
    EQUAL(save, QRFLOW_OUT_OF_MEMORY);
    EQUAL(start, QRFLOW_BAD_ARGUMENT);
    expect_unchanged(s, 3);
}

/* X = Q R, where R has a full triangle above a diagonal that ends on `last`, and then a scale. */
static void factors(void) {
    static const double scales[] = {1, 0x1p-901, 3e280};
    for (int k = 0; k < 13 * COUNT(scales); k++) {
        const double last = pow(10, -(k % 13)), scale = scales[k / 13];
        double r[P * P], exponents[P];
        qrflow *s = run_to(0, 1);
        context("rank %d, p = %d, last diagonal %g, scale %g", rank, p, last, scale);
        for (int j = p - 1; j >= 0; j--)
            for (int i = 0; i < N; i++) {
                double entry = (j == p - 1 ? last : 1) * x[i + j * N];
                for (int m = 0; m < j; m++) entry += x[i + m * N] / (1 + j + m);
                x[i + j * N] = scale * entry;
            }
        OK(qrflow_push(s, 1, x, N, r) || qrflow_get_exponents(s, exponents, NULL));
        CHECK(is_shared(r, p * p));
        CHECK(is_shared(exponents, p));
        for (int j = 0; j < p - 1; j++) NEAR(exponents[j], log(scale), 1e-12);
        NEAR(exponents[p - 1], log(scale) + log(last), 1e-12 + 1e-15 / last);
        qrflow_free(s);
    }
}

int main(int argc, char **argv) {
    static const struct { const char *name; void (*run)(void); int p; } cases[] = {
        {"missing", missing, P}, {"mixed", mixed, P}, {"mixed", mixed, 1}, {"local", local, P}, {"saving", saving, P},
        {"arguments", arguments, P}, {"arguments", arguments, 1}, {"widths", widths, P}, {"handles", handles, P},
        {"handles", handles, WIDE}, {"memory", memory, 2}, {"factors", factors, P}, {"factors", factors, 2}};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    setvbuf(stdout, NULL, _IOLBF, 0);
    is_odd = rank == ranks - 1;
    for (int k = 0; k < COUNT(cases); k++) {
        if (argc > 1 && strcmp(argv[1], cases[k].name)) continue;
        p = cases[k].p, longest_sum = 0;
        context("rank %d, %s, p = %d", rank, cases[k].name, p);
        cases[k].run();
        AT_MOST(longest_sum, p * (p + 1) / 2 + 1);
    }
    CHECK(ranks > 1 && checks_passed > 0);
    MPI_Finalize();
    return finish();
}
