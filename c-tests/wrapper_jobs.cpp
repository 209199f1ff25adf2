// The C++ wrapper's complex systems and whole jobs.
// The standard headers use functions that check.h forbids, so they come first.
#include <qrflow.hpp>
#include <cmath>
#include <thread>

#include "check.h"

namespace {

using qrf::Complex;
const Complex i(0, 1);

template <class Body> int status_thrown(Body body) {
    try {
        body();
    } catch (const qrf::Error &error) {
        return error.status();
    } catch (int mine) {
        return mine;
    }
    return QRFLOW_OK;
}

// A triangle with the eigenvalues 1 + 2i and -i. The second has the vector (1, -1 - 3i).
void a_complex_system() {
    const Complex eye[] = {1, 0, 0, 1};
    qrf::ComplexSolver solver(2, 1);
    solver.set_matrix([](double, Complex *a) { a[0] = 1. + 2. * i, a[2] = 1, a[3] = -i; });
    solver.set_track_r();
    solver.start(0, eye);
    NEAR(std::abs(solver.complement()(1, 0)), 1, 1e-14);
    solver.add_columns(1, eye + 2);
    solver.advance(29);
    solver.reset_r();
    solver.advance(30);
    AT_MOST(std::abs(solver.q()(0, 0) - std::exp(60. * i)), 1e-6);
    NEAR(solver.interpolate(30).second[0], 1, 1e-7);
    NEAR(std::abs(solver.unit_triangle()(0, 1)), std::abs((1. - std::exp(-1. - 3. * i)) / (1. + 3. * i)), 1e-7);
    NEAR(solver.floquet(1).phases[1], -1, 1e-7);
    const qrf::ComplexMatrix w = solver.floquet_vectors(1).vectors;
    AT_MOST(std::abs(w(1, 1) / w(0, 1) + 1. + 3. * i), 1e-7);
    const qrf::ComplexMatrix v = solver.covariant_vectors(1, 1, 1e-8, 100).vectors;
    AT_MOST(std::abs(v(1, 1) / v(0, 1) + 1. + 3. * i), 1e-6);

    qrf::ComplexSolver by_products(1, 1);
    by_products.set_apply([](int k, double t, const Complex *x, Complex *ax) {
        if (t > 2) throw 42;
        for (int j = 0; j < k; j++) ax[j] = i * x[j];
    });
    by_products.start(0, eye);
    by_products.advance(1);
    AT_MOST(std::abs(by_products.q()(0, 0) - std::exp(i)), 1e-7);
    EQUAL(status_thrown([&] { by_products.advance(3); }), 42);
}

void a_boundary_layer_and_an_evans_function() {
    qrf::Matrix left(2, 2), right(2, 2);
    left(0, 0) = right(1, 0) = 1;
    const auto layer = [](double, double *a) { a[2] = 1, a[1] = 1e6; };
    const qrf::BoundarySolution found = qrf::bvp(layer, [](double t, double *f) { f[0] = 0, f[1] = -1e6 * t; }, left, right, {1, 1}, {0, 1e-3, 1});
    NEAR(found.x(0, 1), 1e-3 + std::exp(-1), 1e-8);
    EQUAL(status_thrown([&] { qrf::bvp(layer, nullptr, left, left, {1, 1}, {0, 1}); }), QRFLOW_RANK_DEFICIENT);
    EQUAL(status_thrown([&] { qrf::bvp(layer, [](double, double *) { throw 42; }, left, right, {1, 1}, {0, 1}); }), 42);

    qrf::ComplexMatrix flat(2, 1);
    flat(1, 0) = 1;
    const Complex log_d = qrf::evans([](double, Complex *a) { a[2] = 1, a[1] = 3. + 4. * i; }, {0, .5, 1}, flat, flat);
    AT_MOST(std::abs(std::exp(log_d) - std::sinh(2. + i) / (2. + i)), 1e-7);
}

// The unit circle has the period 2 pi, and attracts at the rate 2. A shear by 1.5 stretches by 2.
void an_orbit_and_finite_times() {
    qrf::Solver solver(2, 2);
    solver.set_field([](double, const double *y, double *d) {
        const double pull = 1 - y[0] * y[0] - y[1] * y[1];
        d[0] = pull * y[0] - y[1], d[1] = pull * y[1] + y[0];
    });
    solver.set_track_r();
    solver.start(0, {1.2, 0});
    qrf::Matrix points(2, 2);
    points.values = {1.1, 0, -.9, 0};
    NEAR(solver.find_orbit(6), 2 * std::acos(-1), 1e-8);
    const double period = solver.find_orbit(points, 6);
    NEAR(points(0, 0) + points(0, 1), 0, 1e-8);
    NEAR(solver.floquet_vectors(period).vectors(0, 1), points(0, 0), 1e-7);
    solver.reset_r();
    solver.advance(1);
    NEAR(solver.singular_values()[1], -2, 1e-7);

    const auto shear = [](int m, const double *, const double *y, const double *, double *out) {
        for (int l = 0; l < m; l++) out[l] = y[l + m], out[l + m] = 0;
    };
    NEAR(qrf::finite_time(shear, {0, 0}, points, 0, 1.5).exponents(0, 1), std::log(2) / 1.5, 1e-8);
}

// x' = -x(t - 1) has x(3) = -1/6 and the rate -0.3181. By Ito, dx = x dt + 2x dW has the exponent -1.
void delays_and_noise() {
    qrf::Solver lagging(1, 2, {1.5}, [](double, const double *, const double *past, double *d) { *d = -*past; }, [](double, double *y) { *y = 1; });
    lagging.set_delay_functions([](double, const double *, const double *, double *a) { a[1] = -1; }, [](double, double *delay) { *delay = 1; });
    lagging.start(0);
    lagging.advance(3);
    NEAR(lagging.state_at(3)[0], -1. / 6, 1e-5);
    NEAR(lagging.find_spectrum({}, 20, 200).exponents[0], -.3181, 5e-3);

    qrf::Solver noisy(1, 1);
    noisy.set_field([](double, const double *y, double *d) { *d = *y; });
    noisy.set_noise(1, [](double, const double *y, double *g) { *g = 2 * *y; }, .02, 3);
    NEAR(noisy.find_spectrum({1}, 0, 200).exponents[0], -1, .5);
    noisy.set_noise(1, [](double, const double *, double *) { throw 42; }, .02);
    EQUAL(status_thrown([&] { noisy.find_spectrum({1}, 0, 1); }), 42);
}

void an_exception_on_a_worker() {
    qrf::Solver solver(3000, 8);
    solver.set_field([caller = std::this_thread::get_id()](double t, const double *y, double *d) {
        if (t > 1 && std::this_thread::get_id() != caller) throw 42;
        // On a busy machine the caller could do every task before a worker wakes.
        if (t > 1) std::this_thread::sleep_for(std::chrono::milliseconds(2));
        for (int k = 0; k < 3000; k++) d[k] = std::cos(y[k] + t);
    });
    solver.set_threads(3);
    solver.start(0, qrf::Vector(3000, 1.));
    EQUAL(status_thrown([&] { solver.advance(3); }), 42);
    CHECK(solver.time() > 0 && solver.time() <= 1);
}

}  // namespace

int main() {
    a_complex_system();
    a_boundary_layer_and_an_evans_function();
    an_orbit_and_finite_times();
    delays_and_noise();
    an_exception_on_a_worker();
    return finish();
}
