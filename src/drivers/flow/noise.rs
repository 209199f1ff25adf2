//! Keeps a flow's tolerances attainable for the noise of its model.

use super::Control;
use super::step::Stepping;
use crate::control::floor::{FrameFloor, TRIAL_FRACTION};
use crate::error::Result;
use crate::infer::{Operator, Pace};
use crate::integrators::{Integrator, Tolerance, Verdict};
use crate::model::{Instant, StoppedAt};
use crate::record::{Settings, Span, least_step};

/// An implicit method's second trial has this length relative to its first. Any fraction serves that
/// does not round as the first does.
const SHORTER_TRIAL: f64 = 0.3;

impl Control {
    pub fn fit_frame_tolerance(&mut self, settings: &Settings) {
        self.frame_tolerance = self.task.frame_tolerance(settings).max(self.store.precision.least_tolerance());
    }

    /// For a step of size `h` from `y`.
    pub fn fit_state_tolerances(&mut self, settings: &Settings, y: &[f64], h: f64) {
        if settings.known_precision == 0.0 {
            let (store, peaks) = (&self.store, &self.precision.surveyor.peaks);
            self.tolerances.allow_for(settings, store.precision.field, [&store.noise, peaks, y], h);
        }
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
    fn pace(&self, step: f64, tend: f64) -> Pace {
        // Noise in time is nothing to differences, and a pause on the grid of fixed steps must change none of them.
        let remaining = if self.settings.fixed_step > 0.0 { 0.0 } else { tend - self.record.clock.t };
        Pace { step, speed: self.integrator.speed(), remaining }
    }

    /// Whether anything depends on the precision. The classic codes keep the tolerance that they are given.
    #[inline(always)]
    pub fn needs_precision(&self) -> bool {
        !self.settings.is_classic && (self.settings.fixed_step == 0.0 || self.control.task.offers.has_noisy_products())
    }

    /// Measures the precision at the prepared point, and fits the products and the tolerances to it.
    #[cold]
    pub fn measure_precision(&mut self, tend: f64) -> Result<()> {
        let (pace, control) = (self.pace(self.record.clock.last_size, tend), &mut *self.control);
        let at = Instant { t: self.record.clock.t, y: self.integrator.y() };
        let operator = &mut Operator { system: self.system.reborrow(), store: &mut control.store };
        let is_news = control.precision.measure(operator, at, pace, &self.record.statistics).at(at.t)?;
        self.record.growth.noise.note(at.t, control.store.precision, pace.speed);
        control.fit_frame_tolerance(self.settings);
        if is_news {
            control.floor = FrameFloor::default();
            control.events.forget_noise(&control.store.noise);
            control.fit_state_tolerances(self.settings, at.y, 0.0);
            self.calibrate_as(true)?;
            self.prepare()?;
        }
        Ok(())
    }

    /// Fits the tolerances to what noise may leave in an attempt over `span`.
    #[inline(always)]
    pub fn allow_for_noise(&mut self, span: Span) -> Result<()> {
        let is_noisy = !self.control.store.precision.is_plain();
        if is_noisy {
            self.control.fit_state_tolerances(self.settings, self.integrator.y(), span.h.abs());
        }
        if (is_noisy || self.control.task.offers.has_noisy_products())
            && self.control.floor.is_due(self.record.statistics.steps)
        {
            self.try_short_step(span)?;
        }
        Ok(())
    }

    /// Reads the noise in the error test of Q. It tries a very short step each way, since a kink may lie on
    /// one side. A stiff problem cannot go backward, so an implicit method tries a shorter one instead.
    #[cold]
    fn try_short_step(&mut self, span: Span) -> Result<()> {
        let (clock, control) = (&self.record.clock, &mut *self.control);
        let h = span.h.abs();
        if TRIAL_FRACTION * h <= least_step(span.t) || control.events.is_near(span.t) {
            return Ok(());
        }
        // With graded increments the small entries of Q matter, and a looser tolerance would let a chart lose them.
        let is_charted = self.integrator.properties().is_charted;
        if is_charted && control.store.has_graded_noise() {
            control.floor = FrameFloor::default();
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
            if !FrameFloor::matters(error, control.frame_tolerance) {
                break;
            }
        }
        // Beside a kink the trial has read the kink, and a looser tolerance would spoil the passage.
        let error = if control.store.take_kink() { 0.0 } else { error };
        control.floor.note(self.record.statistics.steps, error, h, control.frame_tolerance);
        Ok(())
    }

    /// Measures the noise in the equations of small variables, in case it was that which failed `span`.
    #[cold]
    pub fn measure_floors(&mut self, span: Span) -> Result<()> {
        let (y, control) = (self.integrator.y(), &mut *self.control);
        let (from, velocity) = (Instant { t: span.t, y }, self.integrator.dydt());
        let roughness =
            control.precision.surveyor.of_step(self.system, from, (velocity, span.h), |i| control.store.noise[i]);
        control.tolerances.set_floors(roughness.at(span.t)?, [y, velocity], span.h.abs());
        control.tolerances.follow(self.settings, y);
        Ok(())
    }
}
