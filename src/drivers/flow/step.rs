//! One attempt at a step of a flow: where it ends, and what follows when it is accepted or rejected.

use super::{Control, LastStep};
use crate::drivers::Context;
use crate::error::{Cause, Error, Result};
use crate::events::Surfaces;
use crate::infer::Operator;
use crate::infer::jumps::ROUGH;
use crate::integrators::{Hints, Integrator, Part, Verdict};
use crate::model::{Model, StoppedAt};
use crate::numbers::{larger, largest, smaller};
use crate::record::{Record, STIFFNESS_PERIOD, Settings, Span, least_step};

/// All that an attempt works on.
pub struct Stepping<'a, 'b, I> {
    pub integrator: &'a mut I,
    pub control: &'a mut Control,
    pub system: &'a mut Model<'b>,
    pub settings: &'a Settings,
    pub record: &'a mut Record,
    is_last: bool,
}

impl<'a, 'b, I: Integrator> Stepping<'a, 'b, I> {
    #[inline(always)]
    pub fn new(integrator: &'a mut I, control: &'a mut Control, context: &'a mut Context<'b>) -> Self {
        let Context { system, settings, record, is_last } = context;
        Self { integrator, control, system, settings, record, is_last: *is_last }
    }

    #[inline(always)]
    pub fn attempt(&mut self, tend: f64) -> Result<()> {
        self.prepare()?;
        if self.control.precision.timetable.is_due(&self.record.statistics) && self.needs_precision() {
            self.measure_precision(tend)?;
        }
        let Some(goal) = self.control.events.goal(&self.record.clock, tend) else {
            return self.look_ahead(tend);
        };
        if self.settings.fixed_step > 0.0 {
            return self.take_fixed_step(goal, tend);
        }
        let span = self.next_span(goal)?;
        self.hint(span, goal);
        self.allow_for_noise(span)?;
        let control = &mut *self.control;
        let frame = control.floor.tolerance(control.frame_tolerance, span.h.abs(), control.store.precision);
        let tolerance = control.tolerances.for_step(frame, self.settings.rtol, control.task.needs_factors);
        let mut operator = Operator { system: self.system.reborrow(), store: &mut control.store };
        let verdict = self.integrator.attempt(&mut operator, span, Some(&tolerance)).at(span.t)?;

        if matches!(verdict, Verdict::Failed { squared_error: ROUGH.., .. }) && self.record.statistics.steps > 0 {
            self.control.stepped.was_rough = true;
            self.control.precision.timetable.note_symptom();
            // An unstable step fails as badly, and its f is smooth.
            if !self.record.statistics.was_just_stiff() {
                self.expect_kink();
            }
        }
        let suspect = self.control.events.suspects(verdict, self.record);
        let may_fire = self.may_fire(span, tend, verdict)?;
        if (may_fire || suspect != [false; 2]) && self.is_void(span, tend, verdict, may_fire, suspect)? {
            return Ok(());
        }
        match verdict {
            Verdict::Passed { squared_error } => {
                self.accept_and_propose(span, squared_error, span.end == goal, tend);
                self.control.tolerances.follow(self.settings, self.integrator.y());
                self.follow_declared(span, tend)?;
                if self.record.statistics.steps.is_multiple_of(STIFFNESS_PERIOD) {
                    self.review(span, tend)
                } else {
                    Ok(())
                }
            }
            Verdict::Failed { squared_error, part } => self.reject(span, squared_error, part),
            Verdict::NotFinite(part) => self.reject_not_finite(span, part),
        }
    }

    /// Looks for the surface that the last step was aimed at, and crosses it or aims again.
    #[cold]
    fn look_ahead(&mut self, tend: f64) -> Result<()> {
        self.note_setback(0.0)?;
        // The tolerances of the last attempt are not in a checkpoint.
        self.control.fit_state_tolerances(self.settings, self.integrator.y(), self.record.clock.last_size);
        self.consult(tend, Surfaces::look_ahead).map(drop)
    }

    /// Whether an attempt must be searched for declared events.
    #[inline(always)]
    fn may_fire(&mut self, span: Span, tend: f64, verdict: Verdict) -> Result<bool> {
        let (events, is_routine) =
            (&mut self.control.events, matches!(verdict, Verdict::Passed { .. }) && span.end != tend);
        Ok(events.has_declared()
            && !(is_routine && events.is_clear(self.system, span, self.integrator.trial_y()).at(span.t)?))
    }

