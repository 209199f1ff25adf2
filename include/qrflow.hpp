// qrflow for C++17: the handle of qrflow.h with RAII, lambdas and exceptions. MIT OR Apache-2.0.
// Each member does what its C namesake does. Matrices are column-major.
#ifndef QRFLOW_HPP
#define QRFLOW_HPP

#include "qrflow.h"

#include <atomic>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

// Not `qrflow`, which is the name of the C handle.
namespace qrf {

using Vector = std::vector<double>;

// A failed call, with the text of qrflow_last_error().
class Error : public std::runtime_error {
public:
    Error(int status, const std::string &text) : std::runtime_error(text), status_(status) {}
    int status() const noexcept { return status_; }

private:
    int status_;
};

enum class Method { automatic, theta, cos_sin, u, v, w, projected, discrete };
enum class Pair { automatic, rk38, dp5, rkf45, dop853, radau, sparse_radau };
// How an event function passes through zero, as t increases. The outer two also fire when a start or a reset leaves it beyond.
enum class Direction { falling_or_below = -2, falling, either, rising, rising_or_above };

template <class Number> struct MatrixOf {
    int rows = 0, cols = 0;
    std::vector<Number> values;

    MatrixOf(int row_count, int column_count)
        : rows(row_count), cols(column_count), values(static_cast<size_t>(rows) * static_cast<size_t>(cols)) {}
    Number &operator()(int i, int j) { return values[static_cast<size_t>(i + j * rows)]; }
    Number operator()(int i, int j) const { return values[static_cast<size_t>(i + j * rows)]; }
};
using Matrix = MatrixOf<double>;

struct Spectrum {
    Vector exponents, standard_errors;
};

struct Fired {
    int event;
    Direction direction;
};

struct Interpolated {
    Matrix q;
    Vector log_r, state;
};

struct Covariant {
    // n by count, with no rows for a linear system; n by p count, a sample after another; and p by count.
    Matrix states, vectors, growth;
    Vector errors;
};

struct Floquet {
    Vector exponents, phases, errors;
};

// A complex pair has the real and the imaginary part of its first vector in two columns.
template <class Number> struct FloquetVectors : Floquet {
    MatrixOf<Number> vectors;
};

// An Error after which the results were still written.
template <class Results> class Inexact : public Error {
public:
    Inexact(const Error &error, Results found) : Error(error), results(std::move(found)) {}
    Results results;
};

namespace detail {

template <class F> struct IsFunction : std::false_type {};
template <class Signature> struct IsFunction<std::function<Signature>> : std::true_type {};
template <class F> constexpr bool is_lambda = std::is_class_v<F> && !IsFunction<F>::value;
template <class F> using IfLambda = std::enable_if_t<is_lambda<F>, int>;

// std::function asks for a copy constructor, which a solver never calls.
template <class F> struct NeverCopied {
    mutable F f;
    explicit NeverCopied(F &&given) : f(std::move(given)) {}
    NeverCopied(const NeverCopied &other) : f(std::move(other.f)) {}
    template <class... Arguments> decltype(auto) operator()(Arguments &&...arguments) {
        return f(std::forward<Arguments>(arguments)...);
    }
};

template <class Function, class F> Function hold(F f) {
    if constexpr (is_lambda<F>)
        return NeverCopied<F>(std::move(f));
    else
        return f;
}

inline void check(int status) {
    if (status != QRFLOW_OK) throw Error(status, qrflow_last_error());
}

// The user data of a call with no solver: up to two callbacks, and what they have thrown.
template <class First, class Second = First> struct Bridge {
    const First &first;
    const Second &second;
    std::exception_ptr thrown = nullptr;

    template <int which, class... Arguments> static int call(void *user, Arguments... arguments) noexcept {
        Bridge &bridge = *static_cast<Bridge *>(user);
        try {
            return std::get<which>(std::tie(bridge.first, bridge.second))(arguments...), 0;
        } catch (...) {
            return bridge.thrown = std::current_exception(), 1;
        }
    }
    // Throws unless the call succeeded. With QRFLOW_UNVERIFIED, what it `found` goes with the error.
    template <class Results> Results conclude(int status, Results &found) const {
        if (thrown) std::rethrow_exception(thrown);
        if (status == QRFLOW_UNVERIFIED) throw Inexact<Results>(Error(status, qrflow_last_error()), std::move(found));
        return check(status), std::move(found);
    }
};

}  // namespace detail

// An exception from a callback stops the run at the last accepted step, and is
// thrown again from the call that was running. It never passes through the library's own frames.
class Solver {
public:
    using Field = std::function<void(double t, const double *y, double *dydt)>;
    // y is null for a linear system.
    using Jacobian = std::function<void(double t, const double *y, double *a)>;
    using Product = std::function<void(int k, double t, const double *y, const double *x, double *ax)>;
    using EventFunctions = std::function<void(double t, const double *y, double *g)>;
    // `after` holds y on entry.
    using Reset = std::function<void(int event, double t, const double *y, double *after)>;
    using Sum = std::function<void(int count, double *values)>;
    // Returns whether to go on. It may read from the solver, which it receives in the second form.
    using Observer = std::function<bool(double t)>;
    using SolverObserver = std::function<bool(Solver &solver, double t)>;

