/* AUTO against the sensible fixed choices, on stiff rods, plates and networks at default settings.
   An argument picks one case by its number, and shows each contestant too. */
#include "timing.h"
#include "../../c-tests/media.h"

static const Medium CASES[] = {
    {GRID, 50, 1, HEAT, WITH_MATRIX, 3, 1, 5},
    {GRID, 60, 1, ALLEN_CAHN, WITH_PRODUCTS, 1, .02, 200},
    {GRID, 100, 1, BRUSSELATOR, WITH_NO_JACOBIAN, 3, .02, 50},
    {GRID, 298, 1, FITZHUGH_NAGUMO, WITH_NO_JACOBIAN, 2, .01, 20},
    {GRID, 150, 1, BRUSSELATOR, WITH_MATRIX, 5, .02, 5},
    {GRID, 400, 1, HEAT, WITH_PRODUCTS, 10, .1, 1},
    {GRID, 1000, 1, BRUSSELATOR, WITH_PRODUCTS, 4, .02, 5},
    {GRID, 20000, 1, HEAT, WITH_PRODUCTS, 1, 1, .3},
    {GRID, 20, 30, HEAT, WITH_PRODUCTS, 3, 1, 2},
    {GRID, 10, 10, HEAT, WITH_MATRIX, 10, 1, 3},
    {GRID, 12, 12, BRUSSELATOR, WITH_NO_JACOBIAN, 3, .05, 50},
    {GRID, 40, 40, ALLEN_CAHN, WITH_NO_JACOBIAN, 2, .1, 5},
    {GRID, 60, 60, HEAT, WITH_PRODUCTS, 1, 1, 1},
    {GRID, 140, 140, ALLEN_CAHN, WITH_PRODUCTS, 1, .01, 1},
    {NETWORK, 100, 1, ALLEN_CAHN, WITH_MATRIX, 1, 1000, 20},
    {NETWORK, 250, 2, FITZHUGH_NAGUMO, WITH_NO_JACOBIAN, 2, 100, 10},
    {NETWORK, 500, 1, HEAT, WITH_PRODUCTS, 5, 300, 3},
    {NETWORK, 1000, 1, ALLEN_CAHN, WITH_PRODUCTS, 1, 3000, 2},
    {NETWORK, 3000, 2, ALLEN_CAHN, WITH_NO_JACOBIAN, 1, 100, 2},
    {NETWORK, 20000, 1, HEAT, WITH_PRODUCTS, 2, 100, .3},
    {CROWD, 50, 1, HEAT, WITH_MATRIX, 3, 1e5, 2},
    {CROWD, 30, 1, BRUSSELATOR, WITH_NO_JACOBIAN, 2, 1e4, 20},
    {CROWD, 100, 1, ALLEN_CAHN, WITH_PRODUCTS, 1, 2000, 20},
    {CROWD, 200, 1, ALLEN_CAHN, WITH_MATRIX, 4, 300, 2}};

static const struct { const char *name; int method, pair; } CHOICES[] = {
    {"AUTO", QRFLOW_AUTO, QRFLOW_AUTO},       {"sparse Radau", QRFLOW_AUTO, QRFLOW_SPARSE_RADAU},
    {"projected, RK38", QRFLOW_PROJECTED, QRFLOW_RK38}, {"discrete, DOP853", QRFLOW_DISCRETE, QRFLOW_DOP853},
    {"w, RK38", QRFLOW_W, QRFLOW_RK38},       {"w, DP5", QRFLOW_W, QRFLOW_DP5},
    {"Radau", QRFLOW_AUTO, QRFLOW_RADAU}};

/* One step of these would take longer than the whole race. */
static int is_hopeless(const Body *b, int pair) {
    return pair == QRFLOW_RADAU ? b->n > 100 : pair == QRFLOW_SPARSE_RADAU && b->is.shape == NETWORK && b->n > 2000;
}

static double processor_time(void) {
    struct timespec t;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static double count_of(const qrflow *s, int which) {
    int64_t value;
    return require(qrflow_get_statistic(s, which, &value)), (double)value;
}

/* A run that has taken longer than `most` seconds is given up, and takes infinitely long. */
static double seconds_of(Body *b, int choice, double most, int is_shown) {
    const double from = processor_time();
    qrflow *s = medium_handle(b, CHOICES[choice].method, CHOICES[choice].pair);
    int status;
    require(qrflow_set_step_limit(s, b->n > 100 ? 10 : 100));
    while ((status = qrflow_advance(s, b->is.tend)) == QRFLOW_TOO_MUCH_WORK && processor_time() - from < most) continue;
    const double seconds = processor_time() - from;
    if (is_shown)
        fprintf(stderr, "%-17s %7.3f s to t = %-8.3g %7.0f steps, %5.0f implicit, %3.0f switches, %8.0f calls\n", CHOICES[choice].name, seconds,
                qrflow_time(s), count_of(s, QRFLOW_STEPS), count_of(s, QRFLOW_RADAU_STEPS), count_of(s, QRFLOW_SWITCHES), b->calls);
    qrflow_free(s);
    return status ? INFINITY : seconds;
}

int main(int count, char **words) {
    static const char *const reactions[] = {"heat", "Allen-Cahn", "Brusselator", "FitzHugh-Nagumo"}, *const givens[] = {"products", "matrix", "none"};
    /* Any run is given up after this many seconds. */
    const double longest = 10;
    puts("| Case | Problem | n | p | Jacobian | Fastest fixed choice | Its time, s | `AUTO` over that |\n|--:|---|--:|--:|---|---|--:|--:|");
    for (int k = 0; k < COUNT(CASES); k++) {
        if (count > 1 && atoi(words[1]) != k) continue;
        Body b = body_of(CASES[k]);
        double times[COUNT(CHOICES)], ours = INFINITY, best = INFINITY;
        int winner = 0;
        /* The second round is for AUTO and the choices that came near the best. */
        for (int round = 0; round < 2; round++) {
            ours = smaller(ours, seconds_of(&b, 0, longest, count > 1 && !round));
            for (int choice = 1; choice < COUNT(CHOICES); choice++) {
                if (is_hopeless(&b, CHOICES[choice].pair) || (round && times[choice] > 1.2 * best)) continue;
                times[choice] = seconds_of(&b, choice, smaller(longest, 2 * smaller(best, ours)), count > 1 && !round);
                if (times[choice] < best) best = times[choice], winner = choice;
            }
        }
        printf("| %d | %s, %s | %d | %d | %s | ", k, reactions[b.is.reaction],
               b.is.shape == CROWD ? "all to all" : b.is.shape == NETWORK ? "network" : b.is.height > 1 ? "plate" : "rod", b.n, b.is.p, givens[b.is.given]);
        if (winner) printf("%s | %.2f | %.1f |\n", CHOICES[winner].name, best, ours / best);
        else puts("none | | under 0.5 |");
        fflush(stdout), free_body(&b);
    }
    return 0;
}
