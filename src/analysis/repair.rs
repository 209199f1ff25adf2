//! Makes a one-call run again with more care, where that may mend what it would be refused for.
//!
//! A pulse that the steps have met is guarded against from the start. One that they have missed, or a damped mode, gets steps
//! as short as itself. For every other [`Fault`] the system is taken in its own
//! [`Units`]. That happens at most twice, since only a doubt counts the second time, and a wary run is not repaired.

use super::verification::{HIDDEN_TERMS, Ranges, Verification};
use crate::error::{Cause, Doubt, Error, Result};
use crate::frame::Units;
use crate::numbers::largest;
use crate::problem::{Rescaled, System};
use crate::record::Settings;
use crate::solver::Solver;
use qrflow_kernels::memory::Buffer;

/// A run is made again with steps as short as a pulse, unless that takes this many times its steps. Pulses that fill
/// a thousandth of the time take a few hundred times as many. A run of fewer steps than `SHORT_RUN` counts as that long.
const MOST_SLOWING: f64 = 1e3;
const SHORT_RUN: f64 = 1e4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    /// Nearby orbits disagree. The next run is wary too: it searches every step for jumps.
    Doubt,
    /// Small variables drive far larger ones.
    Scaling,
    /// The steps have failed, and the variables are far from unit size.
    Steps,
}

impl<S: System> Solver<S> {
    /// Takes a run that has been started at `y0` to the two `ends`, or else one that replaces it. Unless it `minds_units`,
    /// only a doubt is a reason to change them.
    pub(super) fn run_and_repair(&mut self, y0: &[f64], ends: [f64; 2], minds_units: bool) -> Result<()> {
        let mut verification = None;
        let Err(error) = self.run_with_short_enough_steps(&mut verification, y0, ends, minds_units) else {
            return Ok(());
        };
        let Some(verification) = verification else { return Err(error) };
        let fault = match error {
            Error::Unverified { .. } if verification.is_badly_scaled => Fault::Scaling,
            Error::Unverified { doubt: Doubt::Differences(_) | Doubt::Surface(_) | Doubt::Units(_), .. }
                if self.is_repairable() =>
            {
                Fault::Doubt
            }
            Error::StepTooSmall { cause: Cause::Singularity, .. } | Error::Sliding { .. } | Error::Grazing { .. }
                if minds_units && !Units::are_ordinary(verification.ranges.extents()) =>
            {
                Fault::Steps
            }
            _ => return Err(error),
        };
        let ranges = { verification }.ranges;
        match (self.run_in_own_units(&ranges, y0, ends, fault), fault) {
            (Ok(outcome), _) => outcome,
            (Err(error), Fault::Doubt) => Err(error),
            (Err(_), Fault::Steps) => Err(error),
            // Nothing is known against the given units but their looks.
            (Err(_), Fault::Scaling) => self.start(0.0, y0, None).and_then(|()| self.run_and_repair(y0, ends, false)),
        }
    }

    /// Whether a run to the time `end` has failed its `verification`, and is to be made again.
    pub(super) fn will_repair(&self, verification: &Verification, end: f64) -> bool {
        match verification.pulse {
            Some(pulse) => self.can_afford(end / pulse.width),
            None => verification.has_failed() && self.is_repairable(),
        }
    }

    /// Whether a run whose tangents are doubted can be made with more care. Nothing helps a fixed step.
    fn is_repairable(&self) -> bool {
        !self.settings.is_wary && (self.system().time_step().is_some() || self.settings.fixed_step == 0.0)
    }

    /// Makes the run in the units of these `ranges`. If it is to replace the solver's run it does, and its outcome is
    /// returned within `Ok`. A run that was doubted is always replaced, since it has been cut short.
    fn run_in_own_units(&mut self, ranges: &Ranges, y0: &[f64], ends: [f64; 2], fault: Fault) -> Result<Result<()>> {
        let (units, (n, p)) = (Units::of(ranges.extents())?, self.shape());
        let (mut start, mut scratch) = (Buffer::copy_of(y0)?, Buffer::zeroed(n * (p + 1))?);
        units.to_own(&mut start);
        let (given_run, system, settings) = self.live()?;
        settings.is_wary = fault == Fault::Doubt;
        let mut own = Solver::new(Rescaled::new(system.call_table(), &units, &mut scratch), n, p)?;
        own.settings = settings.in_own_units(&units, ranges)?;
        own.start(0.0, &start, None)?;
        let outcome = match own.run_and_repair(&start, ends, false) {
            outcome @ (Ok(()) | Err(Error::Stopped { .. } | Error::BadJacobian(_))) => outcome,
            outcome if fault == Fault::Doubt => outcome,
            outcome @ Err(Error::Unverified { .. }) if fault == Fault::Steps => outcome,
            Err(error) => return Err(error),
        };
        *given_run = own.into_run()?.in_given_units(&units, (system.call_table(), settings), outcome.is_ok())?;
        Ok(outcome.map_err(|error| convert_error(error, &units, largest(given_run.state()))))
    }