    // `past` is n by m, with a column for each delay. As a Jacobian it stores n by n (m + 1) entries.
    using DelayField = std::function<void(double t, const double *y, const double *past, double *dydt)>;
    // It stores the state, or the varying delays.
    using History = std::function<void(double t, double *y)>;

    Solver(int n, int p) : Solver(qrflow_new, n, p) {}
    // A delay equation, which starts with no y0.
    template <class F, class H> Solver(int n, int p, const Vector &delays, F field, H history) : state_(std::make_shared<State>()) {
        state_->owner = this;
        state_->delayed[0] = detail::hold<DelayField>(std::move(field)), state_->histories[0] = detail::hold<History>(std::move(history));
        check(qrflow_new_delay(n, p, static_cast<int>(delays.size()), delays.data(), state_->delayed[0] ? call_delayed<0> : nullptr,
                               state_->histories[0] ? call_history<0> : nullptr, state_.get(), &state_->handle));
    }
    Solver(Solver &&other) noexcept { *this = std::move(other); }
    // A run that loses its solver in a callback, by this or by the destructor, stops with QRFLOW_STOPPED.
    Solver &operator=(Solver &&other) noexcept {
        std::shared_ptr<State> taken = std::move(other.state_);
        if (state_) state_->owner = nullptr;
        state_ = std::move(taken);
        if (state_) state_->owner = this;
        return *this;
    }
    ~Solver() {
        if (state_) state_->owner = nullptr;
    }

