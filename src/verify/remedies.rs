//! How a one-call run is to be made, and what is changed when it has to start again.
//!
//! The loop ends, since no remedy can come for ever. Steps are guarded once, and shortened only while the run can afford
//! them. The units are changed once for their own sake and given up once, and wariness is tried once.

use super::checks::Checks;
use super::trial::Trial;
use super::{Report, Request};
use crate::error::{Cause, Doubt, Error, Flaw, Result};
use crate::frame::Units;
use crate::infer::units::{HIDDEN_TERMS, Ranges};
use crate::model::{Kind, Meter, Model, Rescaled, System};
use crate::numbers::largest;
use crate::record::Settings;
use qrflow_kernels::memory::Buffer;

/// A run is made again with shorter steps, unless that takes this many times its steps. Pulses that fill a thousandth of
/// the time take a few hundred times as many. A run of fewer steps than `SHORT_RUN` counts as that long.
const MOST_SLOWING: f64 = 1e3;
const SHORT_RUN: f64 = 1e4;

#[derive(Clone, Copy)]
pub enum Remedy {
    /// The steps have met a pulse of this width, and may have passed over earlier ones. They guard against it from the start.
    Guard(f64),
    /// They are no longer than this, so that they meet a pulse or resolve a mode.
    ShorterSteps(f64),
    /// The system is taken in its own units, and every step of a flow is searched for jumps.
    Wariness,
    /// It is taken in its own units, since the given ones look bad.
    OwnUnits,
    /// The same, since the steps have failed among variables far from unit size.
    OwnUnitsAfterFailure,
    /// Its own units have done no better, so the given ones are taken as they are.
    GivenUnits,
}

/// A system's own units, and the atol of each variable in them.
struct Rescaling {
    units: Units,
    atol: Buffer,
}

pub struct Remedies {
    /// The user's settings, with the remedies so far.
    settings: Settings,
    rescaling: Option<Rescaling>,
    /// The remedy that first changed the units.
    reason_for_units: Option<Remedy>,
    /// The steps that a trial may take. The first remedy that shortens them sets it, so that later ones do not compound.
    most_steps: Option<f64>,
}

