/* This build against another, such as the first release's, in one process: against_release OTHER/libqrflow.so THIS/libqrflow.so
   Each row is a run at tolerance 1e-8, with the error of a short run beside it. */
#include "systems.h"
#include <dlfcn.h>

static int lorenz96_products(int n, int k, double t, const double *y, const double *x, double *ax, void *user) {
    for (int j = 0; j < k; j++, x += n, ax += n) {
        for (int i = 2; i < n - 1; i++) ax[i] = (x[i + 1] - x[i - 2]) * y[i - 1] + (y[i + 1] - y[i - 2]) * x[i - 1] - x[i];
        for (int i = n - 1; i < n + 2; i++)
            ax[i % n] = (x[(i + 1) % n] - x[i - 2]) * y[(i - 1) % n] + (y[(i + 1) % n] - y[i - 2]) * x[(i - 1) % n] - x[i % n];
    }
    return 0;
}

static const struct { System system; qrflow_apply_fn apply; double brief, full; } CASES[] = {
    {{"paper's Example 1", 2, 2, NULL, rotating}, NULL, 10, 300},
    {{"Duffing", 2, 2, duffing, duffing_jacobian}, NULL, 30, 2e4},
    {{"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, NULL, 10, 3e3},
    {{"Lorenz-63", 3, 1, lorenz, lorenz_jacobian}, NULL, 10, 3e3},
    {{"Rossler", 3, 3, rossler, rossler_jacobian}, NULL, 50, 1e4},
    {{"Lorenz-96", 8, 8, lorenz96, lorenz96_jacobian}, NULL, 2, 1e3},
    {{"Lorenz-96", 40, 40, lorenz96, lorenz96_jacobian}, NULL, 2, 50},
    {{"Lorenz-63, no Jacobian", 3, 3, lorenz, NULL}, NULL, 10, 2e3},
    {{"Lorenz-96, no Jacobian", 8, 8, lorenz96, NULL}, NULL, 2, 300},
    {{"Lorenz-96, no Jacobian", 40, 40, lorenz96, NULL}, NULL, 2, 30},
    {{"Lorenz-96, products", 500, 500, lorenz96, NULL}, lorenz96_products, .3, 1},
    {{"Lorenz-96, products", 1000, 340, lorenz96, NULL}, lorenz96_products, .3, 1},
    {{"Lorenz-96, products", 10000, 100, lorenz96, NULL}, lorenz96_products, .2, .5}};

#define CALL(name, ...) do { __typeof__(name) *call_; *(void **)&call_ = dlsym(library, #name); if (call_(__VA_ARGS__)) exit(1); } while (0)

static void run(void *library, int k, double tend, double tol, double *exponents) {
    static double y[10000];
    const System *system = &CASES[k].system;
    void (*release)(qrflow *);
    qrflow *s;
    for (int i = 0; i < system->n; i++) y[i] = 4 + 4 * sin(i * i + 1);
    if (system->field && !CASES[k].apply) {
        CALL(qrflow_spectrum, system->n, system->p, system->field, system->matrix, NULL, y, 0, tend, tol, exponents, NULL, NULL);
        return;
    }
    CALL(qrflow_new, system->n, system->p, NULL, &s);
    if (system->field) CALL(qrflow_set_field, s, system->field);
    if (system->matrix) CALL(qrflow_set_matrix, s, system->matrix);
    if (CASES[k].apply) CALL(qrflow_set_apply, s, CASES[k].apply);
    CALL(qrflow_set_tolerance, s, tol, tol);
    CALL(qrflow_start, s, 0, system->field ? y : NULL, NULL, 0);
    CALL(qrflow_advance, s, tend);
    CALL(qrflow_get_exponents, s, exponents, NULL);
    *(void **)&release = dlsym(library, "qrflow_free");
    release(s);
}

int main(int count, char **words) {
    if (count < 3) return 2;
    void *libraries[2] = {dlopen(words[1], RTLD_NOW | RTLD_LOCAL), dlopen(words[2], RTLD_NOW | RTLD_LOCAL)};
    if (!libraries[0] || !libraries[1]) return puts(dlerror()), 1;
    puts("| system | n | p | its error | our error | speed-up |\n|---|--:|--:|--:|--:|--:|");
    for (int k = count > 3 ? atoi(words[3]) : 0; k < (count > 4 ? atoi(words[4]) : COUNT(CASES)); k++) {
        static double reference[500], found[500];
        const System *system = &CASES[k].system;
        double seconds[2] = {1e9, 1e9}, errors[2];
        run(libraries[0], k, CASES[k].brief, 1e-12, reference);
        for (int i = 0; i < 2; i++) run(libraries[i], k, CASES[k].brief, 1e-8, found), errors[i] = largest_gap(found, reference, system->p);
        for (int round = 0; round < (CASES[k].apply ? 6 : 30); round++)
            KEEP_BEST(seconds[round % 2], run(libraries[round % 2], k, CASES[k].full, 1e-8, found));
        printf("| %s | %d | %d | %.0e | %.0e | %.2f |\n", system->name, system->n, system->p, errors[0], errors[1], seconds[0] / seconds[1]);
    }
    return 0;
}
