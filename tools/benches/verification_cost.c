/* What verification adds to a run, as a share of the run's own time and calls. An argument picks one of the larger models. */
#include "systems.h"
#include "../../c-tests/dear_models.h"

static int van_der_pol(int n, double t, const double *y, double *d, void *user) {
    d[0] = y[1], d[1] = 3 * (1 - y[0] * y[0]) * y[1] - y[0];
    return 0;
}

static void race(System system, double duration) {
    double seconds[2] = {1e9, 1e9};
    for (int round = 0; round < 20; round++) {
        qrflow *s = started(&system, QRFLOW_AUTO, QRFLOW_AUTO, 1e-8, NULL);
        require(qrflow_set_verification(s, round % 2));
        KEEP_BEST(seconds[round % 2], require(qrflow_find_spectrum(s, start_state(), 100, duration)));
        qrflow_free(s);
    }
    printf("%s, n = %d, p = %d, %s Jacobian, to %g: %.3f\n", system.name, system.n, system.p, system.matrix ? "a" : "no", duration,
           seconds[1] / seconds[0]);
}

/* The shares are those of a one-call run, and of qrflow_verify after qrflow_advance. */
static void race_dear(Dear m) {
    double *y, seconds[3] = {1e9, 1e9, 1e9}, calls[3];
    qrflow *s = dear_handle(&m, &y);
    int64_t steps;
    int status = 0;
    for (double from = now(); now() - from < 3;)
        for (int way = 0; way < 3; way++) {
            m.field_calls = m.product_columns = 0;
            if (way == 0) KEEP_BEST(seconds[0], require(qrflow_start(s, 0, y, NULL, 0) || qrflow_advance(s, m.duration)));
            if (way == 0) require(qrflow_get_statistic(s, QRFLOW_STEPS, &steps));
            if (way == 1) KEEP_BEST(seconds[1], status = qrflow_verify(s, NULL));
            if (way == 2 && !status) KEEP_BEST(seconds[2], require(qrflow_find_spectrum(s, y, 0, m.duration)));
            calls[way] = (double)(m.field_calls + m.product_columns);
        }
    printf("| %s | %d | %d | %s | %ld | ", m.name, m.n, m.p, m.apply ? "products" : "none", (long)steps);
    if (status) printf("starts again | ");
    else printf("%.2f; %.2f | ", seconds[2] / seconds[0] - 1, calls[2] / calls[0] - 1);
    printf("%.2f; %.2f |\n", seconds[1] / seconds[0], calls[1] / calls[0]);
    qrflow_free(s), free(y);
}

int main(int count, char **words) {
    if (count > 1) return race_dear(DEAR_MODELS[atoi(words[1])]), 0;
    race((System){"Lorenz-63", 3, 3, lorenz, lorenz_jacobian}, 3e4);
    race((System){"Lorenz-63", 3, 1, lorenz, NULL}, 3e4);
    race((System){"van der Pol", 2, 2, van_der_pol, NULL}, 5e4);
    race((System){"Lorenz-96", 40, 40, lorenz96, lorenz96_jacobian}, 1e3);
    puts("\n| Model | n | p | Jacobian | Steps | One call: time; calls | `qrflow_verify`: time; calls |\n|---|--:|--:|---|--:|--:|--:|");
    for (int k = 0; k < COUNT(DEAR_MODELS); k++) race_dear(DEAR_MODELS[k]);
    return 0;
}
