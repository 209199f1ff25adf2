// Part of qrflow.hpp, which includes it: ensembles, and finite-time exponents.
#ifndef QRFLOW_ENSEMBLE_HPP
#define QRFLOW_ENSEMBLE_HPP

#include "qrflow.hpp"

namespace qrf {

// Evaluates m points at once, with the point as the fastest index: see qrflow_batch_fn.
using Batch = std::function<void(int m, const double *t, const double *y, const double *c, double *out)>;

namespace detail {
template <int which> int call_batch(int, int m, const double *t, const double *y, const double *c, double *out, void *user) {
    return Bridge<Batch>::call<which>(user, m, t, y, c, out);
}
}  // namespace detail

struct EnsembleOptions {
    Batch jacobian = nullptr;
    double tolerance = 1e-8;
    // The step of a map, or 0 for a flow.
    double dt = 0;
};

// Each matrix has a column for each member.
struct Ensemble {
    Matrix states, exponents, standard_errors;
    std::vector<int> statuses;
};

// qrflow_ensemble. A member that fails has its status in the result; an exception from a callback ends the call.
// A member with QRFLOW_UNVERIFIED still has its exponents.
inline Ensemble ensemble(int p, const Batch &field, const Matrix &parameters, const Matrix &starts, double transient,
                         double duration, const EnsembleOptions &options = {}) {
    detail::Bridge<Batch> bridge{field, options.jacobian};
    const int members = starts.cols;
    if (p < 1 || (parameters.rows > 0 && parameters.cols != members))
        throw Error(QRFLOW_BAD_ARGUMENT, "p must be positive, and the parameters must have a column for each member");
    Ensemble found{starts, {p, members}, {p, members}, std::vector<int>(static_cast<size_t>(members))};
    if (members == 0) return found;
    const int status = qrflow_ensemble(starts.rows, p, members, parameters.rows, detail::call_batch<0>,
                                       options.jacobian ? detail::call_batch<1> : nullptr, &bridge,
                                       options.dt, parameters.values.data(), found.states.values.data(), transient, duration,
                                       options.tolerance, found.exponents.values.data(), found.standard_errors.values.data(),
                                       found.statuses.data());
    return bridge.conclude(status, found);
}

struct FiniteTime {
    Matrix states, exponents;
    std::vector<int> statuses;
};

// qrflow_finite_time, in the same manner. `options.dt` is not used.
inline FiniteTime finite_time(const Batch &field, const Matrix &parameters, const Matrix &starts, double t0, double t1,
                              const EnsembleOptions &options = {}) {
    detail::Bridge<Batch> bridge{field, options.jacobian};
    const int members = starts.cols;
    if (parameters.rows > 0 && parameters.cols != members) throw Error(QRFLOW_BAD_ARGUMENT, "the parameters must have a column for each member");
    FiniteTime found{starts, {starts.rows, members}, std::vector<int>(static_cast<size_t>(members))};
    if (members == 0) return found;
    const int status = qrflow_finite_time(starts.rows, members, parameters.rows, detail::call_batch<0>,
                                          options.jacobian ? detail::call_batch<1> : nullptr, &bridge, parameters.values.data(),
                                          found.states.values.data(), t0, t1, options.tolerance, found.exponents.values.data(),
                                          found.statuses.data());
    return bridge.conclude(status, found);
}

}  // namespace qrf

#endif