    /// Starts again for as long as shorter steps would mend the run. Leaves the last run's `verification`.
    fn run_with_short_enough_steps(
        &mut self,
        verification: &mut Option<Verification>,
        y0: &[f64],
        ends: [f64; 2],
        minds_units: bool,
    ) -> Result<()> {
        loop {
            let minds_units = minds_units && self.is_repairable();
            let (run, system, settings) = self.live()?;
            let is_verified = settings.verifies && system.form().has_field();
            *verification = is_verified.then(|| Verification::new(run, settings, ends[1], minds_units)).transpose()?;
            match self.run_verified(verification, y0, ends) {
                Err(Error::Unverified { doubt: Doubt::Pulse(_), .. }) if self.should_restart_for_pulse(ends[1]) => {
                    self.settings.known_pulse = self.live()?.0.stepped().pulse_width;
                    self.start(0.0, y0, None)?;
                }
                Err(Error::Unverified { doubt: Doubt::Pulse(step) | Doubt::DampedMode(step), .. })
                    if self.can_afford(ends[1] / step) =>
                {
                    (self.settings.max_step, self.settings.repair_budget) = (step, Some(self.affordable_steps()));
                    self.start(0.0, y0, None)?;
                }
                outcome => return outcome,
            }
        }
    }

    /// Whether the run has met a pulse, and so may have passed over earlier ones. It starts again only once for that, and only
    /// if it can afford to reach its `end`.
    pub(super) fn should_restart_for_pulse(&mut self, end: f64) -> bool {
        let bound = self.live().ok().and_then(|(run, ..)| run.stepped().bound);
        let is_news = |bound: f64| self.settings.known_pulse == 0.0 && bound < self.settings.max_step;
        bound.is_some_and(|bound| is_news(bound) && self.can_afford(end / bound))
    }

    fn can_afford(&self, steps: f64) -> bool {
        self.settings.fixed_step == 0.0 && steps < self.affordable_steps()
    }

    fn affordable_steps(&self) -> f64 {
        let taken = self.statistics().map_or(0.0, |statistics| statistics.steps as f64);
        self.settings.repair_budget.unwrap_or(MOST_SLOWING * taken.max(SHORT_RUN))
    }
}

impl Settings {
    /// The same for the system in its own `units`, where its variables have these `ranges`.
    fn in_own_units(&self, units: &Units, ranges: &Ranges) -> Result<Self> {
        // A variable in a tiny unit lies far below a common atol, and so do the jumps in its equation.
        let own = |i: usize| Some(self.rtol * ranges.peak(i)).filter(|&atol| atol > 0.0).unwrap_or(f64::MAX);
        let atol = (0..units.len()).map(|i| self.atol_of(i).max(ranges.least_atol(i)).min(own(i)) / units[i]);
        Ok(Self { state_atol: Self::padded_atol(atol)?, hidden_terms: HIDDEN_TERMS, ..self.duplicate()? })
    }
}

/// The `error` of a run in these `units`, whose state has this `size` in the given ones.
fn convert_error(mut error: Error, units: &Units, size: f64) -> Error {
    match &mut error {
        Error::BadJacobian(report) => {
            let ratio = units[report.row] / units[report.column];
            (report.given, report.expected) = (ratio * report.given, ratio * report.expected);
        }
        Error::Escaped { size: own, .. }
        | Error::StepTooSmall { cause: Cause::BlowUp(own), .. }
        | Error::NotFinite { cause: Cause::BlowUp(own), .. } => *own = size,
        _ => {}
    }
    error
}
