//! Where to look for pulses that a run and its nearby orbits may all have stepped over, and how closely.
//!
//! At its end the whole run is scanned along the straight line from its first state to its last. On that line a clock or a
//! phase has the right value, and every other variable hardly moves. Single steps are scanned all through it, and also show
//! the pulses that the state triggers.

use super::budget::{Account, Budget};
use super::checks::Objection;
use super::screening::ORDINARY_STEP;
use crate::drivers::Stepped;
use crate::error::{Doubt, Error, Result};
use crate::infer::pulses::{Chord, Pulse, Room, Scan, StepScanner, are_alike};
use crate::model::{Model, Stop};
use crate::numbers::GOLDEN_RATIO;
use crate::record::{DenseOutput, Settings};
use crate::run::Run;

/// Pulses that fill a thousandth of the time escape this many samples by a chance of e⁻¹⁰, or 5e-5.
pub const SAMPLES: u64 = 10_000;
/// Stages that fall at random are as good as this many samples a step.
const SAMPLES_IN_STEP: u64 = 10;
/// With one sample in each of this many parts of the run, no gap is a thousandth of it. Nor is any between the stages
/// of steps that are at most four parts long.
const PARTS: u64 = 2000;
/// A pulse is held against points this share of the longest step away. Any two stages are closer than that.
const SPACING: f64 = 0.4721;
/// A step gets at least this many samples. More would put them in fewer steps, and fewer would cost more pauses.
const LEAST_IN_STEP: u64 = 16;
/// A look ahead takes about 300 steps, and so has as many samples as a whole run.
const IN_STEP_AHEAD: u64 = 32;
/// The pulses of a periodic orbit have the same width to within this share, and two grazes seldom do.
const SAME_WIDTH: f64 = 1e-2;

impl From<Pulse> for Objection {
    fn from(Pulse { t, width, .. }: Pulse) -> Self {
        Self { t, doubt: Doubt::Pulse(width) }
    }
}

/// The samples that a run along this `chord` needs beside its own stages.
pub fn samples_wanted(Chord { times: [first, last], .. }: Chord, stepped: Stepped) -> u64 {
    let of_stages = if stepped.are_stages_samples() { SAMPLES_IN_STEP * stepped.count } else { 0 };
    let least = if stepped.longest * PARTS as f64 > 4.0 * (last - first).abs() { PARTS } else { 0 };
    if first == last { 0 } else { SAMPLES.saturating_sub(of_stages).max(least) }
}

/// Objects to the briefest pulse that a run along this `chord` may have missed, as far as about this many `calls` show.
pub fn find(
    model: &mut Model,
    chord: Chord,
    stepped: Stepped,
    tolerance: f64,
    calls: f64,
) -> Result<Option<Objection>> {
    let (wanted, [first, last]) = (samples_wanted(chord, stepped), chord.times);
    if wanted == 0 || model.stated.is_smooth {
        return Ok(None);
    }
    let (mut room, spacings) = (Room::new(model, chord.n)?, [SPACING * stepped.longest]);
    let mut scan = Scan::new(model, &mut room, chord, &spacings, tolerance);
    let calls = calls as u64 / (1 + u64::from(stepped.first_pulse.is_some()));
    let mut search = || {
        // The steps have guarded against a pulse only since they met it.
        if let Some(met) = stepped.first_pulse
            && let Some(lost) =
                scan.search([first, met], SAMPLES.min(calls), |pulse| (met - pulse.t).abs() > pulse.width)?
        {
            return Ok(Some(lost));
        }
        scan.search(chord.times, wanted.min(calls), |pulse| {
            !(pulse.is_rectangular && stepped.guards_against(pulse.width))
        })
    };
    Ok(search().map_err(|Stop| Error::Stopped { t: last })?.map(Objection::from))
}

/// Whether there is such a pulse at one of the times that are `suspects`.
pub fn is_among(model: &mut Model, chord: Chord, stepped: Stepped, tolerance: f64, suspects: &[f64]) -> Result<bool> {
    if suspects.is_empty() {
        return Ok(false);
    }
    let (mut room, spacings) = (Room::new(model, chord.n)?, [SPACING * stepped.longest]);
    let mut scan = Scan::new(model, &mut room, chord, &spacings, tolerance);
    let found = suspects.iter().try_fold(false, |found, &t| Ok(found || scan.pulse_at(t)?.is_some()));
    found.map_err(|Stop| Error::Stopped { t: chord.times[1] })
}

