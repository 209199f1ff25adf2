// The C++ wrapper: ownership, exceptions in both directions, and each result.
#include "lorenz.h"

#include <qrflow.hpp>
#include <typeinfo>

namespace {

struct Mine {
    int payload;
};

template <class Body> int status_thrown(Body body) {
    try {
        body();
    } catch (const qrf::Error &error) {
        return error.status();
    } catch (const Mine &mine) {
        return mine.payload;
    }
    return QRFLOW_OK;
}

void exceptions_cross_back_and_the_run_goes_on() {
    qrf::Solver solver(2, 2);
    bool throws = true;
    solver.set_matrix([&](double t, const double *, double *a) {
        if (throws && t > 1) throw Mine{42};
        a[0] = 2, a[3] = -1, a[2] = 3;
    });
    solver.set_track_r();
    const double x0[] = {1, 0, 0, 1};
    solver.start(0, {}, x0);
    EQUAL(status_thrown([&] { solver.advance(2); }), 42);
    CHECK(solver.time() > 0 && solver.time() <= 1);
    throws = false;

    // The refusal of a nested call is itself an exception inside a callback.
    solver.set_observer([&](double) { return solver.advance(3), true; });
    EQUAL(status_thrown([&] { solver.advance(2); }), QRFLOW_BAD_ARGUMENT);
    solver.set_observer([&](double t) { return solver.time() != t; });
    EQUAL(status_thrown([&] { solver.advance(2); }), QRFLOW_STOPPED);
    solver.set_observer(nullptr);

    qrf::Solver moved = std::move(solver);
    EQUAL(status_thrown([&] { solver.advance(2); }), QRFLOW_BAD_ARGUMENT);
    moved.advance(2);
    NEAR(moved.log_r()[0], 4, 1e-8);
    NEAR(moved.q()(1, 1), 1, 1e-14);
    NEAR(moved.a_tilde()(0, 1), 3, 1e-14);
    NEAR(moved.unit_triangle()(0, 1), 1 - exp(-6), 1e-7);
    NEAR(moved.instant_exponents()[1], -1, 1e-14);
    NEAR(moved.interpolate(2 - 1e-9).log_r[1], -2 + 1e-9, 1e-10);
    EQUAL(moved.complement().cols, 0);
    EQUAL(moved.dimension().value(), 2);
}

void failures_are_exceptions() {
    EQUAL(status_thrown([] { qrf::Solver(2, 3); }), QRFLOW_BAD_ARGUMENT);
    qrf::Solver solver(3, 1);
    solver.set_field([](double t, const double *y, double *d) { lorenz(3, t, y, d, nullptr); });
    solver.set_matrix([](double, const double *, double *a) { a[0] = 1; });
    EQUAL(status_thrown([&] { solver.check_jacobian(0, {1, 2, 3}); }), QRFLOW_BAD_JACOBIAN);
    EQUAL(status_thrown([&] { solver.start(0, {1, 2}); }), QRFLOW_BAD_ARGUMENT);
    EQUAL(status_thrown([&] { solver.time(); }), QRFLOW_BAD_ARGUMENT);
    EQUAL(status_thrown([&] { solver.load("no such file"); }), QRFLOW_BAD_CHECKPOINT);
}

void a_nonlinear_run_by_products() {
    qrf::Solver solver(3, 1);
    solver.set_field([](double t, const double *y, double *d) { lorenz(3, t, y, d, nullptr); });
    solver.set_apply([](int k, double t, const double *y, const double *x, double *ax) {
        lorenz_products(3, k, t, y, x, ax, nullptr);
    });
    solver.set_method(qrf::Method::w, qrf::Pair::dop853);
    solver.set_state_tolerances({1e-9, 1e-9, 1e-9});
    solver.start(0, {10, 10, 5});
    solver.advance(30);
    CHECK(!solver.dimension() && !solver.positive_sum());
    solver.add_columns(2);
    solver.reset_averages();
    solver.save("wrapper.checkpoint");
    solver.step(40);
    solver.load("wrapper.checkpoint");
    EQUAL(solver.time(), 30);
    solver.advance(40);
    const qrf::Vector exponents = solver.spectrum().exponents;
    NEAR(exponents[0] + exponents[1] + exponents[2], -41. / 3, 1e-7);
    AT_MOST(largest_gap(solver.past_exponents(40).data(), exponents.data(), 3), 1e-14);
    CHECK(solver.window_exponents() == exponents && solver.interpolate(40).state == solver.state());
    CHECK(solver.statistic(QRFLOW_PRODUCT_CALLS) > 0 && solver.column_rejections().size() == 3);
    CHECK(solver.method() == std::pair(qrf::Method::w, qrf::Pair::dop853));
    solver.clear_system();
    EQUAL(status_thrown([&] { solver.advance(41); }), QRFLOW_BAD_ARGUMENT);
}

void a_relay_crosses_or_sticks() {
    double force = 2;
    qrf::Solver solver(1, 1);
    solver.set_field([&](double t, const double *y, double *d) { *d = force * cos(t) - (*y > 0 ? 1 : -1); });
    NEAR(solver.find_spectrum({.5}, 20 * std::acos(-1.), 20 * std::acos(-1.)).exponents[0], -.7133756, 1e-6);
    EQUAL(solver.statistic(QRFLOW_CROSSINGS), 40);
    force = .5;
    EQUAL(status_thrown([&] { solver.find_spectrum({.5}, 0, 9); }), QRFLOW_SLIDING);
}

void a_solver_may_move_or_be_replaced_under_its_observer() {
    std::vector<qrf::Solver> solvers;
    double seen = 0;
    solvers.emplace_back(1, 1);
    solvers[0].set_matrix([rate = std::make_unique<double>(2)](double, const double *, double *a) { *a = *rate; });
    solvers[0].set_observer([&seen, mine = std::make_unique<int>()](qrf::Solver &solver, double) {
        return seen = solver.log_r()[0], true;
    });
    const double x0 = 1;
    solvers[0].start(0, {}, &x0);
    solvers.reserve(100);
    solvers[0].advance(3);
    NEAR(seen, 6, 1e-12);
    solvers[0].set_observer([](qrf::Solver &solver, double) { return solver = qrf::Solver(4, 2), true; });
    EQUAL(status_thrown([&] { solvers[0].advance(9); }), QRFLOW_STOPPED);
    EQUAL(solvers[0].rows(), 4);
}

void a_map_and_a_loop_of_our_own() {
    qrf::Solver map(1, 1), own(2, 1);
    map.set_map([](double, const double *y, double *next) { *next = fmod(3 * *y + .1, 1); }, .5);
    NEAR(map.find_spectrum({.3}, 0, 100).exponents[0], 2 * log(3), 1e-8);
    // Two ranks that hold the same rows.
    double x[] = {3, 4}, r;
    own.set_distributed(0, [](int count, double *values) { while (count--) values[count] *= 2; });
    own.start_external(0, x);
    NEAR(x[0], .6 / sqrt(2), 1e-15);
    x[0] *= 7, x[1] *= 7;
    own.push(2, x, &r);
    NEAR(r, 7, 1e-14);
    NEAR(own.spectrum().exponents[0], log(7) / 2, 1e-15);
}

void radau_follows_a_stiff_system() {
    qrf::Solver solver(2, 2);
    solver.set_matrix([](double t, const double *, double *a) { a[0] = -1, a[3] = -1e7, a[2] = sin(t); });
    solver.set_method(qrf::Method::automatic, qrf::Pair::radau);
    NEAR(solver.find_spectrum({}, 1, 10).exponents[1], -1e7, 1e-3);
    CHECK(solver.method().second == qrf::Pair::radau);
}

void the_sparse_radau_takes_a_pattern() {
    qrf::Solver solver(3, 1);
    solver.set_matrix([](double t, const double *, double *a) { a[0] = -1, a[3] = sin(t), a[4] = -1e7, a[8] = -1e5; });
    solver.set_method(qrf::Method::automatic, qrf::Pair::sparse_radau);
    solver.set_sparsity({0, 1, 3, 4}, {0, 0, 1, 2});
    NEAR(solver.find_spectrum({}, 1, 10).exponents[0], -1, 1e-7);
    CHECK(solver.method().second == qrf::Pair::sparse_radau);
    solver.set_sparsity();
    for (const std::vector<int> &rows : {std::vector<int>{0, 0, 1}, {0, 0, 1, 3}}) try {
        solver.set_sparsity({0, 1, 3, 4}, rows);
        CHECK(!"a bad pattern must throw");
    } catch (const qrf::Error &error) {
        CHECK(strstr(error.what(), "rows"));
    }
}

void vectors_and_multipliers() {
    qrf::Solver solver(2, 2);
    solver.set_matrix([](double, const double *, double *a) { a[0] = 1, a[2] = 2, a[3] = -1; });
    solver.start(0);
    try {
        solver.covariant_vectors(1, 1, 1e-6, 50);
        CHECK(!"a run with no past must throw");
    } catch (const qrf::Inexact<qrf::Covariant> &inexact) {
        CHECK(inexact.results.errors[0] > .1);
    }
    solver.advance(20);
    const qrf::Covariant found = solver.covariant_vectors(3, .5, 1e-6, 50);
    NEAR(found.vectors(0, 5) / found.vectors(1, 5), -1, 1e-6);
    NEAR(found.growth(1, 2), -.5, 1e-6);
    NEAR(solver.floquet(3).exponents[1], -1, 1e-8);
}

// The neuron v' = 1.5 - v fires at ln 2, and then after each ln 3. Its tangent is f(t)/f(0).
void a_neuron_fires_and_its_callbacks_may_throw() {
    using qrf::Direction;
    qrf::Solver solver(1, 1);
    int thrower = 0;
    solver.set_field([](double, const double *v, double *d) { *d = 1.5 - *v; });
    // Neither lambda can be copied.
    solver.set_events(
        {Direction::falling, Direction::rising},
        [&, level = std::make_unique<double>(1)](double t, const double *v, double *g) {
            if (thrower == 1 && t > .3) throw Mine{41};
            g[0] = *v - .75, g[1] = *v - *level;
        },
        [&, rest = std::make_unique<double>(0)](int event, double, const double *, double *after) {
            if (thrower == 2) throw Mine{42};
            if (event == 1) *after = *rest;
        });
    const double x0 = 1;
    solver.start(0, {.5}, &x0);
    for (thrower = 1; thrower < 3; thrower++) {
        EQUAL(status_thrown([&] { solver.advance(5); }), 40 + thrower);
        AT_MOST(solver.time(), thrower == 1 ? .3 : log(2) + 1e-7);
    }
    int spikes = 0;
    solver.set_observer([&](qrf::Solver &self, double t) {
        for (const auto [event, direction] : self.fired_events()) {
            CHECK(event == 1 && direction == Direction::rising);
            NEAR(t, log(2) + spikes++ * log(3), 1e-6);
            // A refusal must leave the callbacks in place.
            EQUAL(status_thrown([&] { self.set_events({}, nullptr); }), QRFLOW_BAD_ARGUMENT);
        }
        return true;
    });
    solver.advance(5);
    EQUAL(spikes, 4);
    NEAR(solver.log_r()[0], log(1.5) - (5 - log(2) - 3 * log(3)), 1e-6);

    EQUAL(status_thrown([&] { solver.set_events({Direction::either}, nullptr); }), QRFLOW_BAD_ARGUMENT);
    solver.set_observer(nullptr);
    solver.set_events({}, nullptr);
    solver.advance(40);
    NEAR(solver.state()[0], 1.5, 1e-7);
    CHECK(solver.fired_events().empty());
    const qrf::Solver moved = std::move(solver);
    EQUAL(status_thrown([&] { solver.fired_events(); }), QRFLOW_BAD_ARGUMENT);
}

void a_section_needs_no_reset() {
    qrf::Solver solver(2, 2);
    solver.set_field([](double, const double *y, double *d) { d[0] = y[1], d[1] = -y[0]; });
    solver.set_events({qrf::Direction::either}, +[](double, const double *y, double *g) { *g = *y; });
    solver.start(0, {1, 0});
    do solver.step(3);
    while (solver.fired_events().empty() && solver.time() < 3);
    NEAR(solver.time(), acos(0), 1e-7);
    CHECK(solver.fired_events().at(0).direction == qrf::Direction::falling);
}

void an_ensemble() {
    qrf::Matrix rates(1, 3), starts(1, 3);
    rates.values = {1, 2, 3};
    const auto decay = [](int m, const double *, const double *y, const double *c, double *out) {
        for (int l = 0; l < m; l++) out[l] = c[l] * (1 - y[l]);
    };
    const qrf::Ensemble found = qrf::ensemble(1, decay, rates, starts, 0, 10);
    NEAR(found.exponents(0, 2), -3, 1e-6);
    NEAR(found.states(0, 0), 1 - std::exp(-10), 1e-7);
    try {
        qrf::ensemble(1, decay, rates, starts, 0, 10, {[](auto...) { throw 7; }});
        CHECK(!"the Jacobian's exception must arrive");
    } catch (int thrown) {
        EQUAL(thrown, 7);
    }
}

// Fixed steps miss the relay's saltation, and its Jacobian is 0 elsewhere.
void an_unverified_run_keeps_its_exponents() {
    qrf::Solver solver(1, 1);
    solver.set_field([](double t, const double *y, double *d) { *d = 2 * cos(t) - (*y > 0 ? 1 : -1); });
    solver.set_matrix([](double, const double *, double *) {});
    solver.set_fixed_step(.05);
    EQUAL(status_thrown([&] { solver.verify(); }), QRFLOW_BAD_ARGUMENT);
    try {
        solver.find_spectrum({.5}, 0, 200);
        CHECK(!"a missed switch must throw");
    } catch (const qrf::Inexact<qrf::Spectrum> &inexact) {
        EQUAL(inexact.status(), QRFLOW_UNVERIFIED);
        CHECK(strstr(inexact.what(), "event"));
        EQUAL(inexact.results.exponents.at(0), 0);
        CHECK(inexact.results.standard_errors == solver.spectrum().standard_errors);
    }
    EQUAL(solver.time(), 200);
    try {
        solver.verify();
        CHECK(!"a missed switch must throw");
    } catch (const qrf::Inexact<double> &inexact) {
        EQUAL(inexact.status(), QRFLOW_UNVERIFIED);
        CHECK(inexact.results > .1);
    }
    solver.set_verification(false);
    OK(status_thrown([&] { solver.find_spectrum({.5}, 0, 200); }));
    solver.set_verification(true);
    EQUAL(status_thrown([&] { solver.find_spectrum({.5}, 0, 200); }), QRFLOW_UNVERIFIED);
}

void verify_blames_a_jacobian_and_passes_exceptions_on() {
    qrf::Solver solver(1, 1);
    double slope = -1;
    bool throws = false;
    solver.set_field([&](double t, const double *y, double *d) {
        if (throws) throw qrf::Error(QRFLOW_UNVERIFIED, "of another solver");
        *d = cos(t) - *y;
    });
    solver.set_matrix([&](double, const double *, double *a) { *a = slope; });
    solver.start(0, {1});
    solver.advance(10);
    EQUAL(solver.statistic(QRFLOW_VERIFICATION_CALLS), 0);
    AT_MOST(solver.verify(), 1e-4);
    CHECK(solver.statistic(QRFLOW_VERIFICATION_CALLS) > 0);
    const auto searched = solver.statistic(QRFLOW_VERIFICATION_CALLS);
    solver.set_smooth(true);
    AT_MOST(solver.verify(), 1e-4);
    AT_MOST(solver.statistic(QRFLOW_VERIFICATION_CALLS) - searched, searched / 2);
    slope = -2;
    EQUAL(status_thrown([&] { solver.verify(); }), QRFLOW_BAD_JACOBIAN);
    EQUAL(solver.time(), 10);
    throws = true;
    for (const bool is_one_call : {false, true}) try {
        if (is_one_call) solver.find_spectrum({1}, 0, 10);
        else solver.verify();
        CHECK(!"the field's exception must arrive");
    } catch (const qrf::Error &error) {
        CHECK(typeid(error) == typeid(qrf::Error) && !strcmp(error.what(), "of another solver"));
    }
}

// From 1 the logistic map lands on 0, and its slope is -4 and then 4.
void an_unverified_member_keeps_its_exponents() {
    qrf::Matrix starts(1, 1);
    starts(0, 0) = 1;
    const auto logistic = [](int m, const double *, const double *y, const double *, double *out) {
        for (int l = 0; l < m; l++) out[l] = 4 * y[l] * (1 - y[l]);
    };
    const qrf::Ensemble found = qrf::ensemble(1, logistic, {0, 0}, starts, 0, 100, {nullptr, 1e-8, 1});
    EQUAL(found.statuses[0], QRFLOW_UNVERIFIED);
    NEAR(found.exponents(0, 0), log(4), 1e-8);
}

void a_precision_is_measured_or_stated() {
    qrf::Solver solver(1, 1);
    solver.set_field([](double t, const double *y, double *d) { *d = static_cast<float>(std::cos(t) - *y); });
    solver.start(0, {1});
    solver.advance(50);
    NEAR(solver.spectrum().exponents[0], -1, 1e-4);
    NEAR(std::log10(solver.precision()), std::log10(6e-8), 1);
    CHECK(solver.raised_tolerance() > 1e-8);
    solver.set_precision(1e-6);
    EQUAL(solver.precision(), 1e-6);
    EQUAL(status_thrown([&] { solver.set_precision(-1); }), QRFLOW_BAD_ARGUMENT);
}

// A thermostat heats from 1 to 2 and cools back, in ln 2 each. From 4 it is switched off at once.
void a_mode_is_exact_and_a_start_beyond_a_surface_fires() {
    qrf::Solver room(2, 1);
    room.set_modes(1);
    room.set_field([](double, const double *y, double *dydt) { dydt[0] = 3 * (y[1] == 1) - y[0]; });
    room.set_events({qrf::Direction::rising_or_above}, [](double, const double *y, double *g) { *g = y[1] == 1 ? y[0] - 2 : 1 - y[0]; },
                    [](int, double, const double *y, double *after) { after[1] = 1 - y[1]; });
    NEAR(room.find_spectrum({4, 1}, std::log(8. / 3), 20 * std::log(2.)).exponents[0], 0, 1e-7);
    NEAR(room.state()[0], 1.5, 1e-6);
}

}  // namespace

int main() {
    a_mode_is_exact_and_a_start_beyond_a_surface_fires();
    a_precision_is_measured_or_stated();
    exceptions_cross_back_and_the_run_goes_on();
    failures_are_exceptions();
    a_nonlinear_run_by_products();
    a_relay_crosses_or_sticks();
    a_solver_may_move_or_be_replaced_under_its_observer();
    a_map_and_a_loop_of_our_own();
    radau_follows_a_stiff_system();
    the_sparse_radau_takes_a_pattern();
    vectors_and_multipliers();
    a_neuron_fires_and_its_callbacks_may_throw();
    a_section_needs_no_reset();
    an_ensemble();
    an_unverified_run_keeps_its_exponents();
    verify_blames_a_jacobian_and_passes_exceptions_on();
    an_unverified_member_keeps_its_exponents();
    return finish();
}
