//! Makes a one-call run again with more care, where that may mend what it would be refused for.
//!
//! A pulse or a damped mode gets steps as short as itself. For any other doubt the system is taken in its own
//! [`Units`], and every step is searched for jumps. The units are also tried where the steps of a run have failed.

use super::verification::Verification;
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

impl<S: System> Solver<S> {
    /// Takes a run that has been started at `y0` to the two `ends`, or else one that replaces it. A failure of its steps is
    /// final if it `is_rescaled` already.
    pub(super) fn run_and_repair(&mut self, y0: &[f64], ends: [f64; 2], is_rescaled: bool) -> Result<()> {
        let mut verification = None;
        let Err(error) = self.run_with_short_enough_steps(&mut verification, y0, ends) else { return Ok(()) };
        let Some(peaks) = verification.map(|verification| verification.into_peaks()) else { return Err(error) };
        let is_doubt = match error {
            Error::Unverified { doubt: Doubt::Differences(_) | Doubt::Surface(_) | Doubt::Units(_), .. } => true,
            Error::StepTooSmall { cause: Cause::Singularity, .. } | Error::Sliding { .. } | Error::Grazing { .. } => {
                false
            }
            _ => return Err(error),
        };
        if !(if is_doubt { self.is_repairable() } else { !is_rescaled && !Units::are_ordinary(&peaks) }) {
            return Err(error);
        }
        let (units, (n, p)) = (Units::of(&peaks)?, self.shape());
        let (mut start, mut scratch) = (Buffer::copy_of(y0)?, Buffer::zeroed(n * (p + 1))?);
        units.to_own(&mut start);
        let (given_run, system, settings) = self.live()?;
        let mut own = Solver::new(Rescaled::new(system.call_table(), &units, &mut scratch), n, p)?;
        own.settings = Settings { is_wary: is_doubt, ..settings.in_own_units(&units, &peaks)? };
        own.start(0.0, &start, None)?;
        let outcome = own.run_and_repair(&start, ends, true);
        // A run that was doubted has been cut short, but one that failed has said why.
        if !is_doubt && !matches!(outcome, Ok(()) | Err(Error::Stopped { .. } | Error::Unverified { .. })) {
            return Err(error);
        }
        *given_run = own.live()?.0.in_given_units(&units, settings)?;
        outcome.map_err(|error| in_given_units(error, &units, largest(given_run.state())))
    }

    /// Whether a run whose tangents are doubted can be made with more care. Nothing helps a fixed step.
    pub(super) fn is_repairable(&self) -> bool {
        !self.settings.is_wary && (self.system().time_step().is_some() || self.settings.fixed_step == 0.0)
    }

    /// Starts again for as long as shorter steps would mend the run. Leaves the last run's `verification`.
    fn run_with_short_enough_steps(
        &mut self,
        verification: &mut Option<Verification>,
        y0: &[f64],
        ends: [f64; 2],
    ) -> Result<()> {
        loop {
            let (run, system, settings) = self.live()?;
            let is_verified = settings.verifies && system.form().has_field();
            *verification = is_verified.then(|| Verification::new(run, settings, ends[1])).transpose()?;
            match self.run_verified(verification, y0, ends) {
                Err(Error::Unverified { doubt: Doubt::Pulse(step) | Doubt::DampedMode(step), .. })
                    if self.can_afford(ends[1] / step) =>
                {
                    self.settings.max_step = step;
                    self.start(0.0, y0, None)?;
                }
                outcome => return outcome,
            }
        }
    }

    fn can_afford(&self, steps: f64) -> bool {
        let taken = self.statistics().map_or(0.0, |statistics| statistics.steps as f64);
        self.settings.fixed_step == 0.0 && steps < MOST_SLOWING * taken.max(SHORT_RUN)
    }
}

impl Settings {
    /// The same for the system in its own `units`, where its variables have these `peaks`.
    fn in_own_units(&self, units: &Units, peaks: &[f64]) -> Result<Self> {
        // A variable in a tiny unit lies far below a common atol, and so do the jumps in its equation.
        let own = |i: usize| Some(self.rtol * peaks[i]).filter(|&atol| atol > 0.0).unwrap_or(f64::MAX);
        let atol = (0..peaks.len()).map(|i| self.atol_of(i).min(own(i)) / units[i]);
        Ok(Self { state_atol: Self::padded_atol(atol)?, ..self.duplicate()? })
    }
}

/// The `error` of a run in these `units`, whose state has this `size` in the given ones.
fn in_given_units(mut error: Error, units: &Units, size: f64) -> Error {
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
