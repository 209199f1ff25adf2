//! Lets a flow's products learn from its steps, and measures their noise so that its tolerances stay attainable.

use super::step::Stepping;
use crate::error::Result;
use crate::infer::{Differences, Operator, ProductNoise, TRIAL_FRACTION};
use crate::integrators::{Integrator, Tolerance, Verdict};
use crate::model::{Instant, StoppedAt};
use crate::record::{Span, least_step};

/// A run is still starting while each step is this many times the last. Settled steps change by less.
const START_GROWTH: f64 = 1.3;
/// At that rate, this many steps grow by 1e14, which is nearly all the digits of t.
const START_STEPS: u64 = 128;
/// A variable that keeps falling does so by a factor of 2 or so in a step, so an increment that suited it serves for this many.
const SHORT_PERIOD: u64 = 4;
/// An implicit method's second trial has this length relative to its first. Any fraction serves that
/// does not round as the first does.
const SHORTER_TRIAL: f64 = 0.3;

/// Differences stay careful for this many reviews of the run, or about 60 steps. A stiff contact takes 20 to 40.
const CAREFUL_REVIEWS: u64 = 4;

impl<I: Integrator> Stepping<'_, '_, I> {
    /// Brings noisy products up to date at a new point.
    #[inline]
    pub fn learn(&mut self) -> Result<()> {
        let (steps, clock) = (self.record.statistics.steps, &self.record.clock);
        // While the first steps grow quickly, so may the variables.
        let is_starting = steps < START_STEPS && clock.proposal > START_GROWTH * clock.last_size;
        let is_due = self.control.store.is_due(steps, SHORT_PERIOD, self.settings.is_wary);
        // Beside a jump, calibration would fit the increments to that.
        if (is_starting || is_due) && !self.control.events.is_near(clock.t) {
            return self.calibrate();
        }
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if operator.watch_zeros(Instant { t: clock.t, y: self.integrator.y() }).at(clock.t)? {
            self.forget();
        }
        Ok(())
    }

    /// Follows an attempt whose error is too large for a smooth f. A kink may lie ahead, and an increment that
    /// straddles a stiff one would soften it.
    #[cold]
    pub fn expect_kink(&mut self) {
        if self.control.store.expect_kink(CAREFUL_REVIEWS) {
            self.forget();
        }
    }

    /// Goes back to plain products, once f has been smooth for long enough and no layer lies ahead.
    pub fn relax_products(&mut self) -> Result<()> {
        let at = Instant { t: self.record.clock.t, y: self.integrator.y() };
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if !self.control.events.is_near(at.t) && operator.relax(at).at(at.t)? {
            self.forget();
        }
        Ok(())
    }

    /// Fits noisy products to the current state.
    pub fn calibrate(&mut self) -> Result<()> {
        let (clock, task) = (&self.record.clock, self.control.task);
        if !task.offers.has_noisy_products() {
            return Ok(());
        }
        self.integrator.forget();
        let at = Instant { t: clock.t, y: self.integrator.y() };
        let is_new = self.record.statistics.steps < Differences::FIRST_CALIBRATIONS;
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        operator.calibrate(at, clock.last_size, task.p, is_new).at(at.t)
    }

    /// Reads the noise in the error test of Q. It tries a very short step each way, since a kink may lie on
    /// one side. A stiff problem cannot go backward, so an implicit method tries a shorter one instead.
    #[cold]
    pub fn measure_noise(&mut self, span: Span) -> Result<()> {
        let (clock, control) = (&self.record.clock, &mut *self.control);
        let h = span.h.abs();
        if TRIAL_FRACTION * h <= least_step(span.t) || control.events.is_near(span.t) {
            return Ok(());
        }
        // With graded increments the small entries of Q matter, and a looser tolerance would let a chart lose them.
        let is_charted = self.integrator.properties().is_charted;
        if is_charted && control.store.has_graded_noise() {
            control.noise = ProductNoise::default();
            return Ok(());
        }
        let covers_r = control.task.needs_factors;
        let tolerance = Tolerance { frame: 1.0, rtol: 0.0, atol: &[f64::MAX], has_small_variables: false, covers_r };
        control.store.take_kink();
        let mut operator = Operator { system: self.system.reborrow(), store: &mut control.store };
        let mut error = f64::MAX;
        for fraction in [1.0, if self.integrator.properties().is_implicit { SHORTER_TRIAL } else { -1.0 }] {
            let trial = Span::between(span.t, span.t + fraction * clock.direction * TRIAL_FRACTION * h);
            error = match self.integrator.attempt(&mut operator, trial, Some(&tolerance)).at(span.t)? {
                Verdict::Passed { squared_error } => error.min(squared_error.sqrt() / fraction.abs()),
                _ => 0.0,
            };
            if !ProductNoise::matters(error, control.frame_tolerance) {
                break;
            }
        }
        // Beside a kink the trial has read the kink, and a looser tolerance would spoil the passage.
        let error = if control.store.take_kink() { 0.0 } else { error };
        control.noise.note(self.record.statistics.steps, error, h, control.frame_tolerance);
        Ok(())
    }

    /// Measures the noise in the equations of small variables, in case it was that which failed `span`.
    #[cold]
    pub fn measure_floors(&mut self, span: Span) -> Result<()> {
        let (y, control) = (self.integrator.y(), &mut *self.control);
        let (at, velocity) = (Instant { t: span.t, y }, self.integrator.dydt());
        control.tolerances.measure_floors(self.system, at, velocity, span.h).at(span.t)?;
        control.tolerances.follow(self.settings, y);
        Ok(())
    }
}
