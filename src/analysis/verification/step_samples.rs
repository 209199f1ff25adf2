//! Chooses the steps of a flow that are scanned for [pulses](super::pulses), at random times all through the run.

use super::pulses::{Pulse, SAMPLES, SAMPLES_IN_STEP, StepScanner};
use super::schedule::ORDINARY_STEP;
use crate::error::Result;
use crate::events::DenseOutput;
use crate::numbers::GOLDEN_RATIO;
use crate::problem::System;
use crate::record::Settings;
use crate::run::Run;

/// A step gets at least this many samples. More would put them in fewer steps, and fewer would cost more pauses.
const LEAST_IN_STEP: u64 = 16;
/// A look ahead takes about 300 steps, and so has as many samples as a whole run.
const IN_STEP_AHEAD: u64 = 32;

pub struct StepSamples {
    step: DenseOutput,
    /// It is made for the first step that is scanned.
    scanner: Option<StepScanner>,
    /// The run's duration, which is infinite for a look ahead.
    duration: f64,
    /// The time from which the next step is scanned, and the number scanned so far.
    due: f64,
    count: u64,
}

impl StepSamples {
    pub fn new(n: usize, duration: f64) -> Result<Self> {
        Ok(Self { step: DenseOutput::new(n)?, scanner: None, duration, due: 0.0, count: 0 })
    }

    /// The mean time from one scanned step to the next.
    fn interval(&self) -> f64 {
        self.duration * LEAST_IN_STEP as f64 / SAMPLES as f64
    }

    /// Scans the last step if it is due. Returns any pulse in it, and the steps until the next may be due.
    pub fn look(
        &mut self,
        run: &Run,
        system: &mut impl System,
        settings: &Settings,
        (mean_step, extents): (f64, &[f64]),
    ) -> Result<(Option<Pulse>, u64)> {
        let (t, is_ahead) = (run.record().clock.t, self.duration.is_infinite());
        if !is_ahead && t < self.due {
            return Ok((None, (((self.due - t) / mean_step) as u64).max(1)));
        }
        let stepped = run.stepped();
        let has_enough_stages = mean_step * (SAMPLES as f64) < self.duration * SAMPLES_IN_STEP as f64;
        if !is_ahead && has_enough_stages && stepped.are_stages_samples() {
            return Ok((None, stepped.count));
        }
        // A pulse is missed in an ordinary step, and not in the short ones that resolve another.
        if !run.write_last_step(&mut self.step) || self.step.span.h.abs() < ORDINARY_STEP * mean_step {
            return Ok((None, 1));
        }
        self.count += 1;
        // The intervals vary, so that they keep time with no cycle.
        self.due = t + self.interval() * (0.5 + (GOLDEN_RATIO * self.count as f64).fract());
        let by_length = (SAMPLES as f64 * self.step.span.h.abs() / self.duration) as u64;
        let samples = if is_ahead { IN_STEP_AHEAD } else { by_length.max(LEAST_IN_STEP) };
        // A run that meets most of its pulses misses too few for the samples to find, so they also look a step further.
        // Past a switch, the continuation is not the orbit.
        let has_met_one = stepped.was_rough && settings.fixed_step == 0.0;
        let looks_further = has_met_one && !stepped.has_switches && t + self.step.span.h < self.duration;
        let last = self.step.span.end + if looks_further { self.step.span.h } else { 0.0 };
        let scanner = match &mut self.scanner {
            Some(scanner) => scanner,
            none => none.insert(StepScanner::new(system, extents.len(), settings.frame_tolerance(run.task().form))?),
        };
        Ok((scanner.find(system, (&self.step, last), extents, samples)?, 1))
    }
}
