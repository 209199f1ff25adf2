/* Seeded families of hybrid systems, against their exact maps from event to event. */
#include "network.h"

static uint64_t seed;

static double uniform(double low, double high) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return low + (high - low) * (double)(seed >> 11) / 0x1p53;
}

static double length(const double *x, int n) {
    double sum = 0;
    for (int i = 0; i < n; i++) sum += x[i] * x[i];
    return sqrt(sum);
}

/* The largest gap between the run's first column of X and the tangent `x`, which is at most of size 1 at the start. */
static double gap_of_tangent(qrflow *s, const double *x, int n) {
    static double q[2 * MOST_NEURONS];
    double log_r[2];
    OK(qrflow_get_q(s, q, MOST_NEURONS) || qrflow_get_log_r(s, log_r));
    for (int i = 0; i < n; i++) q[i] *= exp(log_r[0]);
    return largest_gap(q, x, n) / larger(1, length(x, n));
}

static void networks_follow_their_maps(int first, int count) {
    static Network net;
    for (int number = first; number < first + count; number++) {
        /* Uncoupled, inhibitory or excitatory; and if uncoupled, apart, nearly in step or exactly so. */
        const int coupling = number % 3, start = coupling ? 0 : number / 3 % 5;
        double v[40], x[40], y[40];
        seed = 1000 + (uint64_t)number, uniform(0, 1);
        net.n = (int)uniform(2, 40), net.reach = (int)uniform(1, net.n);
        net.kick = ((double[]){0, -uniform(.1, 1), uniform(.1, .7)})[coupling] / net.reach;
        for (int i = 0; i < net.n; i++) {
            net.drive[i] = start ? 1.5 : uniform(1.1, 2), net.weight[i] = uniform(.5, 1);
            v[i] = net.v0[i] = .5 + uniform(-.5, .49) * ((double[]){1, 1e-7, 1e-11, 1e-14, 0})[start];
            x[i] = uniform(-1, 1);
        }
        context("network %d: n = %d, kick %g, start %d", number, net.n, net.kick, start);
        qrflow *s = network_handle(&net, 1);
        OK(qrflow_set_tolerance(s, 1e-10, 1e-10) || qrflow_start(s, 0, net.v0, x, net.n) || qrflow_advance(s, 10) || qrflow_get_state(s, y));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), exact_network(&net, v, x, 10));
        AT_MOST(largest_gap(y, v, net.n), 1e-7);
        AT_MOST(gap_of_tangent(s, x, net.n), 1e-6);
        OK(qrflow_set_tolerance(s, 1e-8, 1e-8) || qrflow_find_spectrum(s, net.v0, 5, 30));
        qrflow_free(s);
    }
}

/* x'' = -x + force cos(wt) + friction, on a belt of speed 1. The mode is the sign of the slip 1 - x', and 0 while the mass sticks. */
typedef struct { double force, w, sticking, sliding; } Belt;

static double pull(const Belt *belt, double t, double x) { return belt->force * cos(belt->w * t) - x; }

FIELD(belt_field) { return d[0] = y[1], d[1] = y[2] == 0 ? 0 : pull(user, t, y[0]) + y[2] * ((Belt *)user)->sliding, 0; }
SURFACES(belt_switch) { return *g = y[2] == 0 ? ((Belt *)user)->sticking - fabs(pull(user, t, y[0])) : y[2] * (1 - y[1]), 0; }
RESET(belt_reset) {
    const double load = pull(user, t, y[0]);
    after[1] = 1, after[2] = y[2] != 0 && fabs(load) < ((Belt *)user)->sticking ? 0 : -sign(load);
    return 0;
}

/* The exact solution within one mode. */
static void belt_flight(const Belt *belt, const double *from, double t0, double t, double *y) {
    const double a = belt->force / (1 - belt->w * belt->w), w = belt->w, rest = from[2] * belt->sliding;
    const double c = from[0] - rest - a * cos(w * t0), d = from[1] + a * w * sin(w * t0);
    y[0] = from[2] == 0 ? from[0] + (t - t0) : rest + a * cos(w * t) + c * cos(t - t0) + d * sin(t - t0);
    y[1] = from[2] == 0 ? 1 : -a * w * sin(w * t) - c * sin(t - t0) + d * cos(t - t0);
    y[2] = from[2];
}

/* Takes y to the time `end` by bisection for each event, and returns their number. */
static int exact_belt(Belt *belt, double *y, double end) {
    int events = 0;
    for (double t0 = 0, t = 0, now[3], g; ; ) {
        double before = t;
        t = smaller(t + 1e-3, end), belt_flight(belt, y, t0, t, now), belt_switch(3, 1, t, now, &g, belt);
        if (g < 0) {
            for (int k = 0; k < 50; k++) {
                const double middle = (before + t) / 2;
                belt_flight(belt, y, t0, middle, now), belt_switch(3, 1, middle, now, &g, belt);
                *(g < 0 ? &t : &before) = middle;
            }
            belt_flight(belt, y, t0, t, now), memcpy(y, now, sizeof now), belt_reset(3, 0, t, now, y, belt);
            t0 = t, events++;
        } else if (t == end) return memcpy(y, now, sizeof now), events;
    }
}