/// Chooses the steps of a flow that are scanned, at random times.
pub struct StepScans {
    step: DenseOutput,
    /// It is made for the first step that is scanned.
    scanner: Option<StepScanner>,
    /// The time at which a run from t = 0 ends. A look ahead has none, and has every step scanned.
    end: Option<f64>,
    /// The time from which the next step is scanned, and the number scanned so far.
    due: f64,
    count: u64,
    /// The width of the last pulse that was put down to chance.
    chance_width: f64,
    pub steps_to_pause: u64,
}

impl StepScans {
    pub fn new(n: usize, end: Option<f64>) -> Result<Self> {
        Ok(Self {
            step: DenseOutput::new(n)?,
            scanner: None,
            end,
            due: 0.0,
            count: 0,
            chance_width: 0.0,
            steps_to_pause: 1,
        })
    }

    /// The steps to let pass before one is scanned.
    fn wait(&self, run: &Run, mean_step: f64) -> u64 {
        let (Some(end), t) = (self.end, run.record().clock.t) else { return 0 };
        if t < self.due {
            return (((self.due - t) / mean_step) as u64).max(1);
        }
        let (stepped, has_enough_stages) = (run.stepped(), mean_step * (SAMPLES as f64) < end * SAMPLES_IN_STEP as f64);
        if has_enough_stages && stepped.are_stages_samples() { stepped.count } else { 0 }
    }

    /// Scans the last step if it is due.
    pub fn look(
        &mut self,
        run: &Run,
        model: &mut Model,
        settings: &Settings,
        (mean_step, extents): (f64, &[f64]),
        budget: &mut Budget,
    ) -> Result<Option<Objection>> {
        let (wait, t) = (self.wait(run, mean_step), run.record().clock.t);
        self.steps_to_pause = wait.max(1);
        // A pulse is missed in an ordinary step, and not in the short ones that resolve another.
        if wait > 0 || !run.write_last_step(&mut self.step) || self.step.span.h.abs() < ORDINARY_STEP * mean_step {
            return Ok(None);
        }
        let (h, stepped, calls) = (self.step.span.h, run.stepped(), budget.left(Account::StepScans) as u64);
        self.count += 1;
        let mut samples = IN_STEP_AHEAD;
        if let Some(end) = self.end {
            // The intervals vary, so that they keep time with no cycle.
            self.due =
                t + end * LEAST_IN_STEP as f64 / SAMPLES as f64 * (0.5 + (GOLDEN_RATIO * self.count as f64).fract());
            samples = ((SAMPLES as f64 * h.abs() / end) as u64).max(LEAST_IN_STEP);
        }
        if calls < LEAST_IN_STEP {
            return Ok(None);
        }
        // A run that meets most of its pulses misses too few for the samples to find, so they also look a step further.
        // Past a switch, the continuation is not the orbit.
        let has_met_one = stepped.was_rough && settings.fixed_step == 0.0;
        let looks_further = has_met_one && !stepped.has_switches() && self.end.is_none_or(|end| t + h < end);
        let last = self.step.span.end + if looks_further { h } else { 0.0 };
        let scanner = match &mut self.scanner {
            Some(scanner) => scanner,
            none => none.insert(StepScanner::new(model, extents.len(), run.task().frame_tolerance(settings))?),
        };
        let scan = |model: &mut Model| scanner.find(model, (&self.step, last), extents, samples.min(calls));
        let found = budget.charge(Account::StepScans, model, scan)?;
        Ok(found.filter(|pulse| !self.is_by_chance(pulse, stepped)).map(Objection::from))
    }

    /// Whether a `pulse` is a graze of a switch that the run crosses again and again. An irregular orbit has grazes of every
    /// width, so no step is short enough for all, and the few that it misses do no harm. One that recurs is no chance.
    fn is_by_chance(&mut self, pulse: &Pulse, stepped: Stepped) -> bool {
        let is_known_switch = pulse.is_rectangular && are_alike(pulse.height, stepped.switch);
        is_known_switch
            && (std::mem::replace(&mut self.chance_width, pulse.width) / pulse.width - 1.0).abs() > SAME_WIDTH
    }
}
