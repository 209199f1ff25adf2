//! The one stepping loop, under every method and every interface.

use super::clock::least_step;
use super::control::Controller;
use super::statistics::STIFFNESS_PERIOD;
use super::watch::noise::{Noise, TRIAL_SHARE};
use super::{FirstSlope, Run, Settings};
use crate::error::{Cause, Error, Result, require};
use crate::ffi::CallTable;
use crate::frame::with_chart;
use crate::problem::{Instant, Line, Operator, Stop, largest};
use crate::stepper::{Part, Span, Tolerance, Verdict, smaller};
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
    pub fn begin(&mut self, settings: &Settings, tend: f64) -> Result<Call> {
        require(tend.is_finite(), "tend", tend, "finite")?;
        self.forget_evaluations();
        self.watch.small.reset(settings, self.work.y());
        Ok(Call { start: self.clock.t, attempts: 0, not_finite_attempts: 0, not_finite_since: self.clock.t })
    }

    /// Takes accepted steps until `tend`, but at most `most_steps`.
    pub fn advance(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        call: &mut Call,
        tend: f64,
        most_steps: u64,
    ) -> Result<()> {
        if self.clock.t == tend {
            return Ok(());
        }
        self.face(tend);
        let outcome = self.take_steps(system, settings, call, tend, most_steps);
        self.publish_calls();
        outcome
    }

    fn take_steps(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        call: &mut Call,
        tend: f64,
        most_steps: u64,
    ) -> Result<()> {
        let (is_variable, asked) = (settings.fixed_step == 0.0, settings.frame_tolerance(self.plan.form));
        let controller = Controller::new(self.work.tableau.error_power, settings.paper_control);
        let (limit, last_step) = (settings.attempts_per_call(), self.statistics.steps.saturating_add(most_steps));
        while self.clock.t != tend && self.statistics.steps < last_step {
            let t = self.clock.t;
            let stopped = |Stop| Error::Stopped { t };
            if call.attempts >= limit {
                return Err(Error::TooMuchWork { t, limit, stiff: self.statistics.is_stiff() });
            }
            call.attempts += 1;
            self.prepare(system)?;
            let (lead, mut goal) = (self.watch.edges.lead, tend);
            if lead.is_active && is_variable {
                if (lead.goal - t) * self.clock.direction <= 0.0 {
                    self.follow_lead(system, settings, tend)?;
                    continue;
                }
                goal = if (tend - lead.goal) * self.clock.direction > 0.0 { lead.goal } else { tend };
            }
            let span = self.next_span(settings, controller, goal)?;
            if self.store.differences.is_some() && is_variable && self.watch.noise.is_due(self.statistics.steps) {
                self.measure_noise(system, settings, span).map_err(stopped)?;
            }
            let tolerance = Tolerance {
                frame: self.watch.noise.tolerance(asked, span.h.abs()),
                rtol: settings.rtol,
                atol: &self.watch.small.atol,
                covers_r: self.plan.tracks_r,
            };
            let mut operator = Operator { system: system.reborrow(), store: &mut self.store };
            let attempt = self.stepper.attempt(&mut self.work, &mut operator, span, is_variable.then_some(&tolerance));
            let verdict = attempt.map_err(stopped)?;
            if is_variable && !settings.is_classic {
                let counts = (self.statistics.steps, self.statistics.rejections);
                let suspect = self.watch.edges.suspects(verdict, counts, self.clock.retrying);
                if suspect != [false; 2] && self.inspect(system, settings, (span, tend), suspect)? {
                    self.statistics.count_rejection(if self.work.y().is_empty() {
                        Part::Column(0)
                    } else {
                        Part::State
                    });
                    continue;
                }
            }
            match verdict {
                Verdict::Passed { squared_error, upkeep } => {
                    self.accept(span, upkeep, span.end == tend);
                    if is_variable {
                        self.propose(settings, controller, span, squared_error, span.end == goal);
                        self.watch.small.follow(settings, self.work.y());
                        if self.statistics.steps.is_multiple_of(STIFFNESS_PERIOD) {
                            self.review(settings, span)?;
                        }
                    }
                }
                Verdict::Failed { squared_error, part } => {
                    self.statistics.count_rejection(part);
                    if part == Part::State && self.watch.small.is_tight {
                        self.listen_for_noise(system, settings, span).map_err(stopped)?;
                    }
                    if !self.retry(span, controller.after_rejection(squared_error)) {
                        return Err(self.too_small(span.h));
                    }
                }
                Verdict::NotFinite(_) if !is_variable => {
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
        Ok(())
    }

    pub(super) fn too_small(&self, h: f64) -> Error {
        Error::StepTooSmall { t: self.clock.t, h, cause: self.blow_up_or(Cause::Singularity) }
    }

    /// The tests that need not be made at every step.
    #[cold]
    fn review(&mut self, settings: &Settings, span: Span) -> Result<()> {
        let stiff = self.step_was_stiff(span.h);
        self.statistics.count_stiffness(stiff);
        if self.statistics.steps > self.watch.edges.lead.steps + STIFFNESS_PERIOD && !self.watch.edges.lead.is_active {
            self.watch.edges.lead = Default::default();
        }
        let (t, steps, size) = (self.clock.t, self.statistics.steps, largest(self.work.y()));
        if self.watch.escape.note(t, steps, size) {
            return Err(Error::Escaped { t, size });
        }
        match self.watch.edges.pulses.too_brief(steps, settings.max_step) {
            Some(width) => Err(Error::BriefPulse { t, width }),
            None => Ok(()),
        }
    }

    /// Tries a very short step each way, since a kink may lie on one side.
    #[cold]
    fn measure_noise(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        span: Span,
    ) -> std::result::Result<(), Stop> {
        let (asked, h) = (settings.frame_tolerance(self.plan.form), span.h.abs().min(4.0 * self.clock.last_size));
        let tolerance = Tolerance { frame: 1.0, rtol: 0.0, atol: &[f64::MAX], covers_r: self.plan.tracks_r };
        if TRIAL_SHARE * h <= least_step(span.t) || self.watch.edges.lead.tries > 0 {
            return Ok(());
        }
        let mut error = f64::MAX;
        for direction in [self.clock.direction, -self.clock.direction] {
            let trial = Span::between(span.t, span.t + direction * TRIAL_SHARE * h);
            let mut operator = Operator { system: system.reborrow(), store: &mut self.store };
            error = match self.stepper.attempt(&mut self.work, &mut operator, trial, Some(&tolerance))? {
                Verdict::Passed { squared_error, .. } => error.min(squared_error.sqrt()),
                _ => 0.0,
            };
            if !Noise::matters(error, asked) {
                break;
            }
        }
        self.watch.noise.note(self.statistics.steps, error, h, asked);
        Ok(())
    }

    /// Measures the noise in the equations of small variables, in case it was that which failed `span`.
    #[cold]
    fn listen_for_noise(
        &mut self,
        system: &mut CallTable,
        settings: &Settings,
        span: Span,
    ) -> std::result::Result<(), Stop> {
        let (y, slope) = (self.work.y(), &self.work.slope(0)[self.work.layout.y()]);
        let line = Line { from: Instant { t: span.t, y }, velocity: slope };
        let operator = &mut Operator { system: system.reborrow(), store: &mut self.store };
        self.watch.edges.scanner.noise(operator, line, span.h / 256.0, self.watch.small.listen(span.h.abs()))?;
        self.watch.small.follow(settings, y);
        Ok(())
    }

    /// Turns towards `tend`.
    fn face(&mut self, tend: f64) {
        let direction = if tend > self.clock.t { 1.0 } else { -1.0 };
        if direction == -self.clock.direction {
            self.clock.set_anchor();
            self.clock.last_size = 0.0;
            self.growth.restart_history(self.clock.t);
            self.watch.edges.turn();
        }
        self.clock.direction = direction;
    }

    /// Makes sure of well-scaled coordinates, and of the slope at them.
    #[inline]
    fn prepare(&mut self, system: &mut CallTable) -> Result<()> {
        (self.last_step, self.has_hopped) = (None, false);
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
        // Beside a jump, calibration would fit the increments to that.
        let edges = &self.watch.edges;
        let is_at_edge = edges.lead.tries > 0 || edges.pulses.gap(t) == Some(0.0);
        if (is_starting || steps.is_multiple_of(CALIBRATION_PERIOD)) && !is_at_edge {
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
    fn next_span(&mut self, settings: &Settings, controller: Controller, tend: f64) -> Result<Span> {
        let (t, is_variable) = (self.clock.t, settings.fixed_step == 0.0);
        let most = if is_variable { settings.max_step } else { settings.fixed_step };
        if most < least_step(t) {
            return Err(Error::StepTooSmall { t, h: most, cause: Cause::StepSetting });
        }
        if !is_variable {
            return Ok(self.clock.fixed_span(most, tend));
        }
        if self.clock.proposal == 0.0 {
            let tolerance = settings.frame_tolerance(self.plan.form);
            self.clock.proposal = controller.first_step(tolerance, self.speed()).max(least_step(t));
        }
        Ok(self.clock.variable_span(smaller(most, self.watch.edges.pulses.largest_step()), tend))
    }

    pub(super) fn accept_hop(&mut self, span: Span) {
        self.growth.note_time(span.end);
        (self.clock.t, self.clock.retrying) = (span.end, false);
        self.clock.set_anchor();
        self.statistics.steps += 1;
        (self.last_step, self.has_hopped) = (Some(span), true);
        self.forget_evaluations();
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