    void set_field(Field f) { install(&State::field, std::move(f), qrflow_set_field, call_field); }
    void set_matrix(Jacobian a) { install(&State::matrix, std::move(a), qrflow_set_matrix, call_matrix); }
    void set_apply(Product a) { install(&State::apply, std::move(a), qrflow_set_apply, call_apply); }
    void set_observer(Observer f) {
        SolverObserver wrapped;
        if (f) wrapped = [inner = std::move(f)](Solver &, double t) { return inner(t); };
        install(&State::observer, std::move(wrapped), qrflow_set_observer, call_observer);
    }
    // The same for lambdas, which need not be copyable.
    template <class F, detail::IfLambda<F> = 0> void set_field(F f) { set_field(detail::hold<Field>(std::move(f))); }
    template <class F, detail::IfLambda<F> = 0> void set_matrix(F a) { set_matrix(detail::hold<Jacobian>(std::move(a))); }
    template <class F, detail::IfLambda<F> = 0> void set_apply(F a) { set_apply(detail::hold<Product>(std::move(a))); }
    template <class F, std::enable_if_t<std::is_class_v<F> || std::is_invocable_v<F &, Solver &, double>, int> = 0>
    void set_observer(F f) {
        if constexpr (std::is_invocable_v<F &, double>)
            set_observer(detail::hold<Observer>(std::move(f)));
        else
            install(&State::observer, detail::hold<SolverObserver>(std::move(f)), qrflow_set_observer, call_observer);
    }
    // A map has the form of a field, and stores the next state. With nullptr there is no state.
    void set_map(Field map, double dt = 1) {
        install(&State::field, std::move(map), [dt](qrflow *s, qrflow_field_fn f) { return qrflow_set_map(s, f, dt); }, call_field);
    }
    template <class F, detail::IfLambda<F> = 0> void set_map(F map, double dt = 1) {
        set_map(detail::hold<Field>(std::move(map)), dt);
    }
    // An event for each direction, so an empty list removes them. With no reset the state goes on as it is.
    template <class G, class R = Reset> void set_events(const std::vector<Direction> &directions, G g, R reset = R()) {
        EventFunctions held_g = detail::hold<EventFunctions>(std::move(g));
        Reset held_reset = detail::hold<Reset>(std::move(reset));
        std::vector<int> signs;
        for (const Direction direction : directions) signs.push_back(static_cast<int>(direction));
        const int m = static_cast<int>(signs.size());
        check(qrflow_set_events(handle(), m, held_g ? call_events : nullptr, signs.data(), held_reset ? call_reset : nullptr));
        state_->event_count = m, state_->events = std::move(held_g), state_->reset = std::move(held_reset);
    }
    // Either may be nullptr.
    template <class J, class V = History> void set_delay_functions(J jacobian, V varying = V()) {
        DelayField held_jacobian = detail::hold<DelayField>(std::move(jacobian));
        History held_varying = detail::hold<History>(std::move(varying));
        check(qrflow_set_delay_functions(handle(), held_jacobian ? call_delayed<1> : nullptr, held_varying ? call_history<1> : nullptr));
        state_->delayed[1] = std::move(held_jacobian), state_->histories[1] = std::move(held_varying);
    }
    // diffusion(t, y, g) stores the n by m matrix G of dy = f dt + G dW.
    template <class G> void set_noise(int m, G diffusion, double dt, uint64_t seed = 0, bool stratonovich = false) {
        const auto set = [=](qrflow *s, qrflow_field_fn g) { return qrflow_set_noise(s, m, g, stratonovich, seed, dt); };
        install(&State::diffusion, detail::hold<Field>(std::move(diffusion)), set, call_diffusion);
    }
    // sum(count, values) adds over all ranks, in place.
    template <class F> void set_distributed(int64_t first_row, F sum) {
        const auto set = [first_row](qrflow *s, qrflow_sum_fn f) { return qrflow_set_distributed(s, first_row, f); };
        install(&State::sum, detail::hold<Sum>(std::move(sum)), set, call_sum);
    }
    void clear_system() {
        check(qrflow_clear_system(handle()));
        state_->field = nullptr, state_->matrix = nullptr, state_->apply = nullptr;
        state_->event_count = 0, state_->events = nullptr, state_->reset = nullptr;
    }
    void set_method(Method method, Pair pair = Pair::automatic) {
        check(qrflow_set_method(handle(), static_cast<int>(method), static_cast<int>(pair)));
    }
    void set_tolerance(double rtol, double atol) { check(qrflow_set_tolerance(handle(), rtol, atol)); }
    // An empty vector returns to the common atol.
    void set_state_tolerances(const Vector &atol) { check(qrflow_set_state_tolerances(handle(), state_or_null(atol))); }
    // Compressed columns, counted from 0. With no arguments the pattern is forgotten.
    void set_sparsity(const std::vector<int> &column_starts = {}, const std::vector<int> &entry_rows = {}) {
        if (column_starts.empty()) return check(qrflow_set_sparsity(handle(), nullptr, nullptr));
        if (column_starts.size() != static_cast<size_t>(rows()) + 1 || static_cast<size_t>(column_starts.back()) != entry_rows.size())
            throw Error(QRFLOW_BAD_ARGUMENT, "column_starts must have n + 1 entries, of which the last is the number of rows given");
        check(qrflow_set_sparsity(handle(), column_starts.data(), entry_rows.data()));
    }
    void set_fixed_step(double h) { check(qrflow_set_fixed_step(handle(), h)); }
    void set_variable_step(double h = 0) { check(qrflow_set_variable_step(handle(), h)); }
    void set_max_step(double h) { check(qrflow_set_max_step(handle(), h)); }
    void set_step_limit(int64_t attempts) { check(qrflow_set_step_limit(handle(), attempts)); }
    void set_track_r(bool track = true) { check(qrflow_set_track_r(handle(), track)); }
    void set_modes(int k) { check(qrflow_set_modes(handle(), k)); }
    // With more than 1, the field and the products are called from several threads at once.
    void set_threads(int threads) { check(qrflow_set_threads(handle(), threads)); }
    void set_smooth(bool smooth) { check(qrflow_set_smooth(handle(), smooth)); }
    void set_precision(double precision) { check(qrflow_set_precision(handle(), precision)); }
    void set_verification(bool on) { check(qrflow_set_verification(handle(), on)); }

