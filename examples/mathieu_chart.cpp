// Mathieu's stability chart: the largest Floquet exponent of x'' + (a - 2q cos 2t) x = 0, as lines "q a exponent".
// An argument sets the number of points on each axis.
#include <cmath>
#include <cstdio>
#include <qrflow.hpp>

double largest_exponent(double a, double q) {
    qrf::Solver solver(2, 2);
    solver.set_matrix([=](double t, const double *, double *matrix) { matrix[1] = 2 * q * std::cos(2 * t) - a, matrix[2] = 1; });
    solver.start(0);
    return solver.floquet(M_PI).exponents[0];
}

int main(int count, char **words) {
    const int points = count > 1 ? std::stoi(words[1]) : 30;
    for (int i = 0; i < points; i++)
        for (int j = 0; j < points; j++) {
            const double q = 10 * (i + .5) / points, a = 25 * (j + .5) / points - 5;
            std::printf("%g %g %.6f\n", q, a, largest_exponent(a, q));
        }
    return std::fabs(largest_exponent(1, 1) - 0.4534535344) <= 1e-8 ? 0 : 1;
}
