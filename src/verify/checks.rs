//! All the checks of one run, which look at it between its steps.

use super::budget::{Account, Budget};
use super::hidden_growth::HiddenGrowth;
use super::pulses::{self, ChordSearch, StepScans};
use super::screening::Screening;
use crate::error::{Doubt, Error, Result};
use crate::infer::pulses::Chord;
use crate::infer::units::{Ranges, UnitWatch};
use crate::model::{Instant, Kind, Model};
use crate::record::Settings;
use crate::run::Run;

/// What a check holds against a run, from the time `t` on.
#[derive(Clone, Copy)]
pub struct Objection {
    pub t: f64,
    pub doubt: Doubt,
}

impl From<Objection> for Error {
    fn from(Objection { t, doubt }: Objection) -> Self {
        Self::Unverified { t, doubt }
    }
}

/// A run between two steps, with what a check needs to go beside it.
pub struct Subject<'a> {
    pub run: &'a Run,
    pub model: Model<'a>,
    pub settings: &'a Settings,
}

/// The checks that need an orbit, which a linear system lacks.
pub struct OfOrbit {
    pub units: UnitWatch,
    pub screening: Screening,
    step_scans: StepScans,
}

pub struct Checks {
    pub budget: Budget,
    pub of_orbit: Option<OfOrbit>,
    hidden_growth: HiddenGrowth,
    /// The time at which a run from t = 0 ends. A look ahead has none.
    end: Option<f64>,
    /// The first objection, which ends all checks.
    pub doubt: Option<Objection>,
}

impl Checks {
    pub fn new(run: &Run, settings: &Settings, end: Option<f64>) -> Result<Self> {
        let of_orbit = || {
            let (units, screening) = (UnitWatch::new(run.state(), end.is_some())?, Screening::new(run, settings, end)?);
            StepScans::new(run.task().n, end).map(|step_scans| OfOrbit { units, screening, step_scans })
        };
        let of_orbit = run.task().offers.field.then(of_orbit).transpose()?;
        Ok(Self { budget: Budget::default(), of_orbit, hidden_growth: HiddenGrowth::default(), end, doubt: None })
    }

    pub fn ranges(&self) -> Option<&Ranges> {
        self.of_orbit.as_ref().map(|checks| &checks.units.ranges)
    }

    pub fn is_badly_scaled(&self) -> bool {
        self.of_orbit.as_ref().is_some_and(|checks| checks.units.is_badly_scaled)
    }

    /// Returns the steps until the next look.
    pub fn look(&mut self, subject: &mut Subject) -> Result<u64> {
        let (run, budget, mut steps) = (subject.run, &mut self.budget, u64::MAX);
        if self.doubt.is_some() {
            return Ok(steps);
        }
        if let Some(end) = self.end {
            budget.follow(run, run.t() / end);
            self.doubt = self.hidden_growth.look(subject, end, budget)?;
            steps = self.hidden_growth.steps_to_pause(run, end);
        }
        let Some(OfOrbit { units, screening, step_scans }) = &mut self.of_orbit else { return Ok(steps) };
        let Subject { model, settings, .. } = subject;
        run.lend_modes(model);
        units.ranges.include(run.state());
        // The extents of an orbit that escapes are no units.
        if units.is_due(run.steps()) && !run.stepped().may_be_escaping() {
            let (at, calls) = (Instant { t: run.t(), y: run.state() }, budget.left(Account::Screening));
            budget
                .charge(Account::Screening, model.meter, || units.sample(model, at, settings, (run.steps(), calls)))?;
        }
        if run.task().kind == Kind::Flow && !model.stated.is_smooth && self.doubt.is_none() {
            self.doubt = step_scans.look(subject, screening.schedule.mean_step(run), units.ranges.extents(), budget)?;
            steps = steps.min(step_scans.steps_to_pause);
        }
        if self.doubt.is_none() {
            self.doubt = screening.look(subject, &mut units.ranges, budget)?;
        }
        steps = steps.min(screening.confirm_losses(subject, &units.ranges, false)?);
        Ok(steps.min(screening.schedule.steps_to_pause(run)))
    }

    /// Ends the screening, where the run has ended.
    pub fn finish(&mut self, subject: &mut Subject) -> Result<()> {
        if let (None, Some(OfOrbit { units, screening, .. })) = (self.doubt, &mut self.of_orbit) {
            screening.confirm_losses(subject, &units.ranges, true)?;
            self.doubt = screening.finish(subject, &mut units.ranges, &mut self.budget)?;
        }
        Ok(())
    }

    /// Scans the whole of a run from `y0` for pulses. One would explain any other doubt, and has a plainer remedy.
    pub fn scan_chord(&mut self, Subject { run, model, settings }: &mut Subject, y0: &[f64]) -> Result<()> {
        let task = run.task();
        run.lend_modes(model);
        if task.kind == Kind::Flow
            && !matches!(self.doubt, Some(Objection { doubt: Doubt::Pulse(_) | Doubt::Unrepeatable(_), .. }))
        {
            let chord = Chord { n: task.n, times: [0.0, run.t()], states: [y0, run.state()] };
            let search = ChordSearch { chord, stepped: run.stepped(), threshold: pulses::threshold(run, settings) };
            self.doubt = search.find(model, self.budget.left(Account::Chord))?.or(self.doubt);
        }
        Ok(())
    }
}
