/* What declared events cost: Lorenz-63 with a section and with a reset, over its plain run; and the calls for a spike in networks. */
#include "timing.h"

#include "../../c-tests/network.h"

static long calls_of_g;

SURFACES(section) { return *g = y[2] - 27, calls_of_g++, 0; }
/* The equations have this symmetry, so the orbit is as costly as before. */
RESET(mirror) { return after[0] = -y[0], after[1] = -y[1], 0; }

static void race(int jacobian, int direction) {
    double seconds[3] = {1e9, 1e9, 1e9}, calls[3], of_g[3];
    for (int round = 0; round < 30; round++) {
        const int kind = round % 3;
        qrflow *s = lorenz_handle(3, jacobian, NULL);
        calls_of_g = 0;
        require(qrflow_set_events(s, kind > 0, section, &direction, kind == 2 ? mirror : NULL) || qrflow_start(s, 0, LORENZ_START, NULL, 0));
        KEEP_BEST(seconds[kind], require(qrflow_advance(s, 1000)));
        calls[kind] = (double)all_calls(s), of_g[kind] = (double)calls_of_g / (double)statistic(s, QRFLOW_CROSSINGS);
        qrflow_free(s);
    }
    for (int kind = 1; kind < 3; kind++)
        printf("| %s | %s | %s | %.2f | %.2f | %.0f |\n", kind == 1 ? "section" : "reset", direction ? "falling" : "either",
               jacobian == BY_MATRIX ? "given" : "none", seconds[kind] / seconds[0], calls[kind] / calls[0], of_g[kind]);
}

static void count(int n, const char *name, double kick, int is_in_step) {
    static Network net;
    net = (Network){.n = n, .reach = 10, .kick = kick};
    for (int i = 0; i < n; i++) net.drive[i] = 1.5, net.weight[i] = 1, net.v0[i] = is_in_step ? .5 : fmod(.618034 * i, 1);
    qrflow *s = network_handle(&net, 2);
    require(qrflow_start(s, 0, net.v0, NULL, 0) || qrflow_advance(s, 5));
    const double spikes = (double)statistic(s, QRFLOW_CROSSINGS);
    printf("| %s | %d | %.0f | %.0f | %.0f |\n", name, n, net.calls_of_g / spikes, net.calls_of_reset / spikes, net.calls_of_f / spikes);
    qrflow_free(s);
}

int main(void) {
    puts("| Event | Direction | Jacobian | Time | Calls of f and J | Calls of g a crossing |\n|---|---|---|--:|--:|--:|");
    for (int number = 0; number < 4; number++) race(number % 2 ? BY_DIFFERENCES : BY_MATRIX, number / 2 - 1);
    puts("\n| Network | Neurons | g | Reset | f |\n|---|--:|--:|--:|--:|");
    for (int n = 100; n <= 1000; n *= 10) count(n, "inhibitory, apart", -.01, 0), count(n, "uncoupled, in step", 0, 1), count(n, "excitatory, in step", .01, 1);
    return checks_failed;
}
