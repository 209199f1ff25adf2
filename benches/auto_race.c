/* AUTO against every fixed choice, over long runs at tolerance 1e-8. An argument picks one case by its number. */
#include "systems.h"
#include "../c-tests/stiff.h"

static int linear(int n, double t, const double *y, double *a, void *user) { return (*(Coefficients **)user)(t, a), 0; }

static struct { System system; Coefficients *a; double mu, tend; } CASES[] = {
    {{"Example 1", 2, 2, NULL, linear}, example_1, 0, 300},
    {{"Example 2", 2, 2, NULL, linear}, example_2, 0, 3000},
    {{"Example 3", 4, 4, NULL, linear}, example_3, 0, 10},
    {{"Example 4", 4, 4, NULL, linear}, example_4, 0, 1000},
    {{"Example 5", 4, 4, NULL, linear}, example_5, 0, 5000},
    {{"Example 6, p = 8", 25, 8, NULL, linear}, frank, 0, 100},
    {{"Mathieu", 2, 2, NULL, mathieu}, NULL, 0, 5000},
    {{"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, NULL, 0, 1000},
    {{"Rossler", 3, 3, rossler, rossler_jacobian}, NULL, 0, 5000},
    {{"Lorenz-96, n = p = 20", 20, 20, lorenz96, lorenz96_jacobian}, NULL, 0, 50},
    {{"van der Pol, 10", 2, 2, van_der_pol, van_der_pol_jacobian}, NULL, 10, 2000},
    {{"van der Pol, 100", 2, 2, van_der_pol, van_der_pol_jacobian}, NULL, 100, 3000},
    {{"van der Pol, 1000", 2, 2, van_der_pol, van_der_pol_jacobian}, NULL, 1000, 3e4},
    {{"Oregonator", 3, 3, oregonator, oregonator_jacobian}, NULL, 0, 5000},
    {{"Oregonator, p = 1", 3, 1, oregonator, oregonator_jacobian}, NULL, 0, 5000},
    {{"turning triangle", 4, 4, NULL, turning_triangle}, NULL, 0, 300}};

static int64_t count_of(const qrflow *s, int which) {
    int64_t value;
    return require(qrflow_get_statistic(s, which, &value)), value;
}

/* A run that has taken longer than `most` is given up. */
static double seconds(int k, int method, int pair, double most, double *shares) {
    const double from = now();
    qrflow *s = started(&CASES[k].system, method, pair, 1e-8, CASES[k].a ? (void *)&CASES[k].a : CASES[k].mu ? &CASES[k].mu : NULL);
    int status;
    require(qrflow_set_step_limit(s, 3000));
    while ((status = qrflow_advance(s, CASES[k].tend)) == QRFLOW_TOO_MUCH_WORK && now() - from < most) continue;
    const double taken = status ? INFINITY : now() - from;
    for (int i = 0; shares && i < 3; i++) shares[i] = 100. * count_of(s, QRFLOW_DISCRETE_STEPS + i) / count_of(s, QRFLOW_STEPS);
    qrflow_free(s);
    return taken;
}

int main(int count, char **words) {
    static const char *const methods[] = {"", "θ", "(cos, sin)", "u", "v", "w", "projected", "discrete", "Radau"};
    static const char *const pairs[] = {"", ", RK38", ", DP5", ", RKF45", ", DOP853", ""};
    puts("| Problem | Fastest fixed choice | `AUTO` over that | Its steps, in %: discrete, chart, Radau |\n|---|---|--:|---|");
    for (int k = 0; k < COUNT(CASES); k++) {
        double shares[3], ours = INFINITY, best = INFINITY;
        int winner = 0;
        if (count > 1 && atoi(words[1]) != k) continue;
        for (int round = 0; round < 5; round++) {
            ours = smaller(ours, seconds(k, QRFLOW_AUTO, QRFLOW_AUTO, 10, shares));
            for (int choice = 4; choice <= 32; choice++) {
                const double taken = seconds(k, choice / 4 % 8, choice < 32 ? 1 + choice % 4 : QRFLOW_RADAU, choice < 32 ? 1.5 * ours : 4 * ours, NULL);
                if (taken < best) best = taken, winner = choice;
            }
        }
        printf("| %s | %s%s | %.2f | %.0f, %.0f, %.0f |\n", CASES[k].system.name, methods[winner / 4], pairs[winner < 32 ? 1 + winner % 4 : 5],
               ours / best, shares[0], shares[1], shares[2]);
    }
    return 0;
}
