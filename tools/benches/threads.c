/* A large run on one thread and on two. The serial share is what the calling thread works longer than the other,
 * over the whole time on one. */
#include "timing.h"

#include <math.h>
#include <qrflow.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 64 };

/* Lorenz-96 with a sine. */
static int ring(int n, double t, const double *y, double *d, void *user) {
    for (int i = 0; i < n; i++) d[i] = (y[i + 1 < n ? i + 1 : 0] - y[i < 2 ? i + n - 2 : i - 2]) * y[i ? i - 1 : n - 1] - y[i] + 8 + sin(y[i]);
    return 0;
}

static int ring_products(int n, int k, double t, const double *y, const double *x, double *z, void *user) {
    for (int i = 0; i < n; i++) {
        const int a = i < 2 ? i + n - 2 : i - 2, b = i ? i - 1 : n - 1, c = i + 1 < n ? i + 1 : 0;
        const double own = cos(y[i]) - 1;
        for (int j = 0; j < n * k; j += n) z[j + i] = (x[j + c] - x[j + a]) * y[b] + (y[c] - y[a]) * x[j + b] + own * x[j + i];
    }
    return 0;
}

/* A forced plate that is held at its edges. */
static int plate(int n, double t, const double *y, double *d, void *user) {
    const double forcing = 30 * cos(10 * t);
    for (int i = 0; i < n; i++) {
        const double around = (i % SIDE ? y[i - 1] : 0) + ((i + 1) % SIDE ? y[i + 1] : 0) + (i >= SIDE ? y[i - SIDE] : 0) + (i + SIDE < n ? y[i + SIDE] : 0);
        d[i] = 1e3 * (around - 4 * y[i]) - y[i] * y[i] * y[i] + forcing;
    }
    return 0;
}

static double processor_time(clockid_t clock) {
    struct timespec time;
    return clock_gettime(clock, &time), (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* The calling thread's time, less that of the others. */
static double lead(void) { return 2 * processor_time(CLOCK_THREAD_CPUTIME_ID) - processor_time(CLOCK_PROCESS_CPUTIME_ID); }

/* A ring of coupled maps. */
static int lattice(int n, double t, const double *y, double *d, void *user) {
    for (int i = 0; i < n; i++) d[i] = 2 * sin(1.3 * y[i]);
    for (int i = 0; i < n; i++) d[i] += .6 * y[i + 1 < n ? i + 1 : 0];
    return 0;
}

int main(void) {
    const struct {
        const char *name;
        int n, p;
        qrflow_field_fn field;
        qrflow_apply_fn products;
        double turn;
    } cases[] = {{"Lorenz-96, differences", 1000, 64, ring, NULL, .5}, {"Lorenz-96, products", 1000, 64, ring, ring_products, 2},
                 {"a stiff plate", SIDE * SIDE, 16, plate, NULL, .2},  {"a lattice of maps", 4000, 64, lattice, NULL, 100},
                 {"Lorenz-96, differences", 40, 4, ring, NULL, 200}};
    static double y[SIDE * SIDE];
    puts("| Model | n | p | Speed-up on two threads | Serial share |\n|---|--:|--:|--:|--:|");
    for (int k = 0; k < 5; k++) {
        qrflow *s[2];
        double best[2] = {INFINITY, INFINITY}, serial = INFINITY;
        int status = 0;
        for (int i = 0; i < cases[k].n; i++) y[i] = k == 2 ? 0 : 3 * sin(1. * i * i);
        for (int j = 0; j < 2; j++) {
            status |= qrflow_new(cases[k].n, cases[k].p, NULL, s + j) || qrflow_set_threads(s[j], j + 1);
            status |= k == 3 ? qrflow_set_map(s[j], cases[k].field, 1) : qrflow_set_field(s[j], cases[k].field) || qrflow_set_tolerance(s[j], 1e-7, 1e-7);
            status |= (cases[k].products && qrflow_set_apply(s[j], cases[k].products)) || (k == 2 && qrflow_set_method(s[j], QRFLOW_AUTO, QRFLOW_SPARSE_RADAU));
            status |= qrflow_start(s[j], 0, y, NULL, 0) || qrflow_advance(s[j], 2 * cases[k].turn);
            status |= qrflow_save(s[j], "threads.checkpoint");
        }
        for (int turn = 0; turn < 14; turn++) {
            status |= qrflow_load(s[turn % 2], "threads.checkpoint");
            const double start = now(), before = lead();
            status |= qrflow_advance(s[turn % 2], 3 * cases[k].turn);
            const double seconds = now() - start;
            if (turn % 2 && seconds < best[1]) serial = lead() - before;
            best[turn % 2] = smaller(best[turn % 2], seconds);
        }
        if (remove("threads.checkpoint") || status) return puts(qrflow_last_error()), 1;
        printf("| %s | %d | %d | %.2f | %.1f%% |\n", cases[k].name, cases[k].n, cases[k].p, best[0] / best[1], 100 * serial / best[0]);
        qrflow_free(s[0]), qrflow_free(s[1]);
    }
    return 0;
}
