//! The one stepping loop, under every method and every interface.

use super::clock::least_step;
use super::control::Controller;
use super::statistics::STIFFNESS_PERIOD;
use super::{FirstSlope, Run, Settings};
use crate::error::{Cause, Error, Result, require};
use crate::ffi::CallTable;
use crate::frame::with_chart;
use crate::problem::{Instant, Operator, Stop};
use crate::stepper::{Span, Tolerance, Verdict, smaller};
use qrflow_kernels::chart::{Chart, Upkeep};
use qrflow_kernels::dispatch;
use qrflow_kernels::rk::all_finite;

/// Accepted steps from one calibration of the differences to the next.
const CALIBRATION_PERIOD: u64 = 32;
/// After this many non-finite attempts, the run must have moved on.
const STALL_ATTEMPTS: u32 = 100;

/// What one call of `step` or `advance` has used up.
pub struct Call {
    start: f64,
    attempts: u64,
    not_finite_attempts: u32,
    not_finite_since: f64,
}

impl Run {
    /// Begins a user's call that heads for `tend`.
    pub fn begin(&mut self, tend: f64) -> Result<Call> {
        require(tend.is_finite(), "tend", tend, "finite")?;
        self.forget_evaluations();
        Ok(Call { start: self.clock.t, attempts: 0, not_finite_attempts: 0, not_finite_since: self.clock.t })
    }

    /// Takes accepted steps until `tend`, or just one if `single`.
    pub fn advance(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        call: &mut Call,
        tend: f64,
        single: bool,
    ) -> Result<()> {
        if self.clock.t == tend {
            return Ok(());
        }
        self.face(tend);
        let outcome = self.take_steps(system, settings, call, tend, single);
        self.publish_calls();
        outcome
    }

    fn take_steps(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        call: &mut Call,
        tend: f64,
        single: bool,
    ) -> Result<()> {
        let mut atol = [0.0];
        let tolerance = settings.tolerance(self.plan.form, &mut atol);
        let controller = Controller::new(self.work.tableau.error_power, settings.paper_control);
        let limit = settings.attempts_per_call();
        loop {
            let t = self.clock.t;
            if call.attempts >= limit {
                return Err(Error::TooMuchWork { t, limit, stiff: self.statistics.is_stiff() });
            }
            call.attempts += 1;
            self.prepare(system)?;
            let span = self.next_span(settings, tolerance.as_ref(), controller, tend)?;
            let mut operator = Operator { system: system.reborrow(), store: &mut self.store };
            let attempt = self.stepper.attempt(&mut self.work, &mut operator, span, tolerance.as_ref());
            match attempt.map_err(|Stop| Error::Stopped { t })? {
                Verdict::Passed { squared_error, upkeep } => {
                    self.accept(span, upkeep, span.end == tend);
                    if tolerance.is_some() {
                        self.propose(settings, controller, span, squared_error, span.end == tend);
                    }
                    if single || span.end == tend {
                        return Ok(());
                    }
                }
                Verdict::Failed { squared_error, part } => {
                    self.statistics.count_rejection(part);
                    if !self.retry(span, controller.after_rejection(squared_error)) {
                        return Err(Error::StepTooSmall { t, h: span.h, cause: self.blow_up_or(Cause::Singularity) });
                    }
                }
                Verdict::NotFinite(_) if tolerance.is_none() => {
                    return Err(Error::NotFinite { t, cause: self.blow_up_or(Cause::FixedStepFailed) });
                }
                Verdict::NotFinite(part) => {
                    self.statistics.count_rejection(part);
                    if !self.retry(span, controller.after_rejection(f64::INFINITY)) || call.is_stalled(t) {
                        return Err(Error::NotFinite { t, cause: self.blow_up_or(Cause::Callback) });
                    }
                    // The increments may be what left the field's domain.
                    self.calibrate(system).map_err(|Stop| Error::Stopped { t })?;
                }
            }
        }
    }

    /// Turns towards `tend`.
    fn face(&mut self, tend: f64) {
        let direction = if tend > self.clock.t { 1.0 } else { -1.0 };
        if direction == -self.clock.direction {
            self.clock.set_anchor();
            self.clock.last_size = 0.0;
            self.growth.restart_history(self.clock.t);
        }
        self.clock.direction = direction;
    }

    /// Makes sure of well-scaled coordinates, and of the slope at them.
    #[inline]
    fn prepare(&mut self, system: &mut CallTable) -> Result<()> {
        self.last_step = None;
        // The triangle restarts from I, and differences may be due for calibration.
        let is_plain = !self.work.layout.has_triangle() && self.store.differences.is_none();
        match self.first_slope {
            FirstSlope::Ready => {}
            FirstSlope::AtEnd(Upkeep::None) if is_plain => self.work.carry_end_slope = true,
            _ => self.prepare_afresh(system)?,
        }
        self.first_slope = FirstSlope::Ready;
        Ok(())
    }

