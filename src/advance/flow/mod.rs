//! A differential equation, advanced by an [`Integrator`](super::integrator::Integrator) under the control of a [`Guide`].
//!
//! The guide is the same for every integrator. It sizes the steps ([`step`], [`control`]), crosses
//! jumps ([`crossing`]), and looks out for what the error test cannot see ([`watch`], [`checks`]).
//! Under AUTO it also makes the [`choice`] of integrator.

mod checks;
mod choice;
mod control;
mod crossing;
mod engine;
mod step;
mod watch;

pub use engine::Engine;

use super::{Advance, Call, Context, FileLayout, Interpolated, NO_LAST_STEP, Task};
use crate::archive::{Archive, Outcome};
use crate::error::{Cause, Error, Result, require};
use crate::frame::{Columns, Fill, triangular_coefficient};
use crate::method::{Method, Pair};
use crate::problem::{Calls, Form, Instant, Operator, OperatorStore, Sparse, Stop};
use crate::record::{Growth, Record, Settings, Span};
use choice::{Candidate, Choice};
use control::Controller;
use engine::with_integrator;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::with_token;
use step::Stepping;
use watch::Watch;

#[derive(Clone, Copy)]
enum LastStep {
    /// There is none whose slopes are still at hand.
    Gone,
    Ordinary(Span),
    /// Over a jump.
    Hop(Span),
}

struct Guide {
    task: Task,
    store: OperatorStore,
    watch: Watch,
    choice: Choice,
    last_step: LastStep,
    /// The R of a kick, p × p and packed.
    kick_factor: Buffer,
    // The rest holds for one call.
    controller: Controller,
    /// The tolerance asked for Q.
    frame_tolerance: f64,
    stall: checks::Stall,
}

pub struct Flow {
    engine: Engine,
    guide: Guide,
}

fn kick_factor(task: Task) -> Result<Buffer> {
    Ok(Buffer::zeroed(if task.form.has_field() { task.p * task.p } else { 0 })?)
}

fn sparse_differences(task: Task) -> Result<Option<Sparse>> {
    Ok((task.form == Form::Field && Sparse::suits(task.n, task.p)).then(|| Sparse::new(task.n)).transpose()?)
}

fn first_method(task: Task) -> (Method, Pair) {
    (task.method.resolve(task.n, !task.form.has_field()), task.pair.resolve())
}

impl Guide {
    /// Whether the integrator is ours to choose.
    fn chooses(&self, settings: &Settings) -> bool {
        self.task.method == Method::Auto && self.task.pair != Pair::Radau && !settings.paper_control
    }
}

impl Flow {
    pub fn new(task: Task) -> Result<Self> {
        Self::with_engine(task, Engine::new(task, task.resumes.unwrap_or(first_method(task)))?)
    }

    pub fn with_engine(task: Task, engine: Engine) -> Result<Self> {
        let (frame, isa) = engine.products(task.n);
        let mut store = OperatorStore::new(task.form, frame, isa)?;
        store.sparse = sparse_differences(task)?;
        let guide = Guide {
            task,
            store,
            choice: Choice::new(task),
            watch: Watch::new(task.n, if task.form.has_field() { task.n } else { 0 })?,
            last_step: LastStep::Gone,
            kick_factor: kick_factor(task)?,
            controller: Controller::new(1, false),
            frame_tolerance: 0.0,
            stall: checks::Stall::default(),
        };
        Ok(Self { engine, guide })
    }

    /// Goes on with `engine`. On failure nothing changes.
    fn install(&mut self, engine: Engine, settings: Option<&Settings>) -> Result<()> {
        let (frame, isa) = engine.products(self.guide.task.n);
        self.guide.store.refit(frame, isa)?;
        if let Some(settings) = settings {
            self.guide.controller = Controller::new(engine.integrator().error_power(), settings.paper_control);
        }
        (self.engine, self.guide.last_step) = (engine, LastStep::Gone);
        Ok(())
    }

    /// Returns whether it could. Without the memory for it, the run goes on as it was.
    #[cold]
    fn switch(&mut self, candidate: Candidate, context: &mut Context) -> bool {
        let (task, growth) = (self.guide.task, &mut context.record.growth);
        let converted = self.catch_up(growth).and_then(|()| self.engine.converted(task, candidate.method(task)));
        let has_switched = converted.and_then(|engine| self.install(engine, Some(context.settings))).is_ok();
        if has_switched {
            context.record.statistics.switches += 1;
            context.record.clock.last_log_error = 0.0;
        } else {
            self.guide.choice.give_up(candidate);
        }
        has_switched
    }

    /// AUTO fails only where the method that it starts with does.
    #[cold]
    fn fall_back(&mut self, error: Error, context: &mut Context) -> Result<()> {
        let (current, first) = (Candidate::of(self.method()), Candidate::of(first_method(self.guide.task)));
        let may_help = matches!(error, Error::StepTooSmall { cause: Cause::Singularity, .. });
        if !(may_help && current != first && self.guide.chooses(context.settings) && self.switch(first, context)) {
            return Err(error);
        }
        self.guide.choice.give_up(current);
        context.record.clock.proposal = 0.0;
        Ok(())
    }

    /// Takes the sizes of a state that comes from outside.
    fn observe(&mut self) {
        self.guide
            .store
            .differences
            .iter_mut()
            .for_each(|differences| differences.observe(self.engine.integrator().y()));
    }
}

impl Advance for Flow {
    fn method(&self) -> (Method, Pair) {
        self.engine.integrator().method()
    }

    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()> {
        self.engine.integrator_mut().y_mut().copy_from_slice(y);
        self.observe();
        self.guide.watch.small.start(y);
        self.engine.integrator_mut().write_q(false, fill)
    }

