//! The common case in one call.

use crate::error::{Result, require};
use crate::model::System;
use crate::solver::Solver;

/// Lyapunov exponents with their standard errors.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// In column order, which is descending once they have converged.
    pub exponents: Vec<f64>,
    /// Infinite where the run was too short to have one.
    pub standard_errors: Vec<f64>,
}

/// The `p` leading Lyapunov exponents of y′ = f(t, y), or of a [`Map`](crate::Map), from `y0` at t = 0.
///
/// The state and a generic frame run for `transient`, and the exponents are averages over the
/// following `duration`. The run is verified against nearby orbits, as by [`Solver::verify`]. The call has no
/// step limit, but refuses a stiff problem that is too large and dense for an implicit method, if it would take ten million steps.
///
/// ```
/// let lorenz = qrflow::Field(|_, y, dydt| {
///     dydt[0] = 10.0 * (y[1] - y[0]);
///     dydt[1] = y[0] * (28.0 - y[2]) - y[1];
///     dydt[2] = y[0] * y[1] - 8.0 / 3.0 * y[2];
/// });
/// let found = qrflow::spectrum(lorenz, &[10.0, 10.0, 5.0], 3, 100.0, 2000.0, 1e-8)?;
/// assert!((found.exponents[0] - 0.9056).abs() < 4.0 * found.standard_errors[0]);
/// # Ok::<(), qrflow::Error>(())
/// ```
pub fn spectrum(
    system: impl System,
    y0: &[f64],
    p: usize,
    transient: f64,
    duration: f64,
    tolerance: f64,
) -> Result<Spectrum> {
    let mut solver = Solver::new(system, y0.len(), p)?;
    solver.set_tolerance(tolerance, tolerance)?;
    solver.find_spectrum(y0, transient, duration)?;
    Ok(Spectrum { exponents: solver.exponents()?, standard_errors: solver.standard_errors()? })
}

pub(super) fn end_of_run(transient: f64, duration: f64) -> Result<f64> {
    require(transient.is_finite() && transient >= 0.0, "the transient", transient, "finite and not negative")?;
    let end = transient + duration;
    require(end.is_finite() && end > transient, "the duration", duration, "finite and positive").map(|()| end)
}

impl<S: System> Solver<S> {
    /// [`spectrum`] with this solver's settings, such as a largest step. The results are then read from it.
    ///
    /// After a failure in stepping the solver is at the last good step of the new run, and after
    /// [`Error::Unverified`](crate::Error::Unverified) at its end. After any other, such as
    /// [`Error::BadJacobian`](crate::Error::BadJacobian), it is as it was.
    pub fn find_spectrum(&mut self, y0: &[f64], transient: f64, duration: f64) -> Result<()> {
        self.run_verified(y0, [transient, end_of_run(transient, duration)?])
    }
}