    fn prepare_afresh(&mut self, system: &mut CallTable) -> Result<()> {
        let (t, steps) = (self.clock.t, self.statistics.steps);
        let stopped = |Stop| Error::Stopped { t };
        // While the first steps leap in size, so may the variables.
        let is_starting =
            steps < 4 || (steps < 4 * CALIBRATION_PERIOD && self.clock.proposal > 1.3 * self.clock.last_size);
        if is_starting || steps.is_multiple_of(CALIBRATION_PERIOD) {
            self.calibrate(system).map_err(stopped)?;
        }
        if self.work.layout.has_triangle() {
            self.restart_triangle();
            self.first_slope = FirstSlope::Unknown;
        }
        let upkeep = match self.first_slope {
            FirstSlope::AtEnd(upkeep) => {
                self.work.carry_end_slope = true;
                upkeep
            }
            _ => self.evaluate_first_slope(system)?,
        };
        let (work, layout) = (&mut self.work, self.plan.layout());
        match upkeep {
            Upkeep::None => return Ok(()),
            Upkeep::Rescale => {
                for (i, column) in work.point[..layout.state].chunks_exact_mut(layout.width).enumerate() {
                    with_chart!(self.plan.coordinates(), |chart| chart.rescale(i, column), ());
                }
            }
            Upkeep::Reimbed => {
                let converter = self.converter.get_mut();
                converter.form(&work.point[..layout.state], &work.labels);
                converter.embed(0, &mut work.point[..layout.state], &mut work.labels);
                self.statistics.reimbeddings += 1;
            }
        }
        self.evaluate_first_slope(system).map(drop)
    }

    fn evaluate_first_slope(&mut self, system: &mut CallTable) -> Result<Upkeep> {
        let t = self.clock.t;
        (self.first_slope, self.work.carry_end_slope) = (FirstSlope::Unknown, false);
        let mut operator = Operator { system: system.reborrow(), store: &mut self.store };
        let upkeep = self.stepper.first_slope(&mut self.work, &mut operator, t).map_err(|Stop| Error::Stopped { t })?;
        if !dispatch!(self.plan.isa, |simd| all_finite(simd, self.work.slope(0))) {
            return Err(Error::NotFinite { t, cause: self.blow_up_or(Cause::Callback) });
        }
        Ok(upkeep)
    }

    /// Fits the increments of a differenced Jacobian to the current state.
    pub(super) fn calibrate(&mut self, system: &mut CallTable) -> std::result::Result<(), Stop> {
        if let Some(differences) = &mut self.store.differences {
            self.first_slope = FirstSlope::Unknown;
            let (at, step) = (Instant { t: self.clock.t, y: self.work.y() }, self.clock.last_size);
            differences.calibrate(
                (system, &mut self.store.calls.field),
                at,
                step,
                step > 0.0 && self.clock.proposal > 3.0 * step,
            )?;
        }
        Ok(())
    }

    #[inline]
    fn next_span(
        &mut self,
        settings: &Settings,
        tolerance: Option<&Tolerance>,
        controller: Controller,
        tend: f64,
    ) -> Result<Span> {
        let (t, most) = (self.clock.t, if tolerance.is_some() { settings.max_step } else { settings.fixed_step });
        if most < least_step(t) {
            return Err(Error::StepTooSmall { t, h: most, cause: Cause::StepSetting });
        }
        let Some(tolerance) = tolerance else {
            return Ok(self.clock.fixed_span(most, tend));
        };
        if self.clock.proposal == 0.0 {
            self.clock.proposal = controller.first_step(tolerance.frame, self.speed()).max(least_step(t));
        }
        Ok(self.clock.variable_span(most, tend))
    }

    #[inline]
    fn accept(&mut self, span: Span, upkeep: Upkeep, landed: bool) {
        if self.plan.tracks_r {
            self.extend_triangle();
        }
        std::mem::swap(&mut self.work.point, &mut self.work.trial);
        let logs = &self.work.point[self.work.layout.logs..];
        if self.work.is_discrete() {
            self.growth.multiply(logs);
        } else {
            self.growth.add(logs);
        }
        self.growth.note_time(span.end);
        if let Some(differences) = &mut self.store.differences {
            differences.observe(self.work.y());
        }
        self.clock.t = span.end;
        self.clock.steps_from_anchor += 1;
        if landed {
            self.clock.set_anchor();
        }
        self.statistics.steps += 1;
        (self.first_slope, self.last_step) = (FirstSlope::AtEnd(upkeep), Some(span));
    }

    /// Chooses the size of the next variable step.
    #[inline]
    fn propose(&mut self, settings: &Settings, controller: Controller, span: Span, squared_error: f64, landed: bool) {
        let size = span.h.abs();
        // A step shortened to land says nothing against the size that was proposed for it.
        if !(landed && size < self.clock.proposal.min(settings.max_step)) {
            let mut factor = controller.after_acceptance(&mut self.clock, size, squared_error);
            if controller.is_leaping(factor) {
                factor = controller.limit_growth(factor, self.slope_ratio());
            }
            self.clock.proposal = smaller(size * factor, f64::MAX);
        }
        self.clock.retrying = false;
        if self.statistics.steps.is_multiple_of(STIFFNESS_PERIOD) {
            let stiff = self.step_was_stiff(span.h);
            self.statistics.count_stiffness(stiff);
        }
    }

    /// Shrinks the proposal after a rejection. False if the step was already as small as can be.
    fn retry(&mut self, span: Span, factor: f64) -> bool {
        let can_shrink = span.h.abs() > 2.5 * least_step(span.t);
        if can_shrink {
            (self.clock.proposal, self.clock.retrying) = (span.h.abs().min(f64::MAX) * factor, true);
        }
        can_shrink
    }
}

impl Call {
    /// Counts a non-finite attempt. A state at the edge of the field's domain can pass steps too
    /// small to change it, for ever, while every larger one fails.
    fn is_stalled(&mut self, t: f64) -> bool {
        self.not_finite_attempts += 1;
        if !self.not_finite_attempts.is_multiple_of(STALL_ATTEMPTS) {
            return false;
        }
        let progress = (t - std::mem::replace(&mut self.not_finite_since, t)).abs();
        progress < 1e-7 * (t - self.start).abs()
    }
}
