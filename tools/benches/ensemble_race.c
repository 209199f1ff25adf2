/* 64 replicas at tolerance 3e-8, against the hand-written code at 1e-8 on one after another. */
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

int main(void) {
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
    return 0;
}
