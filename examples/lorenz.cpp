#include <cstdio>
#include <qrflow.hpp>

int main() {
    const double rho = 28;
    qrf::Solver solver(3, 3);
    solver.set_field([rho](double, const double *y, double *dydt) {
        dydt[0] = 10 * (y[1] - y[0]);
        dydt[1] = y[0] * (rho - y[2]) - y[1];
        dydt[2] = y[0] * y[1] - 8.0 / 3 * y[2];
    });
    solver.start(0, {10, 10, 5});
    solver.advance(100);
    solver.reset_averages();
    solver.advance_until(0.002, 1e6);  // until every standard error is this small
    solver.verify();                   // throws unless nearby orbits bear the run out
    const auto [exponents, errors] = solver.spectrum();
    for (size_t i = 0; i < 3; i++) std::printf("%8.4f +- %.4f\n", exponents[i], errors[i]);
}
