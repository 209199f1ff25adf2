//! Where to look for pulses that a run and its nearby orbits may all have stepped over, and how closely.
//!
//! At its end the whole run is scanned along the straight line from its first state to its last. On that line a clock or a
//! phase has the right value, and every other variable hardly moves. Single steps are scanned all through it, and also show
//! the pulses that the state triggers.

use super::budget::{Account, Budget};
use super::checks::{Objection, Subject};
use super::screening::ORDINARY_STEP;
use crate::drivers::Stepped;
use crate::error::{Doubt, Result};
use crate::infer::pulses::{Chord, Pulse, Room, Scan, StepScanner, Threshold, are_alike};
use crate::model::{Called, Model, StoppedAt};
use crate::numbers::GOLDEN_RATIO;
use crate::record::{DenseOutput, Settings};
use crate::run::Run;

/// Pulses that fill a thousandth of the time escape this many samples by a chance of e⁻¹⁰, or 5e-5.
pub const SAMPLES: u64 = 10_000;
/// A search for pulses of a known width takes no more than this many.
const MOST_SAMPLES: u64 = 1_000_000;
/// Stages that fall at random are as good as this many samples a step.
const SAMPLES_IN_STEP: u64 = 10;
/// With one sample in each of this many parts of the run, no gap is a thousandth of it. Nor is any between the stages
/// of steps that are at most four parts long.
const LEAST_SAMPLES: u64 = 2000;
/// A pulse is held against points this share of the longest step away. Any two stages are closer than that.
const SPACING: f64 = 0.4721;
/// A step gets at least this many samples. More would put them in fewer steps, and fewer would cost more pauses.
const LEAST_IN_STEP: u64 = 16;
/// A look ahead of 300 steps then has as many samples as a whole run.
const IN_STEP_AHEAD: u64 = 32;
/// The pulses of a periodic orbit have the same width to within this share, and two grazes seldom do.
const SAME_WIDTH: f64 = 1e-2;

/// What is no pulse in this `run`.
pub fn threshold<'a>(run: &'a Run, settings: &Settings) -> Threshold<'a> {
    // Without f, it is A that is scanned.
    let precision = run.precision().unwrap_or_default();
    let of_matrix = if run.task().offers.field { 0.0 } else { precision.least_tolerance() };
    let tolerance = run.task().frame_tolerance(settings).max(of_matrix);
    Threshold { tolerance, precision: precision.field, noise: run.noise() }
}

impl From<Pulse> for Objection {
    fn from(Pulse { t, width, .. }: Pulse) -> Self {
        Self { t, doubt: Doubt::Pulse(width) }
    }
}

/// The scan of a run that has `stepped` along this `chord`.
#[derive(Clone, Copy)]
pub struct ChordSearch<'a> {
    pub chord: Chord<'a>,
    pub stepped: Stepped,
    pub threshold: Threshold<'a>,
}

