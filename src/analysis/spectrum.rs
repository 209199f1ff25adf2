//! The common case in one call.

use super::jacobian_monitor::JacobianMonitor;
use crate::error::{Error, Result, require};
use crate::problem::System;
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
/// following `duration`. A Jacobian is checked against the field along the orbit. The call has no
/// step limit, except that it gives up after ten million steps on a stiff problem too large for Radau.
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
    /// After a failure in stepping the solver is at the last good step of the new run. After any other,
    /// such as [`Error::BadJacobian`], it is as it was.
    pub fn find_spectrum(&mut self, y0: &[f64], transient: f64, duration: f64) -> Result<()> {
        let end = end_of_run(transient, duration)?;
        let run = self.new_run(0.0, y0, None)?;
        self.try_with(run, |solver| {
            let mut monitor = JacobianMonitor::start(solver.system_aside().0, 0.0, y0)?;
            solver.advance_monitored(&mut monitor, transient)?;
            solver.reset_averages()?;
            solver.advance_monitored(&mut monitor, end)
        })
    }

    fn advance_monitored(&mut self, monitor: &mut JacobianMonitor, tend: f64) -> Result<()> {
        loop {
            let from = self.time()?;
            let outcome = self.advance_in_legs(tend, 1, |solver| {
                let (t, (system, y)) = (solver.time()?, solver.system_aside());
                monitor.check(system, t, y)
            });
            match outcome {
                // At less than a millionth of the way a call, it would never arrive.
                Err(Error::TooMuchWork { t, stiff: false, .. })
                    if t - from > 1e-6 * (tend - t) && self.settings.step_limit.is_none() => {}
                outcome => return outcome,
            }
        }
    }
}
