//! The common case in one call.

use super::verification::Verification;
use super::verification::pulses::{self, Chord, Pulse};
use crate::error::{Doubt, Error, Result, require};
use crate::method::{Method, Pair};
use crate::problem::{CallTable, Instant, Kind, Stop, System};
use crate::record::{STIFFNESS_PERIOD, Settings};
use crate::run::Run;
use crate::solver::Solver;
use crate::task::Task;
use qrflow_kernels::memory::Buffer;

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
    /// [`Error::Unverified`] at its end. After any other, such as [`Error::BadJacobian`], it is as it was.
    pub fn find_spectrum(&mut self, y0: &[f64], transient: f64, duration: f64) -> Result<()> {
        let ends = [transient, end_of_run(transient, duration)?];
        let (run, own_settings) = (self.new_run(0.0, y0, None)?, self.settings.duplicate()?);
        let outcome = self.try_with(run, |solver| solver.run_and_repair(y0, ends, true));
        self.settings = own_settings;
        outcome
    }

    /// Runs from the start `y0` to the two `ends`.
    pub(super) fn run_verified(
        &mut self,
        verification: &mut Option<Verification>,
        y0: &[f64],
        [transient, end]: [f64; 2],
    ) -> Result<()> {
        self.advance_verified(verification, transient, end)?;
        self.reset_averages()?;
        self.advance_verified(verification, end, end)?;
        let (run, system, settings) = self.live()?;
        forgive_first_steps(run);
        if !settings.verifies {
            return Ok(());
        }
        let (task, t) = (run.task(), run.record().clock.t);
        if task.kind == Kind::Flow {
            let chord = Chord { n: task.n, times: [0.0, t], states: [y0, run.state()] };
            let tolerance = settings.frame_tolerance(task.form);
            pulses::find(system, None, chord, run.stepped(), tolerance)?.map_or(Ok(()), Pulse::refuse)?;
        }
        verification.as_mut().map_or(Ok(()), |verification| verification.finish(run, system, settings))?;
        if let Kind::Map(dt) = task.kind
            && verification.is_some()
            && has_collapsed(system.call_table(), run.record().clock.map_time(dt, 1), [y0, run.state()])?
            // With noise, a single step may stretch at a point that attracts.
            && self.exponents()?[0] > 0.0
            && self.instant_exponents()?[0] > 0.0
        {
            return Err(Error::Unverified { t, doubt: Doubt::Frozen });
        }
        Ok(())
    }

    /// Advances to `tend`, on the way to the run's `end`.
    fn advance_verified(&mut self, verification: &mut Option<Verification>, tend: f64, end: f64) -> Result<()> {
        let mut look = |solver: &mut Self| {
            let must_restart = verification.is_some() && solver.should_restart_for_pulse(end);
            let (run, system, settings) = solver.live()?;
            if must_restart {
                // This is no refusal, since the repair takes it up.
                return Err(Error::Unverified {
                    t: run.record().clock.t,
                    doubt: Doubt::Pulse(run.stepped().pulse_width),
                });
            }
            let steps = refuse_stiffness(run, settings, end)?;
            let Some(verification) = verification.as_mut() else { return Ok(steps) };
            let steps = steps.min(verification.look(run, system, settings)?);
            // A run that is not to be made again goes on to its end, so that it has exponents to show.
            if !solver.will_repair(verification, end) {
                return Ok(steps);
            }
            let (run, system, settings) = solver.live()?;
            verification.finish(run, system, settings).map(|()| 0)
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

/// Refuses a stiff run that would take more than the default limit of steps to its `end`, and has no implicit method to
/// turn to. Returns the steps after which to ask again.
fn refuse_stiffness(run: &Run, settings: &Settings, end: f64) -> Result<u64> {
    let (record, task) = (run.record(), run.task());
    let chooses = task.kind == Kind::Flow && task.method == Method::Auto && task.pair == Pair::Auto;
    if !chooses || settings.step_limit.is_some() || settings.fixed_step > 0.0 {
        return Ok(u64::MAX);
    }
    let (t, steps) = (record.clock.t, (end - record.clock.t) / record.clock.proposal);
    if record.statistics.is_stiff() && steps > settings.attempts_per_call() as f64 && run.stepped().must_stay_explicit {
        return Err(Error::TooStiff { t, steps });
    }
    Ok(STIFFNESS_PERIOD.max(record.statistics.steps / 4))
}

/// In very unlike units, generic columns are parallel to rounding after a map's first step, and seem annihilated.
/// A singular map would have annihilated them again once they had aligned, which takes a step for each.
fn forgive_first_steps(run: &mut Run) {
    let (Task { p, kind: Kind::Map(dt), .. }, t) = (run.task(), run.record().clock.t) else { return };
    let aligned = dt * p as f64;
    for column in run
        .record_mut()
        .growth
        .columns
        .iter_mut()
        .skip(1)
        .filter(|column| column.lost_at <= aligned && t > 2.0 * aligned)
    {
        column.lost_at = f64::NEG_INFINITY;
    }
}

/// Whether the orbit of a map has landed exactly on a fixed point of its last step, at `t`, from another start.
pub(super) fn has_collapsed(mut system: CallTable, t: f64, [start, end]: [&[f64]; 2]) -> Result<bool> {
    let mut next = Buffer::zeroed(end.len())?;
    system.field(Instant { t, y: end }, &mut next).map_err(|Stop| Error::Stopped { t })?;
    Ok(*next == *end && start != end)
}
