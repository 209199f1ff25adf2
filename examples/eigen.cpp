// With Eigen: for a constant A, Q tends to the leading Schur vectors, and the exponents to the eigenvalues.
#include <Eigen/Dense>
#include <iostream>
#include <qrflow.hpp>

int main() {
    const int n = 12, p = 3;
    Eigen::MatrixXd a = Eigen::VectorXd::LinSpaced(n, 0, 1 - n).asDiagonal();
    a.diagonal(1).setConstant(0.5);
    a.diagonal(-1).setConstant(0.5);

    qrf::Solver solver(n, p);
    solver.set_apply([&](int k, double, const double *, const double *x, double *ax) {
        Eigen::Map<Eigen::MatrixXd>(ax, n, k).noalias() = a * Eigen::Map<const Eigen::MatrixXd>(x, n, k);
    });
    solver.start(0);
    solver.advance(40);

    const qrf::Matrix columns = solver.q();
    const Eigen::Map<const Eigen::MatrixXd> q(columns.values.data(), n, p);
    const qrf::Vector rates = solver.instant_exponents();
    const Eigen::Map<const Eigen::VectorXd> eigenvalues(rates.data(), p);
    const double residual = (a * q - q * eigenvalues.asDiagonal()).norm();
    std::cout << "eigenvalues " << eigenvalues.transpose() << ", residual " << residual << '\n';
    return residual < 1e-6 ? 0 : 1;
}
