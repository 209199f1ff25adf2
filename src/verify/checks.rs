//! All the checks of one run, which look at it between its steps.

use super::budget::{Account, Budget};
use super::hidden_growth::HiddenGrowth;
use super::pulses::{self, StepScans};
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

    /// Looks at the run between two steps. Returns the steps until the next look.
    pub fn look(&mut self, run: &Run, model: &mut Model, settings: &Settings) -> Result<u64> {
        let (budget, mut steps) = (&mut self.budget, u64::MAX);
        if self.doubt.is_some() {
            return Ok(steps);
        }
        if let Some(end) = self.end {
            budget.follow(run, run.record().clock.t / end);
            self.doubt = self.hidden_growth.look(run, model, settings, end, budget)?;
            steps = self.hidden_growth.steps_to_pause(run, end);
        }
        let Some(OfOrbit { units, screening, step_scans }) = &mut self.of_orbit else { return Ok(steps) };
        let calls = budget.left(Account::Screening);
        let (at, steps_taken) = (Instant { t: run.record().clock.t, y: run.state() }, run.record().statistics.steps);
        units.ranges.include(at.y);
        // The extents of an orbit that escapes are no units.
        if units.is_due(steps_taken) && !run.stepped().may_be_escaping() {
            budget
                .charge(Account::Screening, model, |model| units.sample(model, at, settings, (steps_taken, calls)))?;
        }
        if run.task().kind == Kind::Flow && !model.stated.is_smooth && self.doubt.is_none() {
            let (mean_step, extents) = (screening.mean_step(run), units.ranges.extents());
            self.doubt = step_scans.look(run, model, settings, (mean_step, extents), budget)?;
            steps = steps.min(step_scans.steps_to_pause);
        }
        if self.doubt.is_none() {
            self.doubt = screening.look(run, model, settings, &mut units.ranges, budget)?;
        }
        Ok(steps.min(screening.steps_to_pause(run)))
    }

    /// Ends the screening, where the run has ended.
    pub fn finish(&mut self, run: &Run, model: &mut Model, settings: &Settings) -> Result<()> {
        if let (None, Some(OfOrbit { units, screening, .. })) = (self.doubt, &mut self.of_orbit) {
            self.doubt = screening.finish(run, model, settings, &mut units.ranges, &mut self.budget)?;
        }
        Ok(())
    }

    /// Scans the whole of a run from `y0` for pulses. One would explain any other doubt, and has a plainer remedy.
    pub fn scan_chord(&mut self, run: &Run, model: &mut Model, settings: &Settings, y0: &[f64]) -> Result<()> {
        let task = run.task();
        if task.kind == Kind::Flow && !matches!(self.doubt, Some(Objection { doubt: Doubt::Pulse(_), .. })) {
            let chord = Chord { n: task.n, times: [0.0, run.record().clock.t], states: [y0, run.state()] };
            let found = pulses::find(
                model,
                chord,
                run.stepped(),
                task.frame_tolerance(settings),
                self.budget.left(Account::Chord),
            )?;
            self.doubt = found.or(self.doubt);
        }
        Ok(())
    }
}
