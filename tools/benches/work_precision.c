/* Time against error for every method and pair, as CSV. The error is the largest in Q and in the
   exponents, the latter relative to 1 + their size. */
#include "systems.h"
#include "../../c-tests/stiff.h"

static int linear(int n, double t, const double *y, double *a, void *user) { return (*(Coefficients **)user)(t, a), 0; }

typedef struct {
    System system;
    Coefficients *a;
    double t0, tend, q[MAX_COLUMNS * MAX_COLUMNS], log_r[MAX_COLUMNS];
} Problem;

static int solve(Problem *problem, int method, int pair, double tol, double *q, double *log_r) {
    const System *system = &problem->system;
    qrflow *s = started(system, method, pair, tol, problem->a ? &problem->a : NULL);
    identity(q, system->n, system->p);
    if (problem->t0 != 0) require(qrflow_start(s, problem->t0, NULL, q, system->n));
    require(qrflow_set_step_limit(s, 200000));
    const int status = qrflow_advance(s, problem->tend);
    require(qrflow_get_q(s, q, system->n));
    require(qrflow_get_log_r(s, log_r));
    qrflow_free(s);
    return status;
}

static void measure(Problem *problem) {
    static const char *const methods[] = {"auto", "theta", "cos-sin", "u", "v", "w", "projected", "discrete", "radau"};
    static const char *const pairs[] = {"auto", "RK38", "DP5", "RKF45", "DOP853", "Radau"};
    static double q[MAX_COLUMNS * MAX_COLUMNS], log_r[MAX_COLUMNS];
    const System *system = &problem->system;
    const double span = problem->tend - problem->t0;
    for (int method = 0; method <= 8; method++)
        for (int pair = method == 8 ? QRFLOW_RADAU : method > 0; pair <= (method == 0 ? 0 : method < 8 ? 4 : QRFLOW_RADAU); pair++)
            for (int digits = 3; digits <= (pair == QRFLOW_RK38 ? 9 : 12); digits++) {
                double seconds = 1e9;
                int status = 0, rounds = 0;
                for (const double from = now(); rounds < 1 || now() - from < .002; rounds++)
                    KEEP_BEST(seconds, status = solve(problem, method % 8, pair, pow(10, -digits), q, log_r));
                double error = largest_gap(q, problem->q, system->n * system->p);
                for (int j = 0; j < system->p; j++)
                    error = larger(error, fabs(log_r[j] - problem->log_r[j]) / (span + fabs(problem->log_r[j])));
                if (status) break;
                printf("%s,%s,%s,1e-%d,%.3e,%.3e\n", system->name, methods[method], pairs[pair], digits, checked(error), seconds);
            }
}

int main(void) {
    static Problem problems[] = {
        {{"Example 1", 2, 2, NULL, linear}, example_1, 0, 10, {0}, {1000, -1000}},
        {{"Example 2", 2, 2, NULL, linear}, example_2, 0, 10, {0}, {0}},
        {{"Example 3", 4, 4, NULL, linear}, example_3, -1, 1, {0}, {0}},
        {{"Example 4", 4, 4, NULL, linear}, example_4, 0, 100, {0}, {0}},
        {{"Example 5", 4, 4, NULL, linear}, example_5, 0, 100, {0}, {0}},
        {{"Example 6 (p = 8)", 25, 8, NULL, linear}, frank, 0, 1, {0}, {0}},
        {{"Mathieu", 2, 2, NULL, mathieu}, NULL, 0, 100, {0}, {0}},
        {{"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, NULL, 0, 10, {0}, {0}},
        {{"Lorenz-96 20/20", 20, 20, lorenz96, lorenz96_jacobian}, NULL, 0, 2, {0}, {0}},
        {{"stiff: a turning triangle", 4, 4, NULL, turning_triangle}, NULL, 0, .02, {0}, {0}},
        {{"stiff: Oregonator", 3, 3, oregonator, oregonator_jacobian}, NULL, 0, 6, {0}, {0}}};
    rotation(1000, problems[0].q);
    rotation(example_2_angle(10), problems[1].q);
    memcpy(problems[2].q, EXAMPLE_3_Q, sizeof EXAMPLE_3_Q), memcpy(problems[2].log_r, EXAMPLE_3_LOG_R, sizeof EXAMPLE_3_LOG_R);
    example_4_q(100, problems[3].q), example_4_log_r(100, problems[3].log_r);
    identity(problems[4].q, 4, 4), memcpy(problems[4].log_r, (double[]){1 - sqrt(101), -1000, sin(100), 100}, 4 * sizeof(double));
    /* The others have no closed form, and are measured against a run at the tightest tolerance. */
    for (int k = 5; k < COUNT(problems); k++)
        require(solve(&problems[k], QRFLOW_PROJECTED, k < 9 ? QRFLOW_DOP853 : QRFLOW_RADAU, k < 9 ? 1e-14 : 1e-13, problems[k].q, problems[k].log_r));
    puts("problem,method,pair,tolerance,error,seconds");
    /* Several passes, far apart, so that a slow spell of the machine does not mark one method. */
    for (int pass = 0; pass < 3; pass++)
        for (int k = 0; k < COUNT(problems); k++) measure(&problems[k]);
    return 0;
}
