/* The three leading exponents of a stiff reaction-diffusion equation in two dimensions, from its field alone.

   u' = D (u_xx + u_yy) + r(t) u (1 - u) on the unit square, with no flux through its edges and a growth rate r that
   follows the seasons. The population grows until u = 1. Each mode of the Laplacian then decays at
   its own rate plus the mean of r, so the exponents are known. Usage: reaction_diffusion [WIDTH HEIGHT] */
#include "require.h"
#include <math.h>

static const double PI = 3.141592653589793, DIFFUSION_X = .05, DIFFUSION_Y = .08;

typedef struct { int width, height; } Grid;

static int field(int n, double t, const double *u, double *dudt, void *user) {
    const int width = ((Grid *)user)->width, height = ((Grid *)user)->height;
    const double rate = 1 + .5 * sin(2 * PI * t / 5), along_x = DIFFUSION_X * width * width, along_y = DIFFUSION_Y * height * height;
    for (int y = 0, i = 0; y < height; y++)
        for (int x = 0; x < width; x++, i++) {
            const double u_xx = (u[x > 0 ? i - 1 : i] - u[i]) + (u[x < width - 1 ? i + 1 : i] - u[i]);
            const double u_yy = (u[y > 0 ? i - width : i] - u[i]) + (u[y < height - 1 ? i + width : i] - u[i]);
            dudt[i] = along_x * u_xx + along_y * u_yy + rate * u[i] * (1 - u[i]);
        }
    return 0;
}

/* The eigenvalue of the first cosine on a line of this many cells. */
static double first_mode(double diffusion, int cells) { return -diffusion * pow(2 * cells * sin(PI / (2 * cells)), 2); }

int main(int argc, char **argv) {
    Grid grid = {argc > 2 ? atoi(argv[1]) : 40, argc > 2 ? atoi(argv[2]) : 43};
    const int n = grid.width * grid.height;
    qrflow *s;
    require(qrflow_new(n, 3, &grid, &s));
    double *u = malloc(n * sizeof *u), exponents[3];
    if (!u) return 1;
    for (int i = 0; i < n; i++) u[i] = .5 + .1 * (1 + cos(PI * (i % grid.width + .5) / grid.width)) * (1 + cos(PI * (i / grid.width + .5) / grid.height));

    /* Nothing says that the problem is stiff or sparse: the library finds both. */
    require(qrflow_set_field(s, field) || qrflow_set_tolerance(s, 1e-5, 1e-5));
    require(qrflow_find_spectrum(s, u, 25, 5) || qrflow_get_exponents(s, exponents, NULL));

    const double exact[3] = {-1, first_mode(DIFFUSION_X, grid.width) - 1, first_mode(DIFFUSION_Y, grid.height) - 1};
    int agrees = 1;
    for (int j = 0; j < 3; j++) {
        printf("%.5f (exact: %.5f)%s", exponents[j], exact[j], j < 2 ? ", " : "\n");
        agrees &= fabs(exponents[j] - exact[j]) < 1e-4;
    }
    qrflow_free(s), free(u);
    return !agrees;
}
