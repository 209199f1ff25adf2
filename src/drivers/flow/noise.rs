//! Keeps a flow's tolerances attainable for the noise of its model, and names the flaw if it stalls all the same.

use super::step::Stepping;
use super::{Control, Flow};
use crate::control::floor::{FrameFloor, TRIAL_FRACTION};
use crate::control::stall::{LEAST_MOTION, Spell};
use crate::drivers::Context;
use crate::error::{Cause, Error, Result};
use crate::infer::{Operator, Pace};
use crate::integrators::{Diagnosis, Integrator, Tolerance, Verdict};
use crate::model::{Instant, StoppedAt};
use crate::record::{Settings, Span, least_step};

/// An implicit method's second trial has this length relative to its first. Any fraction serves that
/// does not round as the first does.
const SHORTER_TRIAL: f64 = 0.3;
/// Above this tolerance, errors of a few times as much come near the motion of a step that is not idle.
const LOOSE: f64 = LEAST_MOTION / 100.0;

impl Control {
    pub fn fit_frame_tolerance(&mut self, settings: &Settings) {
        self.frame_tolerance = self.task.frame_tolerance(settings).max(self.store.precision.least_tolerance());
    }

    /// For a step of size `h` from `y`.
    fn fit_state_tolerances(&mut self, settings: &Settings, y: &[f64], h: f64) {
        if settings.known_precision == 0.0 {
            let (store, peaks) = (&self.store, &self.precision.surveyor.peaks);
            self.tolerances.allow_for(settings, store.precision.field, [&store.noise, peaks, y], h);
        }
    }
}

impl Flow {
    /// Ends a run that a flaw of the model has stalled. Stiffness or a fast forcing also makes steps idle, and is no reason to stop.
    #[cold]
    pub(super) fn require_progress(&mut self, context: &mut Context, tend: f64, calls: u64) -> Result<()> {
        let Context { system, settings, record, .. } = context;
        let (at, control) = (Instant { t: record.clock.t, y: self.integrator.get().y() }, &mut self.control);
        let spell = control.progress.next_spell(calls, (at.t, record.statistics.steps));
        let Some(Spell { is_idle, mean_step: h }) = spell.filter(|_| settings.fixed_step == 0.0) else {
            return Ok(());
        };
        let (mut flaw, is_loose) = (None, control.frame_tolerance > LOOSE || !control.store.precision.is_plain());
        control.fit_state_tolerances(settings, at.y, h);
        let operator = &mut Operator { system: system.reborrow(), store: &mut control.store };
        // Under a loose tolerance, values that cannot be repeated move the unknowns at random, and that passes for progress.
        if control.task.offers.field && (is_idle || is_loose) {
            flaw = control.precision.surveyor.find_unrepeatable(operator, at).at(at.t)?;
        }
        if is_idle && flaw.is_none() {
            let pace = Pace { step: h, speed: LEAST_MOTION / h, remaining: tend - at.t };
            let allowed = |i: usize| control.tolerances.allowed(settings, i, at.y[i]);
            flaw = control
                .precision
                .surveyor
                .find_flaw(operator, at, pace, (&allowed, control.frame_tolerance))
                .at(at.t)?;
        }
        flaw.map_or(Ok(()), |flaw| Err(Error::Stalled { t: at.t, h, flaw }))
    }

    /// A flaw of the model in place of an `error` that it has caused.
    #[cold]
    pub(super) fn explain(&mut self, error: Error, context: &mut Context) -> Error {
        if !matches!(error, Error::StepTooSmall { cause: Cause::Singularity, .. } | Error::Sliding { .. }) {
            return error;
        }
        let (t, h, y) = (context.record.clock.t, context.record.clock.proposal, self.integrator.get().y());
        let operator = &mut Operator { system: context.system.reborrow(), store: &mut self.control.store };
        let found = if y.is_empty() {
            Ok(None)
        } else {
            self.control.precision.surveyor.find_unrepeatable(operator, Instant { t, y })
        };
        found.ok().flatten().map_or(error, |flaw| Error::Stalled { t, h, flaw })
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
    fn pace(&self, step: f64, tend: f64) -> Pace {
        Pace { step, speed: self.integrator.speed(), remaining: tend - self.record.clock.t }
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

    /// The largest change of a variable in the accepted step, against the size by which the error test measures it.
    pub fn motion(&self) -> f64 {
        let (control, ends) = (&*self.control, self.integrator.y().iter().zip(self.integrator.trial_y()));
        let tolerance = control.task.frame_tolerance(self.settings).max(control.store.precision.field);
        ends.zip(control.tolerances.atol.iter()).fold(0.0f64, |motion, ((y, before), atol)| {
            let allowed_error = atol + self.settings.rtol * y.abs().max(before.abs());
            motion.max((y - before).abs() * tolerance / allowed_error)
        })
    }

    /// Takes the accepted step over `span` as a sample of the run's progress.
    pub fn sample_progress(&mut self, span: Span, diagnosis: Diagnosis, tend: f64) {
        // A step that the user or a pulse has bounded is not held back by its error.
        let bound = self.settings.max_step.min(self.control.events.jumps.guard.largest_step());
        let is_bounded = span.end == tend || 2.0 * span.h.abs() > bound;
        let is_idle =
            !is_bounded && diagnosis.growth.max(diagnosis.turning) < LEAST_MOTION && self.motion() < LEAST_MOTION;
        self.control.progress.note_sample(is_idle);
    }
}
