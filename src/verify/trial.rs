//! One run from its start to its end, under the checks.

use super::checks::{Checks, Subject};
use super::{Request, frozen};
use crate::error::{Error, Result};
use crate::method::{Method, Pair};
use crate::model::{Kind, Model};
use crate::record::{STIFFNESS_PERIOD, Settings};
use crate::run::Run;
use crate::task::Task;

/// If the default limit of steps covers less than this share of the time that is left, the run would never arrive.
const LEAST_PROGRESS: f64 = 1e-6;

/// Tells whether a trial that is under way will have to be made again.
type Futility<'a> = &'a dyn Fn(&Trial) -> bool;

pub struct Trial {
    pub run: Run,
    pub settings: Settings,
    /// There are none if the user has turned verification off.
    pub checks: Option<Checks>,
    /// What stopped the run or its checks on the way.
    pub failure: Option<Error>,
    /// The time at which it is to end.
    pub end: f64,
}

impl Trial {
    /// Runs to the end, unless it fails or is futile.
    pub fn make(mut model: Model, settings: Settings, request: Request, is_futile: Futility) -> Result<Self> {
        let (run, end) =
            (Run::start(request.task, &settings, 0.0, request.y0, None)?.with_modes(request.modes), request.ends[1]);
        let checks = settings.verifies.then(|| Checks::new(&run, &settings, Some(end))).transpose()?;
        let mut trial = Self { run, settings, checks, failure: None, end };
        trial.failure = trial.complete(&mut model, request, is_futile).err();
        Ok(trial)
    }

    fn complete(&mut self, model: &mut Model, request: Request, is_futile: Futility) -> Result<()> {
        let [transient, end] = request.ends;
        if !self.advance(model, transient, is_futile)? {
            return Ok(());
        }
        let record = self.run.record_mut();
        record.growth.restart_averages(record.clock.t);
        if !self.advance(model, end, is_futile)? {
            return Ok(());
        }
        forgive_first_steps(&mut self.run);
        let Some(checks) = &mut self.checks else { return Ok(()) };
        let subject = &mut Subject { run: &self.run, model: model.reborrow(), settings: &self.settings };
        checks.finish(subject)?;
        checks.scan_chord(subject, request.y0)?;
        if checks.doubt.is_none() {
            checks.doubt = frozen::after_run(&mut self.run, model, &self.settings, request.y0)?;
        }
        Ok(())
    }

    /// Advances to `tend`, with pauses for the checks. Returns false if it has been found futile.
    fn advance(&mut self, model: &mut Model, tend: f64, is_futile: Futility) -> Result<bool> {
        let mut call = self.run.begin_whole(model, &self.settings, tend)?;
        let mut called_at = self.run.t();
        loop {
            let mut steps = refuse_stiffness(&self.run, &self.settings, self.end)?;
            if let Some(checks) = &mut self.checks {
                let subject = &mut Subject { run: &self.run, model: model.reborrow(), settings: &self.settings };
                steps = steps.min(checks.look(subject)?);
            }
            if is_futile(self) {
                return Ok(false);
            }
            if self.run.t() == call.tend {
                return Ok(true);
            }
            match self.run.advance(model.reborrow(), &self.settings, &mut call, steps) {
                // A one-call run has no default limit of steps.
                Err(Error::TooMuchWork { t, stiff: false, .. })
                    if self.settings.step_limit.is_none() && t - called_at > LEAST_PROGRESS * (tend - t) =>
                {
                    (call, called_at) = (self.run.begin(model, &self.settings, tend)?, t);
                }
                outcome => outcome?,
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
    let (Task { p, kind: Kind::Map(dt), .. }, t) = (run.task(), run.t()) else { return };
    let aligned = dt * p as f64;
    for column in &mut run.record_mut().growth.columns[1..] {
        if column.lost_at <= aligned && t > 2.0 * aligned {
            column.lost_at = f64::NEG_INFINITY;
        }
    }
}
