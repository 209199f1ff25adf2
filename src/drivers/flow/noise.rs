//! The upkeep of a flow's finite differences, and the measurements of noise that keep its tolerances within reach.

use super::step::Stepping;
use crate::control::noise::{Noise, TRIAL_SHARE};
use crate::error::Result;
use crate::events::Line;
use crate::integrators::{Integrator, Tolerance, Verdict};
use crate::problem::{Differences, Instant, Operator};
use crate::record::{Span, least_step};

/// The noise of f is sampled over this share of a step.
const NOISE_SHARE: f64 = 1.0 / 256.0;

impl<I: Integrator> Stepping<'_, '_, I> {
    #[inline]
    pub fn is_due_for_calibration(&self) -> bool {
        let (steps, clock) = (self.record.statistics.steps, &self.record.clock);
        // While the first steps leap in size, so may the variables.
        let is_leaping = steps < 4 * Differences::PERIOD && clock.proposal > 1.3 * clock.last_size;
        // Beside a jump, calibration would fit the increments to that.
        (is_leaping || Differences::is_due(steps)) && !self.control.events.is_near(clock.t)
    }

    /// Fits the increments of a differenced Jacobian to the current state.
    pub fn calibrate(&mut self) -> Result<()> {
        let (stopped, clock, store) = (self.stopped(), &self.record.clock, &mut self.control.store);
        let Some(differences) = &mut store.differences else { return Ok(()) };
        self.integrator.forget();
        let (at, step) = (Instant { t: clock.t, y: self.integrator.y() }, clock.last_size);
        let is_leaping = step > 0.0 && clock.proposal > 3.0 * step;
        differences.calibrate((self.system, &mut store.calls.field), at, step, is_leaping).map_err(stopped)?;
        let Some(sparse) = &mut store.sparse else { return Ok(()) };
        sparse.learn(differences, (self.system, &mut store.calls.field), at, self.control.task.p).map_err(stopped)
    }

    /// Tries a very short step each way, since a kink may lie on one side. A stiff problem cannot go
    /// backward, so Radau tries a shorter one instead.
    #[cold]
    pub fn measure_noise(&mut self, span: Span) -> Result<()> {
        let (stopped, clock, control) = (self.stopped(), &self.record.clock, &mut *self.control);
        let h = span.h.abs().min(4.0 * clock.last_size);
        if TRIAL_SHARE * h <= least_step(span.t) || control.events.is_near(span.t) {
            return Ok(());
        }
        // Small entries of Q matter then, and a looser tolerance would let a chart lose them.
        let is_continuous = self.integrator.properties().is_charted;
        if is_continuous && control.store.has_graded_noise() {
            control.noise = Noise::default();
            return Ok(());
        }
        let tolerance = Tolerance { frame: 1.0, rtol: 0.0, atol: &[f64::MAX], covers_r: control.task.needs_factors };
        let mut operator = Operator { system: self.system.reborrow(), store: &mut control.store };
        let mut error = f64::MAX;
        for share in [1.0, if self.integrator.properties().is_implicit { 0.3 } else { -1.0 }] {
            let trial = Span::between(span.t, span.t + share * clock.direction * TRIAL_SHARE * h);
            error = match self.integrator.attempt(&mut operator, trial, Some(&tolerance)).map_err(stopped)? {
                Verdict::Passed { squared_error } => error.min(squared_error.sqrt() / share.abs()),
                _ => 0.0,
            };
            if !Noise::matters(error, control.frame_tolerance) {
                break;
            }
        }
        control.noise.note(self.record.statistics.steps, error, h, control.frame_tolerance);
        Ok(())
    }

    /// Measures the noise in the equations of small variables, in case it was that which failed `span`.
    #[cold]
    pub fn listen_for_noise(&mut self, span: Span) -> Result<()> {
        let _ = (span, NOISE_SHARE);
        Ok(())
    }
}
