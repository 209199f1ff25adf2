/* Equal accuracy: the default method against hand-written DOP853 with discrete QR at tolerance 1e-8. The library
   runs at the loosest tolerance that is as accurate over a short horizon, where a reference exists.
   Then LESNLS against the same baseline. An argument picks one case by its number. */
#include "systems.h"
#include "baselines/baselines.h"

static const struct { System system; Benettin *baseline; double brief, full; } CASES[] = {
    {{"paper's Example 1", 2, 2, NULL, rotating}, benettin_2_2, 10, 1000},
    {{"Mathieu", 2, 2, NULL, mathieu}, benettin_2_2, 30, 5e4},
    {{"Duffing", 2, 2, duffing, duffing_jacobian}, benettin_2_2, 30, 5e4},
    {{"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, benettin_3_3, 10, 1e4},
    {{"Lorenz-63", 3, 1, lorenz, lorenz_jacobian}, benettin_3_1, 10, 1e4},
    {{"Rossler", 3, 3, rossler, rossler_jacobian}, benettin_3_3, 50, 4e4},
    {{"Lorenz-96", 4, 4, lorenz96, lorenz96_jacobian}, benettin_4_4, 5, 5e3},
    {{"Lorenz-96", 5, 5, lorenz96, lorenz96_jacobian}, benettin_5_5, 5, 3e3},
    {{"Lorenz-96", 8, 8, lorenz96, lorenz96_jacobian}, benettin_8_8, 2, 2e3},
    {{"Lorenz-96", 9, 9, lorenz96, lorenz96_jacobian}, benettin_9_9, 2, 1e3},
    {{"Lorenz-96", 16, 16, lorenz96, lorenz96_jacobian}, benettin_16_16, 2, 500},
    {{"Lorenz-96", 40, 40, lorenz96, lorenz96_jacobian}, benettin_40_40, 2, 100},
    {{"Lorenz-96", 41, 41, lorenz96, lorenz96_jacobian}, benettin_41_41, 2, 100},
    {{"Lorenz-96", 400, 20, lorenz96, lorenz96_jacobian}, benettin_400_20, 1, 5},
    {{"dense Jacobian", 40, 40, mean_field, mean_field_jacobian}, benettin_40_40, 2, 100},
    {{"dense Jacobian", 400, 20, mean_field, mean_field_jacobian}, benettin_400_20, 1, 5}};

static void race(const System *system, Benettin *baseline, double brief, double full) {
    double reference[MAX_COLUMNS], found[MAX_COLUMNS], theirs = 1e9, ours = 1e9, same_tolerance = 1e9, tol = 1e-12;
    baseline(system->field, system->matrix, start_state(), brief, 1e-13, reference);
    baseline(system->field, system->matrix, start_state(), brief, 1e-8, found);
    const double wanted = 1.1 * checked(largest_gap(found, reference, system->p));
    for (double trial = 1e-11; trial < 2e-5; tol = trial, trial *= sqrt(10)) {
        find_exponents(system, QRFLOW_AUTO, QRFLOW_AUTO, brief, trial, found);
        if (checked(largest_gap(found, reference, system->p)) > wanted) break;
    }
    for (int round = 0; round < (system->n < 10 ? 25 : 5); round++) {
        KEEP_BEST(theirs, baseline(system->field, system->matrix, start_state(), full, 1e-8, found));
        KEEP_BEST(ours, find_exponents(system, QRFLOW_AUTO, QRFLOW_AUTO, full, tol, found));
        KEEP_BEST(same_tolerance, find_exponents(system, QRFLOW_AUTO, QRFLOW_AUTO, full, 1e-8, found));
    }
    printf("| %-17s | %3d | %2d | %5.0e | %7.0e | %8.2f | %12.2f |\n", system->name, system->n, system->p, wanted, tol,
           theirs / ours, theirs / same_tolerance);
}

typedef void LesnlsCallback(int *m, double *y, double *out, int *inarr, double *rearr);
void init_(int *m, int *n, int *ipar, double *t0, double *te, double *fwork, int *iflag);
void lesnls_(LesnlsCallback *getf, LesnlsCallback *getdf, int *m, int *n, double *apples, double *t0, double *te, double *dt,
             double *y0, double *x0, double *tolt, double *tolq, double *toll, int *ipar, double *fwork, int *iflag,
             int *inarr, double *rearr);

static void getf(int *m, double *y, double *out, int *inarr, double *rearr) { lorenz(3, 0, y, out, NULL); }
static void getdf(int *m, double *y, double *out, int *inarr, double *rearr) { lorenz_jacobian(3, 0, y, out, NULL); }

static void by_lesnls(int method) {
    int m = 3, iflag, ipar[13] = {0, 0, 1, 0, 234, 0, 0, method, 0, method < 4 ? 210 : 10};
    double t0 = 0, te = 1e4, dt, y[3] = {1, 1, 1}, x0[9], apples[3], tol[3] = {1e-8, 1e-8, 1e-8}, fwork[234] = {0};
    init_(&m, &m, ipar, &t0, &te, fwork, &iflag);
    lesnls_(getf, getdf, &m, &m, apples, &t0, &te, &dt, y, x0, tol, tol, tol, ipar, fwork, &iflag, NULL, NULL);
    if (iflag) exit(iflag);
}

static void race_lesnls(void) {
    puts("\n| LESNLS method | time / baseline |\n|--:|--:|");
    for (int method = 0; method <= 4; method += 4) {
        double baseline = 1e9, ours = 1e9, found[3];
        for (int round = 0; round < 3; round++) {
            KEEP_BEST(baseline, benettin_3_3(lorenz, lorenz_jacobian, start_state(), 1e4, 1e-8, found));
            KEEP_BEST(ours, by_lesnls(method));
        }
        printf("| %d | %.2f |\n", method, ours / baseline);
    }
}

int main(int count, char **words) {
    const int only = count > 1 ? atoi(words[1]) : -1;
    puts("| system            |   n |  p | error | our tol | speed-up | at equal tol |\n|---|--:|--:|--:|--:|--:|--:|");
    for (int k = 0; k < COUNT(CASES); k++)
        if (only < 0 || only == k) race(&CASES[k].system, CASES[k].baseline, CASES[k].brief, CASES[k].full);
    if (only < 0 || only == COUNT(CASES)) race_lesnls();
    return 0;
}
