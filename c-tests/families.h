/* Random systems whose spectra are known, in their plain coordinates. */
#ifndef FAMILIES_H
#define FAMILIES_H

#include "models.h"

enum { MOST = 4 };

/* SplitMix64, so that a seed means the same on every platform. */
static inline double uniform(uint64_t *random, double low, double high) {
    uint64_t z = *random += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return low + (high - low) * ldexp((double)((z ^ z >> 31) >> 11), -53);
}
static inline double decades(uint64_t *random, double low, double high) { return pow(10, uniform(random, low, high)); }
static inline int one_of(uint64_t *random, int count) { return (int)uniform(random, 0, count); }

typedef struct System System;
/* Stores the field or the map in `d`, and the entries of its Jacobian that are not zero in `a`. */
#define EQUATIONS(name) static void name(const System *s, double t, const double *x, double *d, double a[MOST][MOST])
#define LEVELS(name) static void name(const System *s, double t, const double *x, double *g)
#define FAMILY(name) static void name(System *s, uint64_t *random)

struct System {
    int n, is_map, events, direction;
    void (*equations)(const System *, double, const double *, double *, double[MOST][MOST]);
    void (*levels)(const System *, double, const double *, double *);
    void (*reset)(const System *, double *);
    double a, b, c, w, rates[MOST];
    double start[MOST], exact[MOST];
    /* The period is 0 for chaos, which gets a duration instead. */
    double period, duration;
    /* Whether the exponents are only good to their standard errors. Then the sum may still be exact. */
    int is_statistical, has_exact_sum;
};

/* A cycle of radius 1 with twist, which drives a third variable. */
EQUATIONS(hopf_equations) {
    const double lack = 1 - x[0] * x[0] - x[1] * x[1], grow = s->a * lack, turn = s->w + s->b * lack;
    const double u = s->a * x[0] - s->b * x[1], v = s->a * x[1] + s->b * x[0];
    d[0] = grow * x[0] - turn * x[1], d[1] = grow * x[1] + turn * x[0], d[2] = s->c * (x[0] * x[1] - x[2]);
    a[0][0] = grow - 2 * x[0] * u, a[0][1] = -turn - 2 * x[1] * u;
    a[1][0] = turn - 2 * x[0] * v, a[1][1] = grow - 2 * x[1] * v;
    a[2][0] = s->c * x[1], a[2][1] = s->c * x[0], a[2][2] = -s->c;
}

static void hopf_with(System *s, uint64_t *random, double radial, double driven) {
    s->n = 3, s->equations = hopf_equations, s->a = radial / 2, s->c = driven;
    s->b = uniform(random, -2, 2);
    s->w = uniform(random, 1, 3);
    s->period = 2 * PI / s->w, s->exact[1] = -radial, s->exact[2] = -driven;
}

FAMILY(hopf) {
    const double radial = uniform(random, 1, 3);
    hopf_with(s, random, radial, radial + uniform(random, 1, 3));
}

FAMILY(stiff_hopf) {
    const double slow = uniform(random, 1, 3), fast = decades(random, 3, 6);
    if (one_of(random, 2)) hopf_with(s, random, slow, fast);
    else hopf_with(s, random, fast, slow);
}

/* The Jacobian is triangular, so the exponents are the means of its diagonal. */
EQUATIONS(cascade_equations) {
    const double drive = cos(s->w * t);
    for (int i = 0; i < s->n; i++) {
        d[i] = s->rates[i] * ((i ? s->b * sin(x[i - 1]) : 0) + drive - (1 + s->a * drive) * x[i]);
        a[i][i] = -s->rates[i] * (1 + s->a * drive);
        if (i) a[i][i - 1] = s->rates[i] * s->b * cos(x[i - 1]);
    }
}

static void cascade_with(System *s, uint64_t *random, double fast) {
    s->n = 2 + one_of(random, 3), s->equations = cascade_equations;
    s->a = uniform(random, 0, 0.5);
    s->b = uniform(random, 0.5, 1.5);
    s->w = uniform(random, 1, 3);
    s->period = 2 * PI / s->w;
    const int first = one_of(random, s->n);
    double rate = 0;
    for (int i = 0; i < s->n; i++) {
        rate += uniform(random, 1, 2) + (i == s->n - 1 ? fast : 0);
        s->rates[(first + i) % s->n] = rate, s->exact[i] = -rate;
    }
}

