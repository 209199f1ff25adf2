// Part of qrflow.hpp, which includes it: complex systems, boundary value problems and Evans functions.
#ifndef QRFLOW_LINEAR_HPP
#define QRFLOW_LINEAR_HPP

#include "qrflow.hpp"

#include <array>
#include <complex>

namespace qrf {

using Complex = std::complex<double>;
using ComplexMatrix = MatrixOf<Complex>;
// Each stores A(t), or f(t).
using Coefficient = std::function<void(double t, double *out)>;
using ComplexCoefficient = std::function<void(double t, Complex *a)>;

namespace detail {
inline double *parts(Complex *z) { return reinterpret_cast<double *>(z); }
inline const double *parts(const Complex *z) { return reinterpret_cast<const double *>(z); }

template <int which> int call_coefficient(int, double t, const double *, double *out, void *user) {
    return Bridge<Coefficient>::call<which>(user, t, out);
}
}  // namespace detail

struct ComplexCovariant {
    // n by p count, a sample after another; and p by count.
    ComplexMatrix vectors;
    Matrix growth;
    Vector errors;
};

// A Solver of X' = A(t) X with complex A and X.
class ComplexSolver : private Solver {
public:
    ComplexSolver(int n, int p) : Solver(qrflow_new_complex, n, p) {}

    // a(t, a), with a Complex *a.
    template <class F> void set_matrix(F a) {
        Solver::set_matrix([f = std::move(a)](double t, const double *, double *out) mutable { f(t, reinterpret_cast<Complex *>(out)); });
    }
    // a(k, t, x, ax), with complex x and ax.
    template <class F> void set_apply(F a) {
        Solver::set_apply([f = std::move(a)](int k, double t, const double *, const double *x, double *ax) mutable {
            f(k, t, reinterpret_cast<const Complex *>(x), reinterpret_cast<Complex *>(ax));
        });
    }
    void set_observer(Observer f) { Solver::set_observer(std::move(f)); }
    // For X(t + dt) = A(t) X.
    void set_map(double dt = 1) { Solver::set_map(nullptr, dt); }
    void start(double t0, const Complex *x0 = nullptr) { Solver::start(t0, {}, detail::parts(x0)); }
    void add_columns(int k, const Complex *x = nullptr) { Solver::add_columns(k, detail::parts(x)); }

    ComplexMatrix q() const { return read(qrflow_get_q, rows(), columns()); }
    ComplexMatrix complement() const { return read(qrflow_get_complement, rows(), rows() - columns()); }
    ComplexMatrix unit_triangle() const { return read(qrflow_get_unit_triangle, columns(), columns()); }
    ComplexMatrix a_tilde() const { return read(qrflow_get_a_tilde, columns(), columns()); }
    // Q and log R.
    std::pair<ComplexMatrix, Vector> interpolate(double t) const {
        Vector logs = zeros(columns());
        const auto get = [&](const qrflow *s, double *out, int ld) { return qrflow_interpolate(s, t, out, ld, logs.data(), nullptr); };
        ComplexMatrix found = read(get, rows(), columns());
        return {std::move(found), std::move(logs)};
    }
    ComplexCovariant covariant_vectors(int count, double spacing, double tolerance, double longest) {
        const int samples = checked_samples(count);
        ComplexCovariant found{ComplexMatrix(rows(), columns() * samples), Matrix(columns(), samples), zeros(columns())};
        return keeping(found, QRFLOW_TOO_MUCH_WORK, [&] {
            run(qrflow_covariant_vectors, count, spacing, tolerance, longest, nullptr, detail::parts(found.vectors.values.data()),
                found.growth.values.data(), found.errors.data());
        });
    }
    FloquetVectors<Complex> floquet_vectors(double period) { return vectors_of<Complex>(period); }

    using Solver::advance, Solver::advance_until, Solver::column_rejections, Solver::columns, Solver::floquet, Solver::handle,
        Solver::instant_exponents, Solver::load, Solver::log_r, Solver::method, Solver::past_exponents, Solver::precision,
        Solver::raised_tolerance, Solver::reset_averages, Solver::reset_r, Solver::reset_window, Solver::rows, Solver::save,
        Solver::set_fixed_step, Solver::set_max_step, Solver::set_method, Solver::set_precision, Solver::set_smooth,
        Solver::set_sparsity, Solver::set_step_limit, Solver::set_tolerance, Solver::set_track_r, Solver::set_variable_step,
        Solver::singular_values, Solver::spectrum, Solver::statistic, Solver::step, Solver::time, Solver::verify,
        Solver::window_exponents;

private:
    template <class Getter> ComplexMatrix read(Getter get, int row_count, int column_count) const {
        ComplexMatrix found(row_count, column_count);
        if (column_count > 0) run(get, detail::parts(found.values.data()), row_count);
        return found;
    }
};

struct BoundarySolution {
    // A column for each time.
    Matrix x;
    double condition;
};

// qrflow_bvp. `forcing` may be nullptr. Throws Inexact<BoundarySolution> if the tolerance cannot be met.
inline BoundarySolution bvp(const Coefficient &a, const Coefficient &forcing, const Matrix &left, const Matrix &right, const Vector &c,
                            const Vector &times, double tolerance = 1e-8) {
    const int n = static_cast<int>(c.size()), count = static_cast<int>(times.size());
    if (left.rows != n || left.cols != n || right.rows != n || right.cols != n)
        throw Error(QRFLOW_BAD_ARGUMENT, "left and right must be n by n, where c has n entries");
    detail::Bridge<Coefficient> bridge{a, forcing};
    BoundarySolution found{{n, count}, 0};
    const int status = qrflow_bvp(n, detail::call_coefficient<0>, forcing ? detail::call_coefficient<1> : nullptr, &bridge, left.values.data(),
                                  right.values.data(), c.data(), count, times.data(), tolerance, found.x.values.data(), &found.condition);
    return bridge.conclude(status, found);
}

// qrflow_evans: the logarithm of the determinant.
inline Complex evans(const ComplexCoefficient &a, const std::array<double, 3> &times, const ComplexMatrix &left, const ComplexMatrix &right,
                     double tolerance = 1e-8) {
    if (right.rows != left.rows || left.cols + right.cols != left.rows)
        throw Error(QRFLOW_BAD_ARGUMENT, "left and right must have n rows each, and n columns in all");
    const Coefficient in_parts = [&a](double t, double *out) { a(t, reinterpret_cast<Complex *>(out)); };
    detail::Bridge<Coefficient> bridge{in_parts, in_parts};
    Complex found;
    const int status = qrflow_evans(left.rows, left.cols, detail::call_coefficient<0>, &bridge, times.data(), detail::parts(left.values.data()),
                                    detail::parts(right.values.data()), tolerance, detail::parts(&found));
    return bridge.conclude(status, found);
}

}  // namespace qrf

#endif