    // y0 is empty for a linear system. x0 is n by p and packed, or null for generic columns.
    void start(double t0, const Vector &y0 = {}, const double *x0 = nullptr) {
        check(qrflow_start(handle(), t0, state_or_null(y0), x0, rows()));
    }
    // The one-call form, with this solver's settings. Throws Inexact<Spectrum> if the run is not verified.
    Spectrum find_spectrum(const Vector &y0, double transient, double duration) {
        const int status = attempt(qrflow_find_spectrum, state_or_null(y0), transient, duration);
        if (status == QRFLOW_UNVERIFIED) {
            const Error error(status, qrflow_last_error());
            throw Inexact<Spectrum>(error, spectrum());
        }
        check(status);
        return spectrum();
    }
    // Returns the discrepancy from nearby orbits. Throws it as Inexact<double> if the run is not borne out.
    double verify() {
        double discrepancy = 0;
        const int status = attempt(qrflow_verify, &discrepancy);
        if (status == QRFLOW_BAD_JACOBIAN || status == QRFLOW_UNVERIFIED) throw Inexact<double>(Error(status, qrflow_last_error()), discrepancy);
        check(status);
        return discrepancy;
    }
    void step(double tend) { run(qrflow_step, tend); }
    void advance(double tend) { run(qrflow_advance, tend); }
    void advance_until(double error, double tend) { run(qrflow_advance_until, error, tend); }
    // Your own loop: x is n by p, with its columns ldx apart, or packed if that is 0. r is p by p, or null.
    void start_external(double t0, double *x, bool fill = false, int ldx = 0) {
        run(qrflow_start_external, t0, x, ldx ? ldx : rows(), int{fill});
    }
    void push(double t, double *x, double *r = nullptr, int ldx = 0) { run(qrflow_push, t, x, ldx ? ldx : rows(), r); }
    void add_columns(int k, const double *x = nullptr) { check(qrflow_add_columns(handle(), k, x, rows())); }
    // Throws Inexact<Covariant> if an error is above the tolerance.
    Covariant covariant_vectors(int count, double spacing, double tolerance, double longest) {
        const int n = rows(), p = columns(), samples = checked_samples(count);
        Covariant found{Matrix(state_->field ? n : 0, samples), Matrix(n, p * samples), Matrix(p, samples), zeros(p)};
        return keeping(found, QRFLOW_TOO_MUCH_WORK, [&] {
            run(qrflow_covariant_vectors, count, spacing, tolerance, longest, found.states.values.data(),
                found.vectors.values.data(), found.growth.values.data(), found.errors.data());
        });
    }
    // Throws Inexact<Floquet> if the cut after p does not separate.
    Floquet floquet(double period) {
        Floquet found{zeros(columns()), zeros(columns()), zeros(columns())};
        return keeping(found, QRFLOW_TOO_FEW_COLUMNS, [&] {
            run(qrflow_floquet, period, found.exponents.data(), found.phases.data(), found.errors.data());
        });
    }
    FloquetVectors<double> floquet_vectors(double period) { return vectors_of<double>(period); }
    // These two start again on a periodic orbit, and return its least period. The second takes a column for each point.
    double find_orbit(double period, bool known_period = false) { return run(qrflow_find_orbit, &period, int{known_period}), period; }
    double find_orbit(Matrix &points, double period, bool known_period = false) {
        if (points.rows != rows()) throw Error(QRFLOW_BAD_ARGUMENT, "the points must have n rows");
        return run(qrflow_find_orbit_through, points.cols, points.values.data(), &period, int{known_period}), period;
    }
    void reset_averages() { check(qrflow_reset_averages(handle())); }
    void reset_window() { check(qrflow_reset_window(handle())); }
    void reset_r() { check(qrflow_reset_r(handle())); }
    void save(const std::string &path) const { run(qrflow_save, path.c_str()); }
    void load(const std::string &path) { run(qrflow_load, path.c_str()); }

