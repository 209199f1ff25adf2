//! The common case in one call.

use crate::error::{Error, Result, require};
use crate::{Form, Solver, System, check_jacobian};

/// Lyapunov exponents with their standard errors.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spectrum {
    /// In column order, which is descending once they have converged.
    pub exponents: Vec<f64>,
    /// Infinite where the run was too short to have one.
    pub standard_errors: Vec<f64>,
}

/// The `p` leading Lyapunov exponents of y′ = f(t, y), from `y0` at t = 0.
///
/// The state and a generic frame run for `transient`, and the exponents are averages over the
/// following `duration`. A Jacobian matrix is checked against the field first. The call has no
/// step limit, except that it gives up on a problem that stays stiff for ten million steps.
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
    run_to_spectrum(&mut solver, y0, transient, duration, tolerance)?;
    Ok(Spectrum { exponents: solver.exponents()?, standard_errors: solver.standard_errors()? })
}

pub fn run_to_spectrum(
    solver: &mut Solver<impl System>,
    y0: &[f64],
    transient: f64,
    duration: f64,
    tolerance: f64,
) -> Result<()> {
    require(transient.is_finite() && transient >= 0.0, "the transient", transient, "finite and not negative")?;
    let end = transient + duration;
    require(end.is_finite() && end > transient, "the duration", duration, "finite and positive")?;
    solver.set_tolerance(tolerance, tolerance)?;
    solver.start(0.0, y0, None)?;
    if solver.system().form() == Form::FieldAndMatrix {
        check_jacobian(solver.system_mut(), 0.0, y0)?;
    }
    advance_unless_stiff(solver, transient)?;
    solver.reset_averages()?;
    advance_unless_stiff(solver, end)
}

fn advance_unless_stiff(solver: &mut Solver<impl System>, tend: f64) -> Result<()> {
    loop {
        let from = solver.time()?;
        match solver.advance(tend) {
            // At less than a millionth of the way a call, it would never arrive.
            Err(Error::TooMuchWork { t, stiff: false, .. }) if t - from > 1e-6 * (tend - t) => {}
            outcome => return outcome,
        }
    }
}
