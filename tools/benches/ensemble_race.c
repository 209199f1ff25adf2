/* 64 replicas at tolerance 3e-8, against the hand-written code at 1e-8 on one after another.
 * Then larger systems, against the single runs that the library would otherwise make of them. */
#include "batches.h"
#include "baselines/baselines.h"

static const struct { System system; Benettin *baseline; qrflow_batch_fn field, jacobian; double tend; } CASES[] = {
    {{"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, benettin_3_3, lorenz_fields, lorenz_jacobians, 300},
    {{"Lorenz-63", 3, 1, lorenz, lorenz_jacobian}, benettin_3_1, lorenz_fields, lorenz_jacobians, 300},
    {{"Rossler", 3, 3, rossler, rossler_jacobian}, benettin_3_3, rossler_fields, rossler_jacobians, 1000},
    {{"Lorenz-96", 5, 5, lorenz96, lorenz96_jacobian}, benettin_5_5, lorenz96_fields, lorenz96_jacobians, 100},
    {{"Lorenz-96", 8, 8, lorenz96, lorenz96_jacobian}, benettin_8_8, lorenz96_fields, lorenz96_jacobians, 50}};

static void one_by_one(const System *system, Benettin *baseline, double tend) {
    double y[8], exponents[8];
    for (int k = 0; k < MEMBERS; k++) replica_start(system->n, k, y), baseline(system->field, system->matrix, y, tend, 1e-8, exponents);
}

static void against_the_baseline(void) {
    puts("| System | n | p | With a Jacobian | Without |\n|---|--:|--:|--:|--:|");
    for (int k = 0; k < COUNT(CASES); k++) {
        const System *system = &CASES[k].system;
        double theirs = 1e9, ours[2] = {1e9, 1e9};
        for (int round = 0; round < 5; round++) {
            KEEP_BEST(theirs, one_by_one(system, CASES[k].baseline, CASES[k].tend));
            for (int i = 0; i < 2; i++)
                KEEP_BEST(ours[i], run_replicas(system->n, system->p, CASES[k].field, i ? NULL : CASES[k].jacobian, CASES[k].tend, 3e-8));
        }
        printf("| %s | %d | %d | %.1f | %.1f |\n", system->name, system->n, system->p, theirs / ours[0], theirs / ours[1]);
    }
}

static int one_field(int n, double t, const double *y, double *d, void *user) { return lorenz96_fields(n, 1, &t, y, NULL, d, user); }
static int one_jacobian(int n, double t, const double *y, double *a, void *user) { return lorenz96_jacobians(n, 1, &t, y, NULL, a, user); }

/* They all cost the same, so a few will do. */
enum { SINGLE_RUNS = 4 };

static void single_runs(int n, int p, int has_jacobian, double tend) {
    double y[LARGEST_MEMBER], exponents[LARGEST_MEMBER];
    for (int k = 0; k < SINGLE_RUNS; k++) {
        replica_start(n, k, y);
        require(qrflow_spectrum(n, p, one_field, has_jacobian ? one_jacobian : NULL, NULL, y, 0, tend, 3e-8, exponents, NULL, NULL));
    }
}

static void against_single_runs(void) {
    const int shapes[][2] = {{9, 9}, {16, 16}, {32, 32}, {48, 1}, {48, 21}, {100, 9}, {LARGEST_MEMBER, 1}};
    puts("\n| n | p | With a Jacobian | Without |\n|--:|--:|--:|--:|");
    for (int k = 0; k < COUNT(shapes); k++) {
        const int n = shapes[k][0], p = shapes[k][1];
        const double tend = 30 + 1e4 / (n * (p + 1));
        printf("| %d | %d |", n, p);
        for (int has_jacobian = 1; has_jacobian >= 0; has_jacobian--) {
            double singly = 1e9, together = 1e9;
            if (has_jacobian && n > 48) {
                printf(" |");
                continue;
            }
            for (int round = 0; round < 3; round++) {
                KEEP_BEST(singly, single_runs(n, p, has_jacobian, tend));
                KEEP_BEST(together, run_replicas(n, p, lorenz96_fields, has_jacobian ? lorenz96_jacobians : NULL, tend, 3e-8));
            }
            printf(" %.1f |", singly / SINGLE_RUNS * MEMBERS / together);
        }
        puts("");
    }
}

int main(void) {
    against_the_baseline();
    against_single_runs();
    return 0;
}
