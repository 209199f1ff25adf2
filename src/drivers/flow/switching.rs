//! Changes of integrator in mid-run, as AUTO's choice or a job asks for them.

use super::{Control, Flow, LastStep, Stepping};
use crate::control::step_size::Controller;
use crate::drivers::{Context, Driver};
use crate::error::{Cause, Error, Result};
use crate::infer::Operator;
use crate::integrators::candidate::{CANDIDATES, Sample};
use crate::integrators::{AnyIntegrator, Diagnosis, Integrator};
use crate::method::{Method, Pair};
use crate::model::Instant;
use crate::record::Settings;
use crate::task::Task;

/// The method and the pair with which a run starts.
pub fn first_method(task: Task) -> (Method, Pair) {
    (task.method.resolve(task.n, !task.offers.field), task.pair.resolve())
}

impl Control {
    /// Whether the integrator is for AUTO to choose.
    pub fn chooses(&self, settings: &Settings) -> bool {
        self.task.method == Method::Auto && self.task.pair.is_explicit() && !settings.paper_control
    }
}

impl Flow {
    /// Goes on with another integrator. On failure nothing changes.
    pub(super) fn install(&mut self, integrator: AnyIntegrator) -> Result<()> {
        let (frame, isa) = integrator.products(self.control.task.n);
        self.control.store.refit(frame, isa)?;
        self.control.store.expect_stiffness(integrator.get().properties().is_implicit);
        (self.integrator, self.control.last_step) = (integrator, LastStep::Gone);
        Ok(())
    }

    /// Goes on from the same point with another method. On failure the run goes on as it was.
    fn change_method(&mut self, method: (Method, Pair), context: &mut Context) -> Result<()> {
        self.catch_up(&mut context.record.growth)?;
        self.install(self.integrator.converted(self.control.task, method)?)?;
        let error_power = self.integrator.get().properties().error_power;
        self.control.controller = Controller::new(error_power, context.settings.paper_control);
        context.record.statistics.switches += 1;
        context.record.clock.last_log_error = 0.0;
        Ok(())
    }

    /// Watches a trial, and changes to the candidate that AUTO wants, unless there is no memory for it.
    #[cold]
    pub(super) fn follow_choice(&mut self, context: &mut Context) -> Result<()> {
        let (choice, record) = (&mut self.control.choice, &*context.record);
        if let (None, Some(current)) = (choice.wanted, self.integrator.get().properties().candidate()) {
            choice.watch_trial(current, (record.clock.t, record.statistics.attempts()));
        }
        let Some(candidate) = choice.wanted else { return Ok(()) };
        match self.switch(candidate, context) {
            // The switch is still wanted when the run resumes.
            Err(error @ Error::Stopped { .. }) => return Err(error),
            Err(error) => self.give_up(candidate, &error),
            Ok(()) => {}
        }
        self.control.choice.wanted = None;
        Ok(())
    }

    /// Changes to `candidate`, unless a survey of the system shows it to be too dear.
    fn switch(&mut self, candidate: usize, context: &mut Context) -> Result<()> {
        let (control, mut pattern) = (&mut self.control, None);
        if let Some(survey) = CANDIDATES[candidate].survey.filter(|_| !control.choice.prices.is_surveyed()) {
            let at = Instant { t: context.record.clock.t, y: self.integrator.get().y() };
            let operator = &mut Operator { system: context.system.reborrow(), store: &mut control.store };
            let survey = survey(control.task, operator, at)?;
            if !control.choice.take_survey(control.task, candidate, &survey) {
                return Ok(());
            }
            pattern = Some(survey.pattern);
        }
        self.change_method((CANDIDATES[candidate].method)(self.control.task), context)?;
        self.start_from(pattern);
        Ok(())
    }

    fn give_up(&mut self, candidate: usize, error: &Error) {
        self.control.choice.give_up(candidate);
        if matches!(error, Error::TooDense) {
            self.control.choice.prices.rule_out(self.control.task, candidate);
        }
    }

    /// Goes back to the first method after `error`, so that AUTO fails only where that method does.
    #[cold]
    pub(super) fn fall_back(&mut self, error: Error, context: &mut Context) -> Result<()> {
        let (failed, first) = (self.integrator.get().properties().candidate(), first_method(self.control.task));
        let may_help = matches!(
            error,
            Error::StepTooSmall { cause: Cause::Singularity, .. } | Error::TooDense | Error::OutOfMemory { .. }
        ) && self.control.chooses(context.settings)
            && self.method() != first;
        if !may_help || self.change_method(first, context).is_err() {
            return Err(error);
        }
        if let Some(failed) = failed {
            self.give_up(failed, &error);
        }
        // A method that could not be set up has left the size of the step as it was.
        if matches!(error, Error::StepTooSmall { .. }) {
            context.record.clock.proposal = 0.0;
        }
        Ok(())
    }
}

impl<I: Integrator> Stepping<'_, '_, I> {
    /// Gives AUTO the accepted step as a sample. `was_stiff` is the finding of the one before.
    pub fn reconsider(&mut self, mut diagnosis: Diagnosis, was_stiff: bool, h: f64) {
        let (motion, control, statistics) = (self.motion(), &mut *self.control, &self.record.statistics);
        if control.events.is_creeping() {
            return control.choice.skip(self.record.clock.t, statistics.attempts());
        }
        let ends = self.integrator.y().iter().zip(self.integrator.trial_y());
        let sizes = ends.map(|(y, before)| y.abs() + before.abs()).filter(|&size| size > 0.0);
        let (least, most) = sizes.fold((f64::MAX, 0.0f64), |(least, most), size| (least.min(size), most.max(size)));
        diagnosis.is_graded |= most > Diagnosis::GRADED * least || control.store.has_graded_noise();
        // In unlike units a single step looks stiff whenever a large entry of a column passes through zero.
        diagnosis.is_stiff &= was_stiff || !diagnosis.is_graded;
        let sample = Sample { taken_by: self.integrator.properties(), diagnosis, h, motion };
        let progress = (self.record.clock.t, statistics.attempts());
        control.choice.sample(control.task, progress, &sample, control.frame_tolerance);
    }
}