impl Remedies {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self { settings: settings.duplicate()?, rescaling: None, reason_for_units: None, most_steps: None })
    }

    pub fn make_trial(&self, model: Model, request: Request) -> Result<Trial> {
        let (settings, is_futile) = (self.settings.duplicate()?, |trial: &Trial| self.remedy_for(trial).is_some());
        let Some(Rescaling { units, atol }) = &self.rescaling else {
            return Trial::make(model, settings, request, &is_futile);
        };
        let (mut y0, mut scratch) = (Buffer::copy_of(request.y0)?, Buffer::zeroed(units.len() * (request.task.p + 1))?);
        units.to_own(&mut y0);
        let settings = Settings { state_atol: Buffer::copy_of(atol)?, hidden_terms: HIDDEN_TERMS, ..settings };
        let (stated, mut rescaled, meter) = (model.stated, Rescaled::new(model, units, &mut scratch), Meter::default());
        Trial::make(rescaled.model(stated, &meter), settings, Request { y0: &y0, ..request }, &is_futile)
    }

    /// What would mend a `trial` that is under way or has ended, if it needs that and anything can.
    pub fn remedy_for(&self, trial: &Trial) -> Option<Remedy> {
        let remedy = self.first_remedy(trial, trial.checks.as_ref()?);
        remedy.or(self.have_own_units_failed(trial).then_some(Remedy::GivenUnits))
    }

    /// The causes come in the order in which one may explain another.
    fn first_remedy(&self, trial: &Trial, checks: &Checks) -> Option<Remedy> {
        if let Some(failure) = &trial.failure {
            let has_odd_units = checks.ranges().is_some_and(|ranges| !Units::are_ordinary(ranges.extents()));
            let may_be_units = is_failure_of_steps(failure) && self.reason_for_units.is_none() && has_odd_units;
            return may_be_units.then_some(Remedy::OwnUnitsAfterFailure);
        }
        let (stepped, doubt) = (trial.run.stepped(), checks.doubt.map(|objection| objection.doubt));
        if stepped.bound.is_some_and(|bound| self.can_guard(trial, bound)) {
            return Some(Remedy::Guard(stepped.pulse_width));
        }
        if let Some(Doubt::Pulse(step) | Doubt::DampedMode(step)) = doubt {
            return self.can_afford(trial, step).then_some(Remedy::ShorterSteps(step));
        }
        // Nothing else helps a flow with a fixed step.
        if trial.run.task().kind == Kind::Flow && self.settings.fixed_step > 0.0 {
            return None;
        }
        if checks.is_badly_scaled() && self.reason_for_units.is_none() {
            return Some(Remedy::OwnUnits);
        }
        let is_doubted = matches!(doubt, Some(Doubt::Differences(_) | Doubt::Surface(_) | Doubt::Units(_)));
        (is_doubted && !self.settings.is_wary).then_some(Remedy::Wariness)
    }

    /// Whether a `trial` in units that were taken for their own sake has come to worse than the given ones would.
    fn have_own_units_failed(&self, trial: &Trial) -> bool {
        let has_failed = !matches!(trial.failure, None | Some(Error::Stopped { .. } | Error::BadJacobian(_)));
        let is_doubted = trial.failure.is_none() && trial.checks.as_ref().is_some_and(|checks| checks.doubt.is_some());
        match self.reason_for_units {
            Some(Remedy::OwnUnits) => has_failed || is_doubted,
            Some(Remedy::OwnUnitsAfterFailure) => has_failed,
            _ => false,
        }
    }

    /// Whether the `bound` that a pulse has put on the steps is news, and one that the whole run can afford.
    fn can_guard(&self, trial: &Trial, bound: f64) -> bool {
        let is_news = self.settings.known_pulse == 0.0 && bound < self.settings.max_step;
        is_news && trial.run.task().offers.field && self.can_afford(trial, bound)
    }

    fn can_afford(&self, trial: &Trial, step: f64) -> bool {
        self.settings.fixed_step == 0.0 && trial.end / step < self.affordable_steps(trial)
    }

    fn affordable_steps(&self, trial: &Trial) -> f64 {
        self.most_steps.unwrap_or(MOST_SLOWING * SHORT_RUN.max(trial.run.steps() as f64))
    }

    pub fn add(&mut self, remedy: Remedy, trial: &Trial) -> Result<()> {
        match remedy {
            Remedy::Guard(width) => self.settings.known_pulse = width,
            Remedy::ShorterSteps(step) => {
                (self.settings.max_step, self.most_steps) = (step, Some(self.affordable_steps(trial)));
            }
            Remedy::Wariness | Remedy::OwnUnits | Remedy::OwnUnitsAfterFailure => {
                let ranges = trial.checks.as_ref().and_then(|checks| checks.ranges());
                self.rescaling = Some(self.rescaled(&trial.settings, ranges.expect("these remedies are for a field"))?);
                self.settings.is_wary = matches!(remedy, Remedy::Wariness);
                self.reason_for_units.get_or_insert(remedy);
            }
            Remedy::GivenUnits => {
                (self.rescaling, self.reason_for_units, self.settings.is_wary) = (None, Some(remedy), false);
            }
        }
        Ok(())
    }

    /// The own units of variables that have had these `ranges` in a trial with these `settings`.
    fn rescaled(&self, settings: &Settings, ranges: &Ranges) -> Result<Rescaling> {
        let mut units = Units::of(ranges.extents())?;
        let atol = Settings::padded_atol((0..units.len()).map(|i| ranges.fitting_atol(i, settings) / units[i]))?;
        // The trial may have been in other units than the given ones.
        self.rescaling.iter().for_each(|earlier| units.multiply(&earlier.units));
        Ok(Rescaling { units, atol })
    }

    /// The last `trial`, in the given units.
    pub fn report(&self, trial: Trial, model: Model) -> Result<Report> {
        let Trial { mut run, checks, failure, .. } = trial;
        let failure = failure.or(checks.and_then(|checks| checks.doubt).map(Error::from));
        let Some(Rescaling { units, .. }) = &self.rescaling else {
            return Ok(Report { run, outcome: failure.map_or(Ok(()), Err) });
        };
        let run = run.in_given_units(units, model, &self.settings, failure.is_none())?;
        let outcome = failure.map_or(Ok(()), |error| Err(in_given_units(error, units, largest(run.state()))));
        Ok(Report { run, outcome })
    }
}

/// Whether bad units could be the cause of this `failure`.
fn is_failure_of_steps(failure: &Error) -> bool {
    matches!(
        failure,
        Error::StepTooSmall { cause: Cause::Singularity, .. }
            | Error::Stalled { flaw: Flaw::Noisy(_), .. }
            | Error::Sliding { .. }
            | Error::Grazing { .. }
    )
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