    int rows() const { return shape().first; }
    int columns() const { return shape().second; }
    std::pair<Method, Pair> method() const {
        int found[2];
        check(qrflow_get_method(handle(), &found[0], &found[1]));
        return {static_cast<Method>(found[0]), static_cast<Pair>(found[1])};
    }
    double time() const {
        // qrflow_time has no status, and fails exactly when this does.
        check(qrflow_get_method(handle(), nullptr, nullptr));
        return qrflow_time(handle());
    }
    Vector state() const { return vector(qrflow_get_state, rows()); }
    Vector log_r() const { return vector(qrflow_get_log_r, columns()); }
    // Their logarithms.
    Vector singular_values() const { return vector(qrflow_get_singular_values, columns()); }
    Vector window_exponents() const { return vector(qrflow_get_window_exponents, columns()); }
    Vector past_exponents(double t) const {
        return vector([t](const qrflow *s, double *out) { return qrflow_get_past_exponents(s, t, out); }, columns());
    }
    Vector instant_exponents() const { return vector(qrflow_get_instant_exponents, columns()); }
    Matrix q() const { return matrix(qrflow_get_q, rows(), columns()); }
    Matrix complement() const { return matrix(qrflow_get_complement, rows(), rows() - columns()); }
    Matrix unit_triangle() const { return matrix(qrflow_get_unit_triangle, columns(), columns()); }
    Matrix a_tilde() const { return matrix(qrflow_get_a_tilde, columns(), columns()); }
    Spectrum spectrum() const {
        Spectrum found{zeros(columns()), zeros(columns())};
        check(qrflow_get_exponents(handle(), found.exponents.data(), found.standard_errors.data()));
        return found;
    }
    Interpolated interpolate(double t) const {
        const int n = rows();
        Interpolated at{Matrix(n, columns()), zeros(columns()), zeros(state_->field ? n : 0)};
        double *y = at.state.empty() ? nullptr : at.state.data();
        check(qrflow_interpolate(handle(), t, at.q.values.data(), n, at.log_r.data(), y));
        return at;
    }
    // The state alone, which a delay equation has for all of its history.
    Vector state_at(double t) const {
        return vector([t](const qrflow *s, double *y) { return qrflow_interpolate(s, t, nullptr, 0, nullptr, y); }, rows());
    }
    // The relative errors of f, and the tolerance to which they have raised the one that was set, or 0.
    double precision() const { return *bound(qrflow_get_precision); }
    double raised_tolerance() const { return *bound(qrflow_get_raised_tolerance); }
    // These two are empty when p is too small to tell.
    std::optional<double> dimension() const { return bound(qrflow_get_dimension); }
    std::optional<double> positive_sum() const { return bound(qrflow_get_positive_sum); }
    // `which` is QRFLOW_STEPS or one of its kind.
    int64_t statistic(int which) const {
        int64_t value = 0;
        check(qrflow_get_statistic(handle(), which, &value));
        return value;
    }
    std::vector<int64_t> column_rejections() const {
        std::vector<int64_t> counts(static_cast<size_t>(columns()));
        check(qrflow_get_column_rejections(handle(), counts.data()));
        return counts;
    }
    // The events of set_events at which the last step ended. The state is then that after their resets.
    std::vector<Fired> fired_events() const {
        const int m = state_ ? state_->event_count : 0;
        // The library refuses the null pointer of an empty vector.
        std::vector<int> signs(static_cast<size_t>(m) + 1);
        check(qrflow_get_events(handle(), m, signs.data()));
        std::vector<Fired> found;
        for (int event = 0; event < m; event++)
            if (const int sign = signs[static_cast<size_t>(event)]) found.push_back({event, static_cast<Direction>(sign)});
        return found;
    }
    // Throws an Error that names the worst entry, unless the Jacobian matches the field.
    void check_jacobian(double t, const Vector &y) {
        run(qrflow_check_jacobian, t, state_or_null(y), nullptr, nullptr, nullptr, nullptr);
    }

