/* Mackey-Glass against C written by hand: RK4, six-point interpolation, exact tangents, and Gram-Schmidt once a delay. */
#include "timing.h"

#include <math.h>
#include <qrflow.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { P = 3 };

static inline double ninth_power(double z) { return z * (z * z * z * z) * (z * z * z * z); }

/* x and then the columns. */
typedef double Point[P + 1];

/* The delayed terms of x and of the columns. */
static inline void production(const Point z, Point out) {
    const double z10 = z[0] * ninth_power(z[0]), inverse = 1 / (1 + z10), slope = .2 * (1 - 9 * z10) * inverse * inverse;
    for (int j = 1; j <= P; j++) out[j] = slope * z[j];
    out[0] = .2 * z[0] * inverse;
}

static void by_hand(double delay, double spacing, double transient, double duration, double *exponents) {
    const int steps = (int)ceil(delay / spacing), kept = steps + 3, first = (int)(transient / delay), rounds = (int)(duration / delay);
    const double h = delay / steps;
    Point *y = malloc((size_t)(kept + steps) * sizeof *y), before, middle, after, z;
    for (int i = 0; i < kept; i++)
        for (int j = 0; j <= P; j++) y[i][j] = j ? cos(j * j * (1. + i) / kept) : .9;
    memset(exponents, 0, P * sizeof *exponents);
    for (int round = 0; round < first + rounds; round++) {
        production(y[2], before);
        for (int i = 0; i < steps; i++) {
            for (int j = 0; j <= P; j++) z[j] = (3 * (y[i][j] + y[i + 5][j]) - 25 * (y[i + 1][j] + y[i + 4][j]) + 150 * (y[i + 2][j] + y[i + 3][j])) / 256;
            production(z, middle), production(y[i + 3], after);
            for (int j = 0; j <= P; j++) {
                const double x = y[kept + i - 1][j], a = before[j] - .1 * x, b = middle[j] - .1 * (x + h / 2 * a), c = middle[j] - .1 * (x + h / 2 * b);
                y[kept + i][j] = x + h / 6 * (a + 2 * (b + c) + after[j] - .1 * (x + h * c)), before[j] = after[j];
            }
        }
        memmove(y, y + steps, (size_t)kept * sizeof *y);
        for (int j = 1; j <= P; j++)
            for (int k = 1; k <= j; k++) {
                double dot = 0;
                for (int i = 0; i < kept; i++) dot += y[i][j] * y[i][k];
                const double factor = k < j ? dot : 1 - 1 / sqrt(dot);
                for (int i = 0; i < kept; i++) y[i][j] -= factor * y[i][k];
                if (k == j && round >= first) exponents[j - 1] += log(dot) / (2 * rounds * delay);
            }
    }
    free(y);
}

static int field(int n, int m, double t, const double *y, const double *z, double *d, void *user) {
    return *d = .2 * *z / (1 + *z * ninth_power(*z)) - .1 * *y, 0;
}
static int history(int n, double t, double *y, void *user) { return *y = .9, 0; }

static void by_library(double delay, double tolerance, double transient, double duration, double *exponents) {
    if (qrflow_delay_spectrum(1, P, 1, &delay, field, history, NULL, transient, duration, tolerance, exponents, NULL)) puts(qrflow_last_error()), exit(1);
}

typedef void (*Contestant)(double, double, double, double, double *);

/* The loosest setting from which on the exponents of the cycle at the delay 12 have this error. There no chaos hides it. */
static double setting_for(Contestant run, double setting, double factor, double error) {
    double exact[P], found[P];
    by_hand(12, .05, 2e4, 1e7, exact);
    for (int passes = 0; passes < 2; setting /= factor) {
        run(12, setting, 2e4, 1e7, found);
        passes = fabs(found[0] - exact[0]) + fabs(found[1] - exact[1]) + fabs(found[2] - exact[2]) <= error ? passes + 1 : 0;
    }
    return setting * factor * factor;
}

int main(void) {
    const Contestant contestants[] = {by_hand, by_library};
    puts("| Error | Delay | By hand, ns for a unit of time | qrflow | Ratio |\n|--:|--:|--:|--:|--:|");
    for (double error = 1e-4; error > 5e-7; error /= 100) {
        const double settings[] = {setting_for(by_hand, 2, 1.2, error), setting_for(by_library, 1e-1, 3, error)};
        fprintf(stderr, "spacing %.2g, tolerance %.1e\n", settings[0], settings[1]);
        for (double delay = 17; delay < 2000; delay *= 10) {
            double best[] = {INFINITY, INFINITY}, exponents[P];
            for (int k = 0; k < 10; k++) {
                const double start = now();
                contestants[k % 2](delay, settings[k % 2], 2e4, 2e6, exponents);
                const double time = (now() - start) / 2.02e-3;
                if (time < best[k % 2]) best[k % 2] = time;
            }
            printf("| %.0e | %g | %.0f | %.0f | %.1f |\n", error, delay, best[0], best[1], best[1] / best[0]);
        }
    }
    return 0;
}
