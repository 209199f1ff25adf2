/* AUTO against every fixed choice, over long runs at tolerance 1e-8. An argument picks one case by its number. */
#include "systems.h"
#include "../../c-tests/stiff.h"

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

typedef struct { double seconds, calls, shares[3]; } Cost;

/* A run that has taken longer than `most` seconds is given up, and costs infinitely much. */
static Cost cost_of(int k, int method, int pair, double most) {
    const double from = now();
    qrflow *s = started(&CASES[k].system, method, pair, 1e-8, CASES[k].a ? (void *)&CASES[k].a : CASES[k].mu ? &CASES[k].mu : NULL);
    int status;
    require(qrflow_set_step_limit(s, 3000));
    while ((status = qrflow_advance(s, CASES[k].tend)) == QRFLOW_TOO_MUCH_WORK && now() - from < most) continue;
    Cost cost = {now() - from, (double)(count_of(s, QRFLOW_FIELD_CALLS) + count_of(s, QRFLOW_MATRIX_CALLS)), {0}};
    for (int i = 0; i < 3; i++) cost.shares[i] = 100. * count_of(s, QRFLOW_DISCRETE_STEPS + i) / count_of(s, QRFLOW_STEPS);
    if (status) cost.seconds = cost.calls = INFINITY;
    qrflow_free(s);
    return cost;
}

int main(int count, char **words) {
    /* Choices 4 to 31 are the methods with the explicit pairs, and the last two are implicit. */
    static const char *const methods[] = {"", "θ", "(cos, sin)", "u", "v", "w", "projected", "discrete", ""};
    static const char *const pairs[] = {", RK38", ", DP5", ", RKF45", ", DOP853", "Radau", "sparse Radau"};
    puts("| Problem | Fastest fixed choice | Time | Calls | Steps of `AUTO`, in %: discrete, chart, Radau |\n|---|---|--:|--:|---|");
    for (int k = 0; k < COUNT(CASES); k++) {
        Cost ours = {INFINITY, 0, {0}}, best = {INFINITY, INFINITY, {0}};
        int winner = 0;
        if (count > 1 && atoi(words[1]) != k) continue;
        for (int round = 0; round < 5; round++) {
            const Cost own = cost_of(k, QRFLOW_AUTO, QRFLOW_AUTO, 10);
            if (own.seconds < ours.seconds) ours = own;
            for (int choice = 4; choice <= 33; choice++) {
                const int pair = choice < 32 ? 1 + choice % 4 : choice == 32 ? QRFLOW_RADAU : QRFLOW_SPARSE_RADAU;
                const Cost fixed = cost_of(k, choice / 4 % 8, pair, (round ? 1.5 : 10) * ours.seconds);
                if (fixed.seconds < best.seconds) best.seconds = fixed.seconds, winner = choice;
                best.calls = smaller(best.calls, fixed.calls);
            }
        }
        printf("| %s | %s%s | %.1f | %.1f | %.0f, %.0f, %.0f |\n", CASES[k].system.name, methods[winner / 4], pairs[winner < 32 ? winner % 4 : winner - 28],
               ours.seconds / best.seconds, ours.calls / best.calls, ours.shares[0], ours.shares[1], ours.shares[2]);
    }
    return 0;
}
