//! Ends a flow whose steps have stopped making progress, and names the flaw of the model that is to blame.

use super::Flow;
use super::step::Stepping;
use crate::control::stall::{LEAST_MOTION, Spell};
use crate::drivers::Context;
use crate::error::{Cause, Error, Result};
use crate::infer::{Operator, Pace};
use crate::integrators::{Diagnosis, Integrator};
use crate::model::{Instant, StoppedAt};
use crate::record::Span;

/// Above this tolerance, errors of a few times as much come near the motion of a step that is not idle.
const LOOSE: f64 = LEAST_MOTION / 100.0;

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
        let operator = &mut Operator { system: system.reborrow(), store: &mut control.store };
        // Under a loose tolerance, values that cannot be repeated move the unknowns at random, and that passes for progress.
        if control.task.offers.field && (is_idle || is_loose) {
            flaw = control.precision.surveyor.find_unrepeatable(operator, at).at(at.t)?;
        }
        if is_idle && flaw.is_none() {
            let pace = Pace { step: h, speed: LEAST_MOTION / h, remaining: tend - at.t };
            // Steps that land on stair after stair are far shorter than their errors ask for.
            let free_step = if record.statistics.is_stiff() { h } else { h / LEAST_MOTION.sqrt() };
            let allowed = |i: usize| settings.atol_of(i) + settings.rtol * at.y[i].abs();
            flaw = control
                .precision
                .surveyor
                .find_flaw(operator, at, pace, (&allowed, control.frame_tolerance), free_step)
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
        found.at(t).map_or_else(|stop| stop, |flaw| flaw.map_or(error, |flaw| Error::Stalled { t, h, flaw }))
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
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
        // A step that the user has bounded is not held back by its error.
        let is_bounded = span.end == tend || 2.0 * span.h.abs() > self.settings.max_step;
        let is_idle =
            !is_bounded && diagnosis.growth.max(diagnosis.turning) < LEAST_MOTION && self.motion() < LEAST_MOTION;
        self.control.progress.note_sample(is_idle);
    }
}