static void friction_follows_its_maps(int first, int count) {
    for (int number = first; number < first + count; number++) {
        seed = 2000 + (uint64_t)number, uniform(0, 1);
        Belt belt = {uniform(.2, 2), uniform(.3, .8), uniform(.5, 3), 0};
        /* With equal frictions, slip resumes tangentially. */
        belt.sliding = belt.sticking * (number % 2 ? 1 : uniform(.4, .9));
        const double y0[] = {uniform(-2, 2), uniform(-1, .9), 1}, x0[] = {.6, .8, 0}, h = 1e-6;
        double y[3], exact[3][3], x[2];
        int events = 0;
        for (int k = 0; k < 3; k++) {
            for (int i = 0; i < 3; i++) exact[k][i] = y0[i] + (k == 2 ? 0 : k ? h : -h) * x0[i];
            events = exact_belt(&belt, exact[k], 40);
        }
        for (int i = 0; i < 2; i++) x[i] = (exact[1][i] - exact[0][i]) / (2 * h);
        context("belt %d", number);
        qrflow *s;
        OK(qrflow_new(3, 1, &belt, &s) || qrflow_set_field(s, belt_field) || qrflow_set_modes(s, 1) || qrflow_set_tolerance(s, 1e-10, 1e-10));
        OK(qrflow_set_events(s, 1, belt_switch, (int[]){-1}, belt_reset) || qrflow_start(s, 0, y0, x0, 3) || qrflow_advance(s, 40) || qrflow_get_state(s, y));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), events);
        AT_MOST(largest_gap(y, exact[2], 3), 1e-7);
        AT_MOST(gap_of_tangent(s, x, 2), 1e-6);
        OK(qrflow_set_tolerance(s, 1e-8, 1e-8) || qrflow_find_spectrum(s, y0, 20, 200));
        qrflow_free(s);
    }
}

/* A ball on a table at the height a sin t, under unit gravity. Its mode is 1 while it rides. */
typedef struct { double a, restitution, slowest; int has_ridden; } Table;

FIELD(ball_field) { return d[0] = y[1], d[1] = y[2] == 1 ? -((Table *)user)->a * sin(t) : -1, 0; }
SURFACES(ball_switch) { return *g = y[2] == 1 ? 1 - ((Table *)user)->a * sin(t) : y[0] - ((Table *)user)->a * sin(t), 0; }
RESET(ball_reset) {
    const Table *table = user;
    const double rebound = y[2] == 1 ? 0 : table->restitution * (table->a * cos(t) - y[1]);
    after[2] = y[2] == 0 && rebound < table->slowest && table->a * sin(t) < 1;
    after[0] = table->a * sin(t), after[1] = table->a * cos(t) + (after[2] == 1 ? 0 : rebound);
    return 0;
}

/* Takes y to the time `end`, and returns the events. The search for each starts with steps that are shorter than any bounce. */
static int exact_ball(Table *table, double *y, double end) {
    int events = 0;
    for (double t0 = 0, t = 0, before = 0, beyond = INFINITY, g; ; ) {
        t = beyond < INFINITY ? (before + beyond) / 2 : smaller(end, t + smaller(1e-3, .2 * (t - t0) + .1 * table->slowest));
        const double s = t - t0, now[] = {y[2] ? table->a * sin(t) : y[0] + y[1] * s - s * s / 2, y[2] ? table->a * cos(t) : y[1] - s, y[2]};
        ball_switch(3, 1, t, now, &g, table);
        if (t == before || t == beyond) {
            memcpy(y, now, sizeof now), ball_reset(3, 0, t, now, y, table);
            before = t0 = t, beyond = INFINITY, events++, table->has_ridden |= y[2] == 1;
        } else if (g < (beyond < INFINITY ? 0 : -1e-13)) beyond = t;
        else if (t == end) return memcpy(y, now, sizeof now), events;
        else before = t;
    }
}

static void a_ball_chatters_and_rides(int first, int count) {
    for (int number = first; number < first + count; number++) {
        seed = 3000 + (uint64_t)number, uniform(0, 1);
        Table table = {uniform(.8, 1.4), uniform(.05, .6), pow(10, -uniform(2, 5)), 0};
        const double y0[] = {uniform(.1, 2), 0, 0};
        double y[3], exact[] = {y0[0], 0, 0}, exponents[2];
        context("ball %d: %g, %g, %g", number, table.a, table.restitution, table.slowest);
        qrflow *s;
        OK(qrflow_new(3, 2, &table, &s) || qrflow_set_field(s, ball_field) || qrflow_set_modes(s, 1));
        OK(qrflow_set_events(s, 1, ball_switch, (int[]){-1}, ball_reset) || qrflow_find_spectrum(s, y0, 0, 100));
        OK(qrflow_get_state(s, y) || qrflow_get_exponents(s, exponents, NULL));
        EQUAL(statistic(s, QRFLOW_CROSSINGS), exact_ball(&table, exact, 100));
        AT_MOST(largest_gap(y, exact, 3), 1e-5);
        /* A ball that rides has forgotten where it came from. */
        EQUAL(exponents[0] == -INFINITY && exponents[1] == -INFINITY, table.has_ridden);
        qrflow_free(s);
    }
}

/* The arguments are the first seed and their number. */
int main(int argc, char **argv) {
    const int first = argc > 2 ? atoi(argv[1]) : 0, count = argc > 2 ? atoi(argv[2]) : is_brief() ? 3 : 45;
    networks_follow_their_maps(first, count);
    friction_follows_its_maps(first, count);
    a_ball_chatters_and_rides(first, count);
    return finish();
}
