/* What qrflow_set_smooth saves in a one-call run: its time and its calls, over those without the promise. */
#include "systems.h"

static int henon(int n, double t, const double *y, double *next, void *user) {
    next[0] = 1 - 1.4 * y[0] * y[0] + y[1], next[1] = .3 * y[0];
    return 0;
}

static void race(System system, double duration) {
    double seconds[2] = {1e9, 1e9}, calls[2];
    const int is_map = system.field == henon;
    for (int round = 0; round < 20; round++) {
        const int smooth = round % 2;
        qrflow *s;
        int64_t of_field, of_matrix;
        require(qrflow_new(system.n, system.p, NULL, &s) || qrflow_set_smooth(s, smooth));
        require(is_map ? qrflow_set_map(s, henon, 1) : qrflow_set_field(s, system.field));
        if (system.matrix) require(qrflow_set_matrix(s, system.matrix));
        KEEP_BEST(seconds[smooth], require(qrflow_find_spectrum(s, is_map ? (double[]){.1, .1} : start_state(), 0, duration)));
        require(qrflow_get_statistic(s, QRFLOW_FIELD_CALLS, &of_field) || qrflow_get_statistic(s, QRFLOW_MATRIX_CALLS, &of_matrix));
        calls[smooth] = (double)(of_field + of_matrix);
        qrflow_free(s);
    }
    printf("| %s | %d | %d | %s | %g | %.2f | %.2f |\n", system.name, system.n, system.p, system.matrix ? "given" : "none", duration,
           seconds[1] / seconds[0], calls[1] / calls[0]);
}

int main(void) {
    puts("| System | n | p | Jacobian | Duration | Time | Calls |\n|---|--:|--:|---|--:|--:|--:|");
    for (double duration = 10; duration < 2e4; duration *= 1000) race((System){"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, duration);
    race((System){"Lorenz-96", 40, 1, lorenz96, NULL}, 20);
    race((System){"Hénon's map", 2, 2, henon, NULL}, 1e6);
    return 0;
}
