/* The time of a complex system of order n with p columns, over that of its real form with p columns. */
#include "timing.h"

#include <complex.h>

/* A chain with hopping, a potential that oscillates, and gain and loss. Only the diagonal changes. */
static double complex entry(int i, int j, double wave) { return i == j ? sin(i + 1.) * (.3 - I * wave) : -I; }

static int fill(int n, double t, const double *y, double *a, void *is_complex) {
    const int order = is_complex ? n : n / 2;
    const double wave = 1 + cos(t);
    for (int j = 0; j < order; j++)
        for (int i = j > 0 ? j - 1 : 0; i <= j + 1 && i < order; i++) {
            const double complex z = entry(i, j, wave);
            double *column = a + 2 * i + (is_complex ? 2 : 4) * order * j;
            column[0] = creal(z), column[1] = cimag(z);
            if (!is_complex) column[n] = -cimag(z), column[n + 1] = creal(z);
        }
    return 0;
}

static int multiply(int n, int k, double t, const double *y, const double *x, double *ax, void *is_complex) {
    const int order = is_complex ? n : n / 2;
    const double wave = 1 + cos(t);
    for (int i = 0; i < order; i++) {
        const double complex own = entry(i, i, wave), *from = (const double complex *)x + i;
        for (int j = 0; j < k; j++, from += order)
            ((double complex *)ax)[i + j * order] = own * *from - I * ((i > 0 ? from[-1] : 0) + (i + 1 < order ? from[1] : 0));
    }
    return 0;
}

int main(void) {
    static const int shapes[][3] = {{2, 1}, {2, 2}, {4, 2}, {4, 4}, {16, 4}, {16, 16}, {100, 10}, {100, 10, 1}, {2000, 4, 1}, {2000, 32, 1}};
    puts("| n | p | A | Time |\n|--:|--:|---|--:|");
    for (size_t k = 0; k < sizeof shapes / sizeof *shapes; k++) {
        const int n = shapes[k][0], p = shapes[k][1], has_products = shapes[k][2];
        double seconds[2] = {1e9, 1e9};
        for (int round = 0; round < 10; round++) {
            qrflow *s;
            require(round % 2 ? qrflow_new_complex(n, p, &s, &s) : qrflow_new(2 * n, p, NULL, &s));
            require((has_products ? qrflow_set_apply(s, multiply) : qrflow_set_matrix(s, fill)) || qrflow_start(s, 0, NULL, NULL, 0));
            KEEP_BEST(seconds[round % 2], require(qrflow_advance(s, 10 + 2e4 / (n * p))));
            qrflow_free(s);
        }
        printf("| %d | %d | %s | %.2f |\n", n, p, has_products ? "products" : "matrix", seconds[1] / seconds[0]);
    }
    return 0;
}