impl ChordSearch<'_> {
    /// The samples that the run needs beside its own stages.
    pub fn samples_wanted(self) -> u64 {
        let (stepped, [first, last]) = (self.stepped, self.chord.times);
        let of_stages = if stepped.are_stages_samples() { SAMPLES_IN_STEP * stepped.count } else { 0 };
        let least = if stepped.longest * LEAST_SAMPLES as f64 > 4.0 * (last - first).abs() { LEAST_SAMPLES } else { 0 };
        if first == last { 0 } else { SAMPLES.saturating_sub(of_stages).max(least) }
    }

    fn with_scan<T>(self, model: &mut Model, work: impl FnOnce(&mut Scan) -> Called<T>) -> Result<T> {
        let (mut room, spacings) = (Room::new(model, self.chord.n)?, [SPACING * self.stepped.longest]);
        work(&mut Scan::new(model, &mut room, self.chord, &spacings, self.threshold)).at(self.chord.times[1])
    }

    /// Objects to the briefest pulse that the run may have missed, as far as about this many `calls` show.
    pub fn find(self, model: &mut Model, calls: f64) -> Result<Option<Objection>> {
        let (wanted, stepped, times) = (self.samples_wanted(), self.stepped, self.chord.times);
        if wanted == 0 || model.stated.is_smooth {
            return Ok(None);
        }
        let calls = calls as u64 / (1 + u64::from(stepped.first_pulse.is_some()));
        let found = self.with_scan(model, |scan| {
            // The steps have guarded against a pulse only since they met it.
            if let Some((met, _)) = stepped.first_pulse {
                let lost =
                    scan.search([times[0], met], SAMPLES.min(calls), |pulse| (met - pulse.t).abs() > pulse.width)?;
                if lost.is_some() {
                    return Ok(lost);
                }
            }
            scan.search(times, wanted.min(calls), |pulse| {
                let is_glitch = stepped.glitch.is_some_and(|t| (t - pulse.t).abs() < 2.0 * pulse.width);
                !(is_glitch || (pulse.is_rectangular && stepped.guards_against(pulse.width)))
            })
        });
        Ok(found?.map(Objection::from))
    }

    /// Objects if pulses like the first that the run met may have come earlier on the chord, before the steps guarded
    /// against them. If the chord shows that pulse, it is searched for others. Otherwise their rhythm decides.
    pub fn find_earlier(self, model: &mut Model) -> Result<Option<Objection>> {
        let (stepped, [first, last]) = (self.stepped, self.chord.times);
        let can_be_missed =
            |&(met, width): &(f64, f64)| width < SPACING * stepped.longest && (met - first) * (last - first) > 0.0;
        let Some((met, width)) = stepped.first_pulse.filter(can_be_missed).filter(|_| !model.stated.is_smooth) else {
            return Ok(None);
        };
        let (unguarded, inside) = ((met - first).abs(), met + (0.5 * width).copysign(last - first));
        // Every pulse then holds a sample.
        let samples = (2.0 * unguarded / width).ceil() as u64;
        let is_missed =
            self.with_scan(model, |scan| match samples <= MOST_SAMPLES && scan.pulse_at(inside)?.is_some() {
                true => Ok(scan.search([first, met], samples, |pulse| (met - pulse.t).abs() > pulse.width)?.is_some()),
                // Among switches, a pulse that is met late is a graze.
                false => Ok((stepped.began_with_pulse || !stepped.has_switches())
                    && unguarded > stepped.longest_pause + 2.0 * width),
            })?;
        Ok(is_missed.then_some(Objection { t: met, doubt: Doubt::EarlierPulses(width) }))
    }

    /// Whether there is such a pulse at one of the times that are `suspects`.
    pub fn is_among(self, model: &mut Model, suspects: &[f64]) -> Result<bool> {
        let any =
            |scan: &mut Scan| suspects.iter().try_fold(false, |found, &t| Ok(found || scan.pulse_at(t)?.is_some()));
        Ok(!suspects.is_empty() && self.with_scan(model, any)?)
    }
}

/// Chooses the steps of a flow that are scanned, at random times.
#[derive(Default)]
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
        Ok(Self { step: DenseOutput::new(n)?, end, steps_to_pause: 1, ..Self::default() })
    }

    /// The steps to let pass before one is scanned.
    fn wait(&self, run: &Run, mean_step: f64) -> u64 {
        let (Some(end), t) = (self.end, run.t()) else { return 0 };
        if t < self.due {
            return (((self.due - t) / mean_step) as u64).max(1);
        }
        let (stepped, has_enough_stages) = (run.stepped(), mean_step * (SAMPLES as f64) < end * SAMPLES_IN_STEP as f64);
        if has_enough_stages && stepped.are_stages_samples() { stepped.count } else { 0 }
    }

    /// Scans the last step if it is due.
    pub fn look(
        &mut self,
        subject: &mut Subject,
        mean_step: f64,
        extents: &[f64],
        budget: &mut Budget,
    ) -> Result<Option<Objection>> {
        let Subject { run, model, settings } = subject;
        let (wait, t) = (self.wait(run, mean_step), run.t());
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
            none => none.insert(StepScanner::new(model, extents.len())?),
        };
        let of_run = (extents, threshold(run, settings));
        let (meter, scan) = (model.meter, || scanner.find(model, &self.step, last, of_run, samples.min(calls)).at(t));
        let found = budget.charge(Account::StepScans, meter, scan)?;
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