    fn widen(&mut self, task: Task, fill: Fill) -> Result<()> {
        let (engine, factor) = (self.engine.widened(task, fill)?, kick_factor(task)?);
        let sparse = sparse_differences(task)?;
        self.install(engine, None)?;
        (self.guide.task, self.guide.kick_factor) = (task, factor);
        self.guide.store.sparse = self.guide.store.sparse.take().or(sparse);
        self.guide.choice.reprice(task);
        Ok(())
    }

    fn give_factors(&mut self) -> Result<()> {
        let (task, method) = (Task { needs_factors: true, ..self.guide.task }, self.method());
        // The others have their factor in any case.
        if matches!(Candidate::of(method), Candidate::Chart | Candidate::Steady) {
            self.install(self.engine.converted(task, method)?, None)?;
        }
        self.guide.task = task;
        Ok(())
    }

    fn begin(&mut self, record: &mut Record, settings: &Settings, tend: f64) -> Result<Call> {
        let guide = &mut self.guide;
        self.engine.integrator_mut().forget();
        guide.store.forget_matrix();
        guide.store.differences.iter_mut().for_each(|differences| differences.set_share(settings.increment_share));
        guide.watch.small.reset(settings, self.engine.integrator().y());
        guide.controller = Controller::new(self.engine.integrator().error_power(), settings.paper_control);
        guide.frame_tolerance = settings.frame_tolerance(guide.task.form);
        guide.stall = checks::Stall::from(record.clock.t);
        if tend != record.clock.t && record.face(tend) {
            guide.watch.edges.turn();
            guide.choice.open_window(record.clock.t);
        }
        if record.statistics.steps == 0 {
            guide.choice.open_window(record.clock.t);
        }
        Ok(Call { tend, attempts: 0, limit: settings.attempts_per_call() })
    }

    #[inline(always)]
    fn attempt(&mut self, context: &mut Context, tend: f64) -> Result<()> {
        if let Some(candidate) = self.guide.choice.wanted {
            self.guide.choice.wanted = None;
            self.switch(candidate, context);
        }
        let outcome =
            with_integrator!(&mut self.engine, |integrator| Stepping::new(integrator, &mut self.guide, context)
                .attempt(tend));
        outcome.or_else(|error| self.fall_back(error, context))
    }

    fn measure_growth(&self, growth: &mut Growth) {
        self.engine.integrator().measure_growth(growth);
    }

    fn catch_up(&mut self, growth: &mut Growth) -> Result<()> {
        if growth.is_behind {
            self.guide.last_step = LastStep::Gone;
        }
        self.engine.integrator_mut().catch_up(growth)
    }

    fn forget_system(&mut self) {
        self.engine.integrator_mut().forget();
        self.guide.store.clear_matrix();
    }

    fn take_calls(&mut self) -> Calls {
        std::mem::take(&mut self.guide.store.calls)
    }

    fn state(&self) -> &[f64] {
        self.engine.integrator().y()
    }

    fn read_q(&self, reader: &mut dyn FnMut(Columns) -> Result<()>) -> Result<()> {
        self.engine.integrator().read_q(reader)
    }

    fn a_tilde(&mut self, context: &mut Context) -> Result<Buffer> {
        let (p, t) = (self.guide.task.p, context.record.clock.t);
        let mut a_tilde = Buffer::zeroed(p * p)?;
        if context.record.statistics.steps == 0 {
            with_integrator!(&mut self.engine, |integrator| Stepping::new(integrator, &mut self.guide, context)
                .calibrate())?;
        }
        self.guide.store.forget_matrix();
        let mut operator = Operator { system: context.system.reborrow(), store: &mut self.guide.store };
        self.engine.integrator().read_q(&mut |Columns { isa, frame, q }| {
            let (at, mut z) = (Instant { t, y: self.engine.integrator().y() }, Buffer::zeroed(frame.ld * p)?);
            with_token!(isa, |simd| {
                operator.product(simd, at, frame, q, &mut z).map_err(|Stop| Error::Stopped { t })?;
                triangular_coefficient(simd, frame, q, &z, &mut a_tilde);
            });
            Ok(())
        })?;
        let is_finite = a_tilde.iter().all(|entry| entry.is_finite());
        if is_finite { Ok(a_tilde) } else { Err(Error::NotFinite { t, cause: Cause::Callback }) }
    }

    fn interpolate(&self, record: &Record, t: f64, out: &mut Interpolated) -> Result<bool> {
        let (LastStep::Ordinary(span) | LastStep::Hop(span)) = self.guide.last_step else { return Err(NO_LAST_STEP) };
        require((span.t.min(span.end)..=span.t.max(span.end)).contains(&t), "t", t, "within the last step")?;
        match self.guide.last_step {
            LastStep::Hop(_) => Ok(false),
            _ => self.engine.integrator().interpolate(span, t, &record.growth, out).map(|()| true),
        }
    }

    fn transfer_point(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        self.engine.integrator_mut().transfer(archive, version)
    }

    fn transfer_memory(&mut self, archive: &mut dyn Archive, layout: FileLayout) -> Outcome {
        if layout.has_differences {
            self.guide.store.transfer_differences(archive, self.guide.task.n, layout.version)?;
        }
        self.observe();
        if layout.version == 1 {
            self.guide.watch.small.start(self.engine.integrator().y());
            return Ok(());
        }
        let Task { n, p, .. } = self.guide.task;
        match &mut self.guide.store.sparse {
            _ if !(layout.has_differences && Sparse::suits(n, p)) => {}
            Some(sparse) => sparse.transfer(archive)?,
            None => (0..Sparse::words(n)).try_for_each(|_| archive.word(&mut 0))?,
        }
        self.guide.choice.transfer(archive)?;
        self.guide.watch.transfer(archive, self.engine.integrator().y().len())
    }
}
