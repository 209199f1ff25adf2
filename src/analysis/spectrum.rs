//! The common case in one call.

use super::verification::Verification;
use super::verification::pulses::{self, Chord};
use crate::error::{Doubt, Error, Result, require};
use crate::problem::{CallTable, Instant, Kind, Stop, System};
use crate::solver::Solver;
use qrflow_kernels::memory::Buffer;

/// A run is made again with steps as short as a pulse, unless that takes this many times its steps. Pulses that fill
/// a thousandth of the time take a few hundred times as many. A run of fewer steps than `SHORT_RUN` counts as that long.
const MOST_SLOWING: f64 = 1e3;
const SHORT_RUN: f64 = 1e4;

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
    /// After a failure in stepping the solver is at the last good step of the new run, and after
    /// [`Error::Unverified`] at its end. After any other, such as [`Error::BadJacobian`], it is as it was.
    pub fn find_spectrum(&mut self, y0: &[f64], transient: f64, duration: f64) -> Result<()> {
        let ends = [transient, end_of_run(transient, duration)?];
        let (run, max_step) = (self.new_run(0.0, y0, None)?, self.settings.max_step);
        let outcome = self.try_with(run, |solver| {
            loop {
                match solver.run_verified(y0, ends) {
                    Err(Error::Unverified { doubt, .. }) if solver.take_remedy(doubt, ends[1]) => {
                        solver.start(0.0, y0, None)?
                    }
                    outcome => return outcome,
                }
            }
        });
        (self.settings.max_step, self.settings.is_wary) = (max_step, false);
        outcome
    }

    /// Whether a run to `end` can be made with more care, if it is not to be refused over this `doubt`.
    fn has_remedy(&self, doubt: Option<Doubt>, end: f64) -> bool {
        let has_variable_steps = self.system().time_step().is_none() && self.settings.fixed_step == 0.0;
        let steps = self.statistics().map_or(0.0, |statistics| statistics.steps as f64);
        has_variable_steps
            && match doubt {
                Some(Doubt::Pulse(width)) => end / width < MOST_SLOWING * steps.max(SHORT_RUN),
                _ => !self.settings.is_wary,
            }
    }

    /// Changes the settings for such a run, and returns whether there is to be one.
    fn take_remedy(&mut self, doubt: Doubt, end: f64) -> bool {
        let has_remedy = self.has_remedy(Some(doubt), end);
        match doubt {
            Doubt::Pulse(width) => self.settings.max_step = width,
            _ => self.settings.is_wary = true,
        }
        has_remedy
    }

    /// Runs from the start `y0` to the two `ends`.
    fn run_verified(&mut self, y0: &[f64], [transient, end]: [f64; 2]) -> Result<()> {
        let (run, system, settings) = self.live()?;
        let is_verified = settings.verifies && system.form().has_field();
        let mut verification = is_verified.then(|| Verification::new(run, settings)).transpose()?;
        self.advance_verified(&mut verification, transient)?;
        self.reset_averages()?;
        self.advance_verified(&mut verification, end)?;
        let (run, system, settings) = self.live()?;
        if !settings.verifies {
            return Ok(());
        }
        let (task, t) = (run.task(), run.record().clock.t);
        if task.kind == Kind::Flow {
            let chord = Chord { n: task.n, times: [0.0, t], states: [y0, run.state()] };
            let tolerance = settings.frame_tolerance(task.form);
            if let Some(pulse) = pulses::find(system, None, chord, run.stepped(), tolerance)? {
                return Err(Error::Unverified { t: pulse.t, doubt: Doubt::Pulse(pulse.width) });
            }
        }
        verification.map_or(Ok(()), |mut verification| verification.finish(run, system, settings))?;
        if let Kind::Map(dt) = task.kind
            && is_verified
            && has_collapsed(system.call_table(), (t, dt), [y0, run.state()])?
            && self.instant_exponents()?[0] > 0.0
        {
            return Err(Error::Unverified { t, doubt: Doubt::Frozen });
        }
        Ok(())
    }

    fn advance_verified(&mut self, verification: &mut Option<Verification>, tend: f64) -> Result<()> {
        let is_repairable = self.has_remedy(None, tend);
        let mut look = |solver: &mut Self| {
            let ((run, system, settings), Some(verification)) = (solver.live()?, verification.as_mut()) else {
                return Ok(u64::MAX);
            };
            let steps = verification.look(run, system)?;
            // A run that is not to be made again goes on to its end, so that it has exponents to show.
            if verification.has_failed() && is_repairable {
                verification.finish(run, system, settings).map(|()| 0)
            } else {
                Ok(steps)
            }
        };
        loop {
            let (from, steps) = (self.time()?, look(self)?);
            match self.advance_in_legs(tend, steps, &mut look) {
                // At less than a millionth of the way a call, it would never arrive.
                Err(Error::TooMuchWork { t, stiff: false, .. })
                    if t - from > 1e-6 * (tend - t) && self.settings.step_limit.is_none() => {}
                outcome => return outcome,
            }
        }
    }
}

/// Whether the orbit of a map with the step `dt` has landed exactly on a fixed point by `t`, from another start.
pub(super) fn has_collapsed(mut system: CallTable, (t, dt): (f64, f64), [start, end]: [&[f64]; 2]) -> Result<bool> {
    let mut next = Buffer::zeroed(end.len())?;
    system.field(Instant { t: t - dt, y: end }, &mut next).map_err(|Stop| Error::Stopped { t })?;
    Ok(*next == *end && start != end)
}