    // For the C interface; null once the solver has been moved from.
    qrflow *handle() const noexcept { return state_ ? state_->handle : nullptr; }

private:
    friend class ComplexSolver;
    Solver(int (*make)(int, int, void *, qrflow **), int n, int p) : state_(std::make_shared<State>()) {
        state_->owner = this;
        check(make(n, p, state_.get(), &state_->handle));
    }

    // On the heap, since the library holds its address while the solver may move.
    struct State {
        qrflow *handle = nullptr;
        Field field, diffusion;
        // A delay equation's field and Jacobian, and its history and varying delays.
        DelayField delayed[2];
        History histories[2];
        Jacobian matrix;
        Product apply;
        int event_count = 0;
        EventFunctions events;
        Reset reset;
        Sum sum;
        SolverObserver observer;
        Solver *owner = nullptr;
        std::exception_ptr thrown;
        // Several threads may throw at once.
        std::atomic<bool> is_storing{false};
        ~State() { qrflow_free(handle); }
    };
    std::shared_ptr<State> state_;

    static void check(int status) { detail::check(status); }

    // A call that runs callbacks. It holds the state, since they may move, replace or destroy this solver.
    // Only their exceptions are thrown, so that a status is never mistaken for that of a solver inside one.
    template <class Call, class... Arguments> int attempt(Call call, Arguments... arguments) const {
        const std::shared_ptr<State> state = state_;
        const int status = call(handle(), arguments...);
        if (status != QRFLOW_OK && state && state->thrown) std::rethrow_exception(std::exchange(state->thrown, nullptr));
        return status;
    }
    template <class Call, class... Arguments> void run(Call call, Arguments... arguments) const { check(attempt(call, arguments...)); }

    template <class Results, class Call> static Results keeping(Results &found, int status, Call call) {
        try {
            call();
        } catch (const Error &error) {
            // An error that is written is never 0 throughout.
            if (error.status() == status && found.errors != Vector(found.errors.size())) throw Inexact<Results>(error, std::move(found));
            throw;
        }
        return std::move(found);
    }

    template <class Number> FloquetVectors<Number> vectors_of(double period) {
        FloquetVectors<Number> found{{zeros(columns()), zeros(columns()), zeros(columns())}, {rows(), columns()}};
        return keeping(found, QRFLOW_TOO_FEW_COLUMNS, [&] {
            run(qrflow_floquet_vectors, period, found.exponents.data(), found.phases.data(), found.errors.data(),
                reinterpret_cast<double *>(found.vectors.values.data()), rows());
        });
    }