FAMILY(cascade) { cascade_with(s, random, 0); }
FAMILY(stiff_cascade) { cascade_with(s, random, decades(random, 3, 6)); }

/* The force makes sin wt the solution, so the exponent depends on the orbit being right. */
EQUATIONS(forced_equations) {
    const double goal = sin(s->w * t);
    d[0] = s->w * cos(s->w * t) - s->a * (x[0] - goal) - s->b * (x[0] * x[0] * x[0] - goal * goal * goal);
    a[0][0] = -s->a - 3 * s->b * x[0] * x[0];
}

static void forced_with(System *s, uint64_t *random, double rate) {
    s->n = 1, s->equations = forced_equations, s->a = rate;
    s->b = rate * uniform(random, 0.2, 2);
    s->w = uniform(random, 1, 3);
    s->period = 2 * PI / s->w, s->exact[0] = -s->a - 1.5 * s->b;
}

FAMILY(forced) { forced_with(s, random, uniform(random, 1, 3)); }
FAMILY(stiff_forced) { forced_with(s, random, decades(random, 3, 6)); }

/* A clock: a damped spring whose rest point flips with the velocity. Each swing shrinks an error by exp(-a pi / w). */
EQUATIONS(relay_equations) {
    const double spring = s->w * s->w + s->a * s->a;
    d[0] = x[1], d[1] = -2 * s->a * x[1] - spring * (x[0] - s->b * sign(x[1]));
    a[0][1] = 1, a[1][0] = -spring, a[1][1] = -2 * s->a;
}
LEVELS(relay_levels) { g[0] = x[1]; }

FAMILY(relay) {
    s->n = 2, s->equations = relay_equations, s->events = 1, s->levels = relay_levels;
    s->a = uniform(random, 0.7, 1.5);
    s->b = uniform(random, 0.1, 0.3);
    s->w = uniform(random, 2, 4);
    s->period = 2 * PI / s->w, s->exact[1] = -s->a;
}

/* A spring that is much harder for x > 0. Friction draws the energy to 1/2, where the mean square speed is 1/2 too. */
EQUATIONS(contact_equations) {
    const double spring = x[0] > 0 ? s->b * s->b : s->w * s->w, excess = (x[1] * x[1] + spring * x[0] * x[0] - 1) / 2;
    d[0] = x[1], d[1] = -spring * x[0] - s->a * excess * x[1];
    a[0][1] = 1, a[1][0] = -spring * (1 + s->a * x[0] * x[1]), a[1][1] = -s->a * (excess + x[1] * x[1]);
}
LEVELS(contact_levels) { g[0] = x[0]; }

FAMILY(contact) {
    s->n = 2, s->equations = contact_equations, s->events = 1, s->levels = contact_levels;
    s->a = uniform(random, 2, 3);
    s->b = decades(random, 0.5, 3);
    s->w = uniform(random, 1.5, 2.5);
    s->start[0] *= -1, s->period = PI / s->w + PI / s->b, s->exact[1] = -s->a / 2;
}

/* Integrate and fire. Each spike also scales a driven variable by b. */
EQUATIONS(neuron_equations) {
    d[0] = s->a - x[0], d[1] = x[0] - s->c * x[1];
    a[0][0] = -1, a[1][0] = 1, a[1][1] = -s->c;
}
LEVELS(neuron_levels) { g[0] = x[0] - 1; }
static void neuron_reset(const System *s, double *x) { x[0] = 0, x[1] = s->b * x[1] + 0.3; }

FAMILY(neuron) {
    s->n = 2, s->equations = neuron_equations, s->events = s->direction = 1;
    s->levels = neuron_levels, s->reset = neuron_reset;
    s->a = uniform(random, 1.1, 2);
    s->b = uniform(random, 0.3, 0.9);
    s->c = uniform(random, 1, 2);
    s->period = log(s->a / (s->a - 1)), s->exact[1] = log(s->b) / s->period - s->c;
}

/* For the share c of each period, the decay is faster by b / c. */
EQUATIONS(pulse_equations) {
    const double phase = t / s->period - floor(t / s->period), rate = s->a + (phase < s->c ? s->b / s->c : 0);
    d[0] = 1 - rate * x[0], a[0][0] = -rate;
}
LEVELS(pulse_levels) { g[0] = sin(PI * t / s->period), g[1] = sin(PI * (t / s->period - s->c)); }

