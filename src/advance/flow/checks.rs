//! What is looked at now and then, and not at every step: the fit of the differences, their noise,
//! stiffness, escapes, and why a run cannot go on.

use super::choice::Candidate;
use super::step::Stepping;
use super::watch::noise::{Noise, TRIAL_SHARE};
use crate::advance::integrator::{Integrator, Pace, Tolerance, Verdict};
use crate::error::{Cause, Error, Result};
use crate::method::Pair;
use crate::numbers::largest;
use crate::problem::{Differences, Instant, Line, Operator};
use crate::record::{STIFFNESS_PERIOD, Span, least_step};

/// After this many non-finite attempts, a call must have moved on by this share of its way so far.
const STALL_ATTEMPTS: u32 = 100;
const LEAST_PROGRESS: f64 = 1e-7;
/// The noise of f is sampled over this share of a step.
const NOISE_SHARE: f64 = 1.0 / 256.0;

/// A state at the edge of the field's domain can pass steps too small to change it, for ever, while
/// every larger one fails.
#[derive(Default)]
pub struct Stall {
    start: f64,
    attempts: u32,
    since: f64,
}

impl Stall {
    pub fn from(start: f64) -> Self {
        Self { start, attempts: 0, since: start }
    }

    /// Counts a non-finite attempt at `t`. Returns whether the call has stalled.
    pub fn note(&mut self, t: f64) -> bool {
        self.attempts += 1;
        self.attempts.is_multiple_of(STALL_ATTEMPTS)
            && (t - std::mem::replace(&mut self.since, t)).abs() < LEAST_PROGRESS * (t - self.start).abs()
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
    #[inline]
    pub fn is_due_for_calibration(&self) -> bool {
        let (steps, clock, edges) = (self.record.statistics.steps, &self.record.clock, &self.guide.watch.edges);
        // While the first steps leap in size, so may the variables.
        let is_leaping = steps < 4 * Differences::PERIOD && clock.proposal > 1.3 * clock.last_size;
        // Beside a jump, calibration would fit the increments to that.
        (is_leaping || Differences::is_due(steps)) && edges.lead.tries == 0 && edges.pulses.gap(clock.t) != Some(0.0)
    }

    /// Fits the increments of a differenced Jacobian to the current state.
    pub fn calibrate(&mut self) -> Result<()> {
        let (stopped, clock, store) = (self.stopped(), &self.record.clock, &mut self.guide.store);
        let Some(differences) = &mut store.differences else { return Ok(()) };
        self.integrator.forget();
        let (at, step) = (Instant { t: clock.t, y: self.integrator.y() }, clock.last_size);
        let is_leaping = step > 0.0 && clock.proposal > 3.0 * step;
        differences.calibrate((self.system, &mut store.calls.field), at, step, is_leaping).map_err(stopped)?;
        let Some(sparse) = &mut store.sparse else { return Ok(()) };
        sparse.learn(differences, (self.system, &mut store.calls.field), at, self.guide.task.p).map_err(stopped)
    }

    /// Follows every seventeenth accepted step.
    #[cold]
    pub fn review(&mut self, span: Span) -> Result<()> {
        let pace = self.integrator.pace(span.h);
        self.record.statistics.count_stiffness(pace.is_stiff);
        if self.guide.chooses(self.settings) {
            self.reconsider(pace);
        }
        let (t, steps, size) = (span.end, self.record.statistics.steps, largest(self.integrator.y()));
        let watch = &mut self.guide.watch;
        if steps > watch.edges.lead.steps + STIFFNESS_PERIOD && !watch.edges.lead.is_active {
            watch.edges.lead = Default::default();
        }
        if watch.escape.note(t, steps, size)
            || (self.integrator.method().1 == Pair::Radau && watch.escape.note_radius(size, pace.radius / span.h.abs()))
        {
            return Err(Error::Escaped { t, size });
        }
        watch
            .edges
            .pulses
            .too_brief(steps, self.settings.max_step)
            .map_or(Ok(()), |width| Err(Error::BriefPulse { t, width }))
    }

    fn reconsider(&mut self, mut pace: Pace) {
        let (guide, statistics, current) =
            (&mut *self.guide, &self.record.statistics, Candidate::of(self.integrator.method()));
        // Each variable's change, against the size by which the error test measures it.
        let ends = self.integrator.y().iter().zip(self.integrator.trial_y()).zip(guide.watch.small.atol.iter());
        let motion = ends.fold(0.0f64, |motion, ((y, before), atol)| {
            motion.max(
                (y - before).abs() * guide.frame_tolerance / (atol + self.settings.rtol * y.abs().max(before.abs())),
            )
        });
        let sizes = self.integrator.y().iter().zip(self.integrator.trial_y()).map(|(y, before)| y.abs() + before.abs());
        let (least, most) = sizes
            .filter(|&size| size > 0.0)
            .fold((f64::MAX, 0.0f64), |(least, most), size| (least.min(size), most.max(size)));
        pace.is_graded |= most > Pace::GRADED * least || guide.store.has_graded_noise();
        let counts = (self.record.clock.t, statistics.steps + statistics.rejections, STIFFNESS_PERIOD);
        guide.choice.sample(guide.task, current, counts, (pace, motion), guide.frame_tolerance);
    }

    /// Tries a very short step each way, since a kink may lie on one side. A stiff problem cannot go
    /// backward, so Radau tries a shorter one instead.
    #[cold]
    pub fn measure_noise(&mut self, span: Span) -> Result<()> {
        let (stopped, clock, guide) = (self.stopped(), &self.record.clock, &mut *self.guide);
        let h = span.h.abs().min(4.0 * clock.last_size);
        if TRIAL_SHARE * h <= least_step(span.t) || guide.watch.edges.lead.tries > 0 {
            return Ok(());
        }
        // Small entries of Q matter then, and a looser tolerance would let a chart lose them.
        let is_continuous = matches!(Candidate::of(self.integrator.method()), Candidate::Chart | Candidate::Steady);
        if is_continuous && guide.store.has_graded_noise() {
            guide.watch.noise = Noise::default();
            return Ok(());
        }
        let tolerance = Tolerance { frame: 1.0, rtol: 0.0, atol: &[f64::MAX], covers_r: guide.task.needs_factors };
        let mut operator = Operator { system: self.system.reborrow(), store: &mut guide.store };
        let mut error = f64::MAX;
        for share in [1.0, if self.integrator.method().1 == Pair::Radau { 0.3 } else { -1.0 }] {
            let trial = Span::between(span.t, span.t + share * clock.direction * TRIAL_SHARE * h);
            error = match self.integrator.attempt(&mut operator, trial, Some(&tolerance)).map_err(stopped)? {
                Verdict::Passed { squared_error } => error.min(squared_error.sqrt() / share.abs()),
                _ => 0.0,
            };
            if !Noise::matters(error, guide.frame_tolerance) {
                break;
            }
        }
        guide.watch.noise.note(self.record.statistics.steps, error, h, guide.frame_tolerance);
        Ok(())
    }

    /// Measures the noise in the equations of small variables, in case it was that which failed `span`.
    #[cold]
    pub fn listen_for_noise(&mut self, span: Span) -> Result<()> {
        let (stopped, y, watch) = (self.stopped(), self.integrator.y(), &mut self.guide.watch);
        let line = Line { from: Instant { t: span.t, y }, velocity: self.integrator.slope_of_y() };
        let operator = &mut Operator { system: self.system.reborrow(), store: &mut self.guide.store };
        watch
            .edges
            .scanner
            .noise(operator, line, NOISE_SHARE * span.h, watch.small.listen(span.h.abs()))
            .map_err(stopped)?;
        watch.small.follow(self.settings, y);
        Ok(())
    }

    #[cold]
    pub fn not_finite(&self, cause: Cause) -> Error {
        Error::NotFinite { t: self.record.clock.t, cause: self.blow_up_or(cause) }
    }

    /// [`Cause::BlowUp`] if the state is huge, or is growing on a time scale far below that of t.
    pub fn blow_up_or(&self, otherwise: Cause) -> Cause {
        let (y, clock) = (self.integrator.y(), &self.record.clock);
        let (size, pairs) = (largest(y), y.iter().zip(self.integrator.slope_of_y()));
        let time_scale = if otherwise == Cause::FixedStepFailed { 1e-3 } else { 1e-8 } * clock.t.abs();
        let mut escaping = pairs.filter(|(y, _)| y.abs() > 10.0 && y.abs() > 1e-3 * size);
        let is_blowing_up = size > 1e100 || escaping.any(|(y, slope)| slope / y * clock.direction * time_scale > 1.0);
        if is_blowing_up { Cause::BlowUp(size) } else { otherwise }
    }
}