    // The library is asked first, as it refuses while the callback to be replaced is running.
    template <class Function, class Setter, class Trampoline>
    void install(Function State::*slot, Function function, Setter set, Trampoline trampoline) {
        check(set(handle(), function ? trampoline : nullptr));
        (*state_).*slot = std::move(function);
    }

    template <class Body> static int guarded(void *user, Body body) noexcept {
        State &state = *static_cast<State *>(user);
        try {
            return state.owner && body(state) && state.owner ? 0 : 1;
        } catch (...) {
            if (!state.is_storing.exchange(true)) state.thrown = std::current_exception(), state.is_storing = false;
            return 1;
        }
    }
    static int call_field(int, double t, const double *y, double *dydt, void *user) {
        return guarded(user, [&](State &state) { return state.field(t, y, dydt), true; });
    }
    static int call_diffusion(int, double t, const double *y, double *g, void *user) {
        return guarded(user, [&](State &state) { return state.diffusion(t, y, g), true; });
    }
    template <int which> static int call_delayed(int, int, double t, const double *y, const double *past, double *out, void *user) {
        return guarded(user, [&](State &state) { return state.delayed[which](t, y, past, out), true; });
    }
    template <int which> static int call_history(int, double t, double *y, void *user) {
        return guarded(user, [&](State &state) { return state.histories[which](t, y), true; });
    }
    static int call_matrix(int, double t, const double *y, double *a, void *user) {
        return guarded(user, [&](State &state) { return state.matrix(t, y, a), true; });
    }
    static int call_apply(int, int k, double t, const double *y, const double *x, double *ax, void *user) {
        return guarded(user, [&](State &state) { return state.apply(k, t, y, x, ax), true; });
    }
    static int call_events(int, int, double t, const double *y, double *g, void *user) {
        return guarded(user, [&](State &state) { return state.events(t, y, g), true; });
    }
    static int call_reset(int, int event, double t, const double *y, double *after, void *user) {
        return guarded(user, [&](State &state) { return state.reset(event, t, y, after), true; });
    }
    static int call_sum(int count, double *values, void *user) {
        return guarded(user, [&](State &state) { return state.sum(count, values), true; });
    }
    static int call_observer(qrflow *, double t, void *user) {
        return guarded(user, [&](State &state) { return state.observer(*state.owner, t); });
    }

    int checked_samples(int count) const {
        if (static_cast<int64_t>(count) * rows() * columns() > INT32_MAX) throw Error(QRFLOW_OUT_OF_MEMORY, "too many samples for one call");
        return count > 0 ? count : 0;
    }
    static Vector zeros(int size) { return Vector(static_cast<size_t>(size)); }
    std::pair<int, int> shape() const {
        std::pair<int, int> found;
        check(qrflow_get_shape(handle(), &found.first, &found.second));
        return found;
    }
    const double *state_or_null(const Vector &y) const {
        if (!y.empty() && y.size() != static_cast<size_t>(rows()))
            throw Error(QRFLOW_BAD_ARGUMENT, "a vector has " + std::to_string(y.size()) + " entries, but must have n");
        return y.empty() ? nullptr : y.data();
    }
    template <class Getter> Vector vector(Getter get, int size) const {
        Vector found = zeros(size);
        run(get, found.data());
        return found;
    }
    Matrix matrix(int (*get)(const qrflow *, double *, int), int row_count, int column_count) const {
        Matrix found(row_count, column_count);
        if (column_count > 0) run(get, found.values.data(), row_count);
        return found;
    }
    std::optional<double> bound(int (*get)(const qrflow *, double *)) const {
        double value = 0;
        const int status = get(handle(), &value);
        if (status == QRFLOW_TOO_FEW_COLUMNS) return std::nullopt;
        check(status);
        return value;
    }
};

}  // namespace qrf

#include "qrflow_ensemble.hpp"
#include "qrflow_linear.hpp"

#endif
