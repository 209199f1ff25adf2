//! Changes of integrator in mid-run, as AUTO's choice or an analysis asks for them.

use super::{Control, Flow, LastStep, Stepping};
use crate::control::choice::Candidate;
use crate::control::step_size::Controller;
use crate::drivers::{Context, Driver};
use crate::error::{Cause, Error, Result};
use crate::integrators::{AnyIntegrator, Integrator, Pace};
use crate::method::{Method, Pair};
use crate::record::{STIFFNESS_PERIOD, Settings};
use crate::task::Task;

pub fn first_method(task: Task) -> (Method, Pair) {
    (task.method.resolve(task.n, !task.form.has_field()), task.pair.resolve())
}

impl Control {
    /// Whether the integrator is ours to choose.
    pub fn chooses(&self, settings: &Settings) -> bool {
        self.task.method == Method::Auto && self.task.pair != Pair::Radau && !settings.paper_control
    }
}

impl Flow {
    /// Goes on with `engine`. On failure nothing changes.
    pub(super) fn install(&mut self, engine: AnyIntegrator, settings: Option<&Settings>) -> Result<()> {
        let (frame, isa) = engine.products(self.control.task.n);
        self.control.store.refit(frame, isa)?;
        if let Some(settings) = settings {
            self.control.controller = Controller::new(engine.get().properties().error_power, settings.paper_control);
        }
        (self.integrator, self.control.last_step) = (engine, LastStep::Gone);
        Ok(())
    }

    /// Returns whether it could. Without the memory for it, the run goes on as it was.
    #[cold]
    pub(super) fn switch(&mut self, candidate: Candidate, context: &mut Context) -> bool {
        let (task, growth) = (self.control.task, &mut context.record.growth);
        let converted = self.catch_up(growth).and_then(|()| self.integrator.converted(task, candidate.method(task)));
        let has_switched = converted.and_then(|engine| self.install(engine, Some(context.settings))).is_ok();
        if has_switched {
            context.record.statistics.switches += 1;
            context.record.clock.last_log_error = 0.0;
        } else {
            self.control.choice.give_up(candidate);
        }
        has_switched
    }

    /// AUTO fails only where the method that it starts with does.
    #[cold]
    pub(super) fn fall_back(&mut self, error: Error, context: &mut Context) -> Result<()> {
        let (current, first) = (Candidate::of(self.method()), Candidate::of(first_method(self.control.task)));
        let may_help = matches!(error, Error::StepTooSmall { cause: Cause::Singularity, .. });
        if !(may_help && current != first && self.control.chooses(context.settings) && self.switch(first, context)) {
            return Err(error);
        }
        self.control.choice.give_up(current);
        context.record.clock.proposal = 0.0;
        Ok(())
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
    pub fn reconsider(&mut self, mut pace: Pace) {
        let (control, statistics, current) = (
            &mut *self.control,
            &self.record.statistics,
            Candidate::of((self.integrator.properties().method, self.integrator.properties().pair)),
        );
        // Each variable's change, against the size by which the error test measures it.
        let ends = self.integrator.y().iter().zip(self.integrator.trial_y()).zip(control.tolerances.atol.iter());
        let motion = ends.fold(0.0f64, |motion, ((y, before), atol)| {
            motion.max(
                (y - before).abs() * control.frame_tolerance / (atol + self.settings.rtol * y.abs().max(before.abs())),
            )
        });
        let sizes = self.integrator.y().iter().zip(self.integrator.trial_y()).map(|(y, before)| y.abs() + before.abs());
        let (least, most) = sizes
            .filter(|&size| size > 0.0)
            .fold((f64::MAX, 0.0f64), |(least, most), size| (least.min(size), most.max(size)));
        pace.is_graded |= most > Pace::GRADED * least || control.store.has_graded_noise();
        let counts = (self.record.clock.t, statistics.steps + statistics.rejections, STIFFNESS_PERIOD);
        control.choice.sample(control.task, current, counts, (pace, motion), control.frame_tolerance);
    }
}