FAMILY(pulse) {
    s->n = 1, s->equations = pulse_equations, s->events = 2, s->levels = pulse_levels;
    s->a = uniform(random, 0.5, 1.5);
    s->b = uniform(random, 0.3, 1);
    s->c = decades(random, -3, -0.5);
    s->period = uniform(random, 1, 3), s->exact[0] = -s->a - s->b;
}

/* Two linear branches that meet at c. The second variable is driven. */
EQUATIONS(branch_equations) {
    const int left = x[0] < s->c;
    d[0] = left ? s->a * x[0] : s->w + s->b * (x[0] - s->c), a[0][0] = left ? s->a : s->b;
    d[1] = s->rates[1] * x[1] + x[0], a[1][0] = 1, a[1][1] = s->rates[1];
}

static void branches(System *s, uint64_t *random, double corner, double left, double right, double after_corner) {
    s->n = 2, s->is_map = 1, s->equations = branch_equations, s->duration = 20000;
    s->c = corner, s->a = left, s->b = right, s->w = after_corner;
    s->rates[1] = uniform(random, 0.1, 0.5), s->exact[0] = log(left), s->exact[1] = log(s->rates[1]);
}

FAMILY(tent) {
    const double slope = uniform(random, 1.45, 1.95);
    branches(s, random, 0.5, slope, -slope, slope / 2);
}

FAMILY(sawtooth) {
    const double slope = uniform(random, 1.3, 1.9);
    branches(s, random, 0.95 / slope, slope, slope, 0.02);
}

/* The invariant density is uniform. */
FAMILY(skew_tent) {
    const double peak = uniform(random, 0.25, 0.45);
    branches(s, random, peak, 1 / peak, -1 / (1 - peak), 1);
    s->is_statistical = 1, s->exact[0] = -peak * log(peak) - (1 - peak) * log(1 - peak);
}

/* The automorphism [1 + ab, a; b, 1] of the torus, seen through the shear x + c sin 2 pi y. */
EQUATIONS(torus_equations) {
    const double u = x[0] - s->c * sin(2 * PI * x[1]), du = -2 * PI * s->c * cos(2 * PI * x[1]);
    const double v = s->b * u + x[1], dv = 2 * PI * s->c * cos(2 * PI * v), image = u + s->a * v + s->c * sin(2 * PI * v);
    d[0] = image - floor(image), d[1] = v - floor(v);
    a[1][0] = s->b, a[1][1] = s->b * du + 1;
    a[0][0] = 1 + (s->a + dv) * a[1][0], a[0][1] = du + (s->a + dv) * a[1][1];
}

FAMILY(torus) {
    s->n = 2, s->is_map = 1, s->equations = torus_equations, s->duration = 20000;
    s->a = 1 + one_of(random, 2);
    s->b = 1 + one_of(random, 2);
    s->c = uniform(random, 0.02, 0.1);
    s->exact[0] = acosh(1 + s->a * s->b / 2), s->exact[1] = -s->exact[0];
}

EQUATIONS(lorenz_equations) {
    double columns[9] = {0};
    lorenz(3, t, x, d, NULL), lorenz_jacobian(3, t, x, columns, NULL);
    for (int i = 0; i < 9; i++) a[i % 3][i / 3] = columns[i];
}

FAMILY(chaos) {
    s->n = 3, s->equations = lorenz_equations, s->duration = 300, s->is_statistical = s->has_exact_sum = 1;
    for (int i = 0; i < 3; i++) s->start[i] += LORENZ_START[i], s->exact[i] = LORENZ_EXPONENTS[i];
}

/* A spring with a saturating follower comes to rest at 0, where the exponents are the eigenvalues. */
EQUATIONS(rest_equations) {
    d[0] = x[1], d[1] = -s->a * s->b * sin(x[0]) - (s->a + s->b) * x[1], d[2] = x[0] - s->c * tanh(x[2]);
    a[0][1] = 1, a[1][0] = -s->a * s->b * cos(x[0]), a[1][1] = -s->a - s->b, a[2][0] = 1, a[2][2] = -s->c / pow(cosh(x[2]), 2);
}