    /// Whether an attempt contains a switching surface, and so is of no use.
    #[inline(never)]
    fn is_void(&mut self, span: Span, tend: f64, verdict: Verdict, may_fire: bool, suspect: [bool; 2]) -> Result<bool> {
        let has_passed = matches!(verdict, Verdict::Passed { .. });
        let is_void = self.consult(tend, |events, site| events.inspect(site, span, [has_passed, may_fire], suspect))?;
        if is_void {
            // A linear system has no state to charge, so its first column takes the rejection.
            self.record.statistics.count_rejection(self.integrator.y().is_empty().then_some(0));
            self.note_setback(span.h)?;
        }
        Ok(is_void)
    }

    #[inline(always)]
    fn follow_declared(&mut self, span: Span, tend: f64) -> Result<()> {
        let (events, size) = (&mut self.control.events, larger(self.record.clock.proposal, self.settings.fixed_step));
        if events.has_declared() && events.follow_declared(self.integrator.y(), span, size) && span.end != tend {
            self.consult(tend, |events, site| events.foresee(site, span))?;
        }
        Ok(())
    }

    /// Counts an attempt of size `h` that has not moved t, and gives up if none does.
    fn note_setback(&mut self, h: f64) -> Result<()> {
        let t = self.record.clock.t;
        if self.control.stall.note_setback(t) {
            Err(Error::StepTooSmall { t, h, cause: self.cause(Cause::Singularity) })
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    pub fn prepare(&mut self) -> Result<()> {
        self.control.last_step = LastStep::Gone;
        if self.control.task.offers.has_noisy_products() && !self.integrator.is_prepared() {
            self.learn()?;
        }
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        if self.integrator.prepare(&mut operator, self.record).at(self.record.clock.t)? {
            self.integrator.renew(&mut operator, self.record, self.settings)
        } else {
            Err(self.not_finite(Cause::Callback))
        }
    }

    #[inline(always)]
    fn hint(&mut self, span: Span, goal: f64) {
        let (control, settings, record) = (&*self.control, self.settings, &*self.record);
        self.integrator.hint(|| {
            // Unfactored columns would magnify the noise of the products.
            let always_factors = control.task.needs_factors
                || !control.store.precision.is_plain()
                || control.task.offers.has_noisy_products()
                || settings.paper_control
                || settings.fixed_step > 0.0;
            Hints {
                size: span.h.abs(),
                steps_to_sample: STIFFNESS_PERIOD - 1 - record.statistics.steps % STIFFNESS_PERIOD,
                may_be_last: self.is_last || span.end == goal,
                tolerance: (!(always_factors || span.end == goal || record.clock.retrying))
                    .then_some(control.frame_tolerance),
            }
        });
    }

    /// Drops every value that came from a callback.
    pub fn forget(&mut self) {
        self.integrator.forget();
        self.control.store.forget_matrix();
    }

    #[inline(always)]
    fn require_movement(&self, h: f64) -> Result<()> {
        let t = self.record.clock.t;
        if h < least_step(t) { Err(Error::StepTooSmall { t, h, cause: Cause::StepSetting }) } else { Ok(()) }
    }

    #[inline(always)]
    fn take_fixed_step(&mut self, goal: f64, tend: f64) -> Result<()> {
        self.require_movement(self.settings.fixed_step)?;
        let whole = self.record.clock.fixed_span(self.settings.fixed_step, tend);
        let span = if (whole.end - goal) * whole.h > 0.0 { Span::between(whole.t, goal) } else { whole };
        self.hint(span, tend);
        // Nothing tells whether a stage has met a pulse.
        self.control.stepped.was_rough = true;
        let mut operator = Operator { system: self.system.reborrow(), store: &mut self.control.store };
        let verdict = self.integrator.attempt(&mut operator, span, None).at(span.t)?;
        if self.may_fire(span, tend, verdict)? && self.is_void(span, tend, verdict, true, [false; 2])? {
            return Ok(());
        }
        match verdict {
            Verdict::Passed { .. } => self.accept(span, tend),
            Verdict::Failed { .. } => return Err(Error::FixedStepTooLong { t: span.t, h: span.h }),
            Verdict::NotFinite(_) => return Err(self.not_finite(Cause::FixedStepFailed)),
        }
        if span.end != whole.end {
            self.record.clock.keep_grid(self.settings.fixed_step, tend);
        }
        if self.control.events.has_declared() {
            self.control.events.review(self.record, self.settings)?;
        }
        self.follow_declared(span, tend)
    }

    #[inline(always)]
    fn next_span(&mut self, goal: f64) -> Result<Span> {
        self.require_movement(self.settings.max_step)?;
        if self.record.clock.proposal == 0.0 {
            self.record.clock.proposal = self.first_size().max(least_step(self.record.clock.t));
        }
        let longest = smaller(self.settings.max_step, self.control.events.jumps.guard.largest_step());
        Ok(self.record.clock.variable_span(longest, goal))
    }

    /// The size for a step from the prepared point that has no step before it.
    pub fn first_size(&self) -> f64 {
        self.control.controller.first_step(self.control.frame_tolerance, self.integrator.speed())
    }

    #[inline(always)]
    fn accept(&mut self, span: Span, tend: f64) {
        self.integrator.accept(self.record);
        self.record.finish_step(span.end);
        self.control.stepped.longest = larger(span.h.abs(), self.control.stepped.longest);
        if span.end == tend {
            self.record.clock.set_anchor();
        }
        self.control.store.observe(self.integrator.y());
        self.control.last_step = LastStep::Ordinary(span);
    }

    /// Accepts a variable step, and chooses the size of the next.
    #[inline(always)]
    fn accept_and_propose(&mut self, span: Span, squared_error: f64, landed: bool, tend: f64) {
        self.accept(span, tend);
        let (size, clock, controller) = (span.h.abs(), &mut self.record.clock, self.control.controller);
        // A step shortened to land says nothing against the size that was proposed for it.
        if !(landed && size < clock.proposal.min(self.settings.max_step)) {
            let mut factor = controller.after_acceptance(clock, size, squared_error);
            if controller.is_leaping(factor) {
                factor = controller.limit_growth(factor, self.integrator.derivative_ratio());
            }
            clock.proposal = self.integrator.steady_step(smaller(size * factor, f64::MAX));
        }
        clock.retrying = false;
    }

    fn reject(&mut self, span: Span, squared_error: f64, part: Part) -> Result<()> {
        self.record.statistics.count_rejection(part.column());
        if part == Part::State && self.control.tolerances.is_tight {
            self.measure_floors(span)?;
        }
        if self.retry(span, squared_error) {
            return self.note_setback(span.h);
        }
        Err(Error::StepTooSmall { t: span.t, h: span.h, cause: self.cause(Cause::Singularity) })
    }

    #[cold]
    fn reject_not_finite(&mut self, span: Span, part: Part) -> Result<()> {
        self.record.statistics.count_rejection(part.column());
        if !self.retry(span, f64::INFINITY) || self.control.stall.note_not_finite(span.t) {
            return Err(self.not_finite(Cause::Callback));
        }
        // The increments may be what left the field's domain.
        self.calibrate()
    }

    /// Looks at what the error test cannot see. It follows every seventeenth accepted step.
    #[cold]
    fn review(&mut self, span: Span, tend: f64) -> Result<()> {
        let (diagnosis, was_stiff) = (self.integrator.diagnose(span.h), self.record.statistics.was_just_stiff());
        self.record.statistics.count_stiffness(diagnosis.is_stiff);
        if self.control.chooses(self.settings) {
            self.reconsider(diagnosis, was_stiff, span.h);
        }
        self.sample_progress(span, diagnosis, tend);
        self.relax_products()?;
        let (t, steps, size) = (span.end, self.record.statistics.steps, largest(self.integrator.y()));
        // Noise may grow with the state, as that of a phase in single precision does.
        if !self.control.store.precision.is_plain() && size > 2.0 * largest(&self.control.precision.surveyor.peaks) {
            self.control.precision.timetable.start(true);
        }
        if self.control.divergence.note(t, steps, size, diagnosis.radius / span.h.abs()) {
            return Err(Error::Escaped { t, size });
        }
        self.control.events.review(self.record, self.settings)
    }

    #[cold]
    fn not_finite(&self, cause: Cause) -> Error {
        Error::NotFinite { t: self.record.clock.t, cause: self.cause(cause) }
    }

    fn cause(&self, otherwise: Cause) -> Cause {
        if otherwise == Cause::Singularity && self.system.has_reset() && self.control.events.is_racing() {
            return Cause::CutOff;
        }
        self.control.divergence.cause(largest(self.integrator.y()), otherwise)
    }

    /// Shrinks the proposal after a rejection. False if the step was already as small as can be.
    fn retry(&mut self, span: Span, squared_error: f64) -> bool {
        // The usual factor after a rejection is near 0.4, so a step of 2.5 least ones is the last that can shrink.
        let (clock, can_shrink) = (&mut self.record.clock, span.h.abs() > 2.5 * least_step(span.t));
        if can_shrink {
            clock.proposal = span.h.abs().min(f64::MAX) * self.control.controller.after_rejection(squared_error);
            clock.retrying = true;
        }
        can_shrink
    }
}
