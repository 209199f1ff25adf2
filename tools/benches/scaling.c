/* How the time of a step and the memory of a handle grow when n grows tenfold. A plain copy of as many
   bytes shows what the caches alone do to a cost that is linear in the memory. */
#include "timing.h"
#include <malloc.h>

/* Dense, and written once: the floor for a callback is left out of the time. */
static int matrix(int n, double t, const double *y, double *a, void *user) {
    if (a[0] == 0)
        for (int i = 0; i < n * n; i++) a[i] = (2 * drand48() - 1) / sqrt(n);
    return 0;
}

static int banded(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int j = 0; j < k; j++, x += n, ax += n)
        for (int i = 0; i < n; i++) ax[i] = (i ? x[i - 1] : 0) - 2 * x[i] + (i + 1 < n ? x[i + 1] : 0);
    return 0;
}

static double allocated(void) {
    const struct mallinfo2 heap = mallinfo2();
    return (double)heap.uordblks + heap.hblkhd;
}

static double copying_time(size_t bytes) {
    char *volatile memory = malloc(bytes);
    double seconds = 1e9;
    memset(memory, 1, bytes);
    for (int round = 0; round < 9; round++) KEEP_BEST(seconds, memcpy(memory, memory + bytes / 2, bytes / 2));
    free(memory);
    return seconds;
}

typedef struct { double seconds, bytes; } Cost;

static Cost cost(int method, int n, int p, int products) {
    Cost found = {1e9, -allocated()};
    qrflow *s;
    require(qrflow_new(n, p, NULL, &s));
    require(products ? qrflow_set_apply(s, banded) : qrflow_set_matrix(s, matrix));
    require(qrflow_set_method(s, method, QRFLOW_DP5));
    require(qrflow_set_fixed_step(s, 1e-6));
    require(qrflow_start(s, 0, NULL, NULL, 0));
    found.bytes += allocated();
    for (int round = 1; round <= 5; round++) KEEP_BEST(found.seconds, require(qrflow_advance(s, round * 3e-6)));
    qrflow_free(s);
    return found;
}

int main(void) {
    static const struct { const char *name; int method; } methods[] = {{"w", QRFLOW_W}, {"theta", QRFLOW_THETA}, {"discrete", QRFLOW_DISCRETE}};
    static const struct { const char *name; int n, p, products, ideal; } cases[] = {
        {"matrix", 100, 10, 0, 100}, {"matrix", 400, 20, 0, 100}, {"banded products", 300, 3, 1, 10}, {"banded products", 100000, 3, 1, 10}};
    puts("| A | method | n | p | time at 10 n | memory at 10 n | ideal | copy at 10 n | MB at n |\n|---|---|--:|--:|--:|--:|--:|--:|--:|");
    for (int k = 0; k < COUNT(cases); k++)
        for (int m = 0; m < COUNT(methods); m++) {
            const Cost usual = cost(methods[m].method, cases[k].n, cases[k].p, cases[k].products);
            const Cost large = cost(methods[m].method, 10 * cases[k].n, cases[k].p, cases[k].products);
            printf("| %s | %s | %d | %d | %.1f | %.1f | %d | %.1f | %.1f |\n", cases[k].name, methods[m].name, cases[k].n, cases[k].p,
                   large.seconds / usual.seconds, large.bytes / usual.bytes, cases[k].ideal,
                   copying_time(large.bytes) / copying_time(usual.bytes), usual.bytes / 1e6);
        }
    return 0;
}