FAMILY(rest) {
    s->n = 3, s->equations = rest_equations, s->duration = 20;
    s->a = uniform(random, 1, 2), s->b = s->a + uniform(random, 1, 2), s->c = s->b + uniform(random, 1, 2);
    s->exact[0] = -s->a, s->exact[1] = -s->b, s->exact[2] = -s->c;
}

/* The clock of `relay`, with its switch smoothed over the width c, which moves the exponent by about that much. */
EQUATIONS(layer_equations) {
    const double spring = s->w * s->w + s->a * s->a, side = tanh(x[1] / s->c);
    d[0] = x[1], d[1] = -2 * s->a * x[1] - spring * (x[0] - s->b * side);
    a[0][1] = 1, a[1][0] = -spring, a[1][1] = -2 * s->a + spring * s->b * (1 - side * side) / s->c;
}

FAMILY(layer) {
    relay(s, random);
    s->equations = layer_equations, s->events = 0, s->c = decades(random, -7, -5);
}

/* A damped spring that gets a kick of speed b at x = 0. Each half turn shrinks an error by exp(-a pi / w). */
EQUATIONS(kicked_equations) {
    const double spring = s->w * s->w + s->a * s->a;
    d[0] = x[1], d[1] = -2 * s->a * x[1] - spring * x[0];
    a[0][1] = 1, a[1][0] = -spring, a[1][1] = -2 * s->a;
}
static void kicked_reset(const System *s, double *x) { x[1] = s->b - s->c * x[1]; }

FAMILY(kicked) {
    s->n = 2, s->equations = kicked_equations, s->events = 1, s->direction = -1;
    s->levels = contact_levels, s->reset = kicked_reset;
    s->a = uniform(random, 0.7, 1.5);
    s->b = uniform(random, 0.5, 1);
    s->c = uniform(random, 0.5, 1);
    s->w = uniform(random, 2, 4);
    s->period = PI / s->w, s->exact[1] = log(s->c) / s->period - s->a;
}

/* Henon's map, or Lozi's with |x| for the square. The leading exponents are Sprott's (2003). */
EQUATIONS(fold_equations) {
    d[0] = 1 - s->a * (s->c ? fabs(x[0]) : x[0] * x[0]) + x[1], d[1] = s->b * x[0];
    a[0][0] = -s->a * (s->c ? sign(x[0]) : 2 * x[0]), a[0][1] = 1, a[1][0] = s->b;
}

FAMILY(fold) {
    s->n = 2, s->is_map = 1, s->equations = fold_equations, s->duration = 20000, s->is_statistical = s->has_exact_sum = 1;
    s->c = one_of(random, 2), s->a = s->c ? 1.7 : 1.4, s->b = s->c ? 0.5 : 0.3;
    s->start[0] /= 4, s->start[1] /= 4;
    s->exact[0] = s->c ? 0.47023 : 0.41922, s->exact[1] = log(s->b) - s->exact[0];
}

/* Three branches that each cover the unit interval, so the density is uniform. The middle one is narrow. */
EQUATIONS(zigzag_equations) {
    const int branch = (x[0] > s->a) + (x[0] > s->a + s->b);
    a[0][0] = (double[]){1 / s->a, -1 / s->b, 1 / s->c}[branch];
    d[0] = (branch == 1) + a[0][0] * (x[0] - (double[]){0, s->a, s->a + s->b}[branch]);
}

FAMILY(zigzag) {
    s->n = 1, s->is_map = 1, s->equations = zigzag_equations, s->duration = 20000, s->is_statistical = 1;
    s->a = uniform(random, 0.3, 0.6);
    s->b = decades(random, -2.5, -1);
    s->c = 1 - s->a - s->b, s->exact[0] = -s->a * log(s->a) - s->b * log(s->b) - s->c * log(s->c);
}

/* As `forced`, with a term that is steep near the top of each swing, and flat for the rest. */
EQUATIONS(diode_equations) {
    const double goal = 2 * sin(s->w * t), current = s->b * exp(20 * (x[0] - 2));
    d[0] = 2 * s->w * cos(s->w * t) - (x[0] - goal) - (current - s->b * exp(20 * (goal - 2)));
    a[0][0] = -1 - 20 * current;
}

/* The mean of exp(40 sin t - 40) is exp(-40) I0(40). */
FAMILY(diode) {
    s->n = 1, s->equations = diode_equations;
    s->b = uniform(random, 0.3, 2);
    s->w = uniform(random, 1, 3);
    s->period = 2 * PI / s->w, s->exact[0] = -1 - 20 * s->b * 0.06327828;
}

/* Pulse-width modulation: a source is on while a ramp is above x. The second variable is driven. */
EQUATIONS(ramp_equations) {
    const double phase = t / s->period - floor(t / s->period);
    d[0] = s->a * (4 * phase - 2 > x[0]) - x[0], d[1] = x[0] - s->c * x[1];
    a[0][0] = -1, a[1][0] = 1, a[1][1] = -s->c;
}

FAMILY(ramp) {
    s->n = 2, s->equations = ramp_equations;
    s->a = uniform(random, 0.5, 1);
    s->c = uniform(random, 3, 4);
    s->period = uniform(random, 1.4, 2);
    /* The value at which the cycle meets the ramp. */
    double x = 0;
    for (int k = 0; k < 100; k++) {
        const double off = (x + 2) * s->period / 4;
        x = (s->a + (x - s->a) * exp(off - s->period)) * exp(-off);
    }
    s->exact[0] = -1 + log(1 - s->a / (4 / s->period + x)) / s->period, s->exact[1] = -s->c;
}

/* Newton's method for x^2 + 1 = 0 doubles an angle. Its orbit has a heavy tail, far from the pole that stretches it. */
EQUATIONS(newton_equations) { d[0] = (x[0] - 1 / x[0]) / 2, a[0][0] = (1 + 1 / (x[0] * x[0])) / 2; }

FAMILY(newton) {
    s->n = 1, s->is_map = 1, s->equations = newton_equations, s->duration = 20000, s->is_statistical = 1, s->exact[0] = log(2);
}

/* Three tent maps that are coupled so strongly that they keep step. The coupling has the eigenvalues 1, 1 - b and 1 - 3b. */
EQUATIONS(chain_equations) {
    const double coupling[3][3] = {{1 - s->b, s->b, 0}, {s->b, 1 - 2 * s->b, s->b}, {0, s->b, 1 - s->b}};
    for (int i = 0; i < 3; i++) {
        d[i] = 0;
        for (int j = 0; j < 3; j++) {
            d[i] += coupling[i][j] * s->a * smaller(x[j], 1 - x[j]);
            a[i][j] = coupling[i][j] * s->a * (x[j] < 0.5 ? 1 : -1);
        }
    }
}

FAMILY(chain) {
    s->n = 3, s->is_map = 1, s->equations = chain_equations, s->duration = 20000;
    s->a = uniform(random, 1.42, 1.48);
    s->b = uniform(random, 0.42, 0.48);
    s->exact[0] = log(s->a), s->exact[1] = log(s->a * (1 - s->b)), s->exact[2] = log(s->a * (3 * s->b - 1));
}

static const struct { const char *name; void (*draw)(System *, uint64_t *); } FAMILIES[] = {
    {"hopf", hopf},     {"stiff-hopf", stiff_hopf},     {"cascade", cascade},     {"stiff-cascade", stiff_cascade},
    {"forced", forced}, {"stiff-forced", stiff_forced}, {"relay", relay},         {"contact", contact},
    {"neuron", neuron}, {"pulse", pulse},               {"tent", tent},           {"sawtooth", sawtooth},
    {"torus", torus},   {"skew-tent", skew_tent},       {"lorenz", chaos},
    {"rest", rest},     {"layer", layer},               {"kicked", kicked},       {"fold", fold},
    {"zigzag", zigzag}, {"diode", diode},               {"ramp", ramp},           {"newton", newton},
    {"chain", chain},
};

static inline int descending(const void *a, const void *b) { return (int)sign(*(const double *)b - *(const double *)a); }

static inline System draw_system(int family, uint64_t *random) {
    System s = {0};
    for (int i = 0; i < MOST; i++) s.start[i] = uniform(random, 0.3, 0.7);
    FAMILIES[family].draw(&s, random);
    qsort(s.exact, s.n, sizeof *s.exact, descending);
    if (s.period) s.duration = s.period * ceil(20 / s.period);
    return s;
}

#endif
