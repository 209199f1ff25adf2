//! A differential equation, advanced by an [`Integrator`] under the control of a [`Guide`].
//!
//! The guide is the same for every integrator. It sizes the steps ([`step`], [`control`]), crosses
//! jumps ([`crossing`]), and looks out for what the error test cannot see ([`watch`], [`checks`]).

mod checks;
mod control;
mod crossing;
mod step;
mod watch;

use super::explicit::{Explicit, Plan};
use super::integrator::Integrator;
use super::{Advance, Call, Context, FileLayout, Interpolated, NO_LAST_STEP, Task};
use crate::archive::{Archive, Outcome};
use crate::error::{Cause, Error, Result, require};
use crate::frame::{Columns, Fill, triangular_coefficient};
use crate::method::{Method, Pair};
use crate::problem::{Calls, Instant, Operator, OperatorStore, Stop};
use crate::record::{Record, Settings, Span};
use control::Controller;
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
    integrator: Explicit,
    guide: Guide,
}

fn kick_factor(task: Task) -> Result<Buffer> {
    Ok(Buffer::zeroed(if task.form.has_field() { task.p * task.p } else { 0 })?)
}

impl Flow {
    pub fn new(task: Task) -> Result<Self> {
        let (method, pair) = (task.method.resolve(task.n, !task.form.has_field()), task.pair.resolve());
        Self::by_plan(task, Plan::new(Task { method, pair, ..task }))
    }

    pub fn by_plan(task: Task, plan: Plan) -> Result<Self> {
        let guide = Guide {
            task,
            store: OperatorStore::new(task.form, plan.layout().frame, plan.isa)?,
            watch: Watch::new(task.n, if task.form.has_field() { task.n } else { 0 })?,
            last_step: LastStep::Gone,
            kick_factor: kick_factor(task)?,
            controller: Controller::new(1, false),
            frame_tolerance: 0.0,
            stall: checks::Stall::default(),
        };
        Ok(Self { integrator: Explicit::new(plan)?, guide })
    }

    /// Takes the sizes of a state that comes from outside.
    fn observe(&mut self) {
        self.guide.store.differences.iter_mut().for_each(|differences| differences.observe(self.integrator.y()));
    }
}

impl Advance for Flow {
    fn method(&self) -> (Method, Pair) {
        self.integrator.method()
    }

    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()> {
        self.integrator.y_mut().copy_from_slice(y);
        self.observe();
        self.guide.watch.small.start(y);
        self.integrator.write_q(false, fill)
    }

    fn widen(&mut self, task: Task, fill: Fill) -> Result<()> {
        let Plan { method, pair, .. } = self.integrator.plan();
        let plan = Plan::new(Task { method, pair, ..task });
        let (integrator, factor) = (self.integrator.widened(plan, fill)?, kick_factor(task)?);
        self.guide.store.refit(plan.layout().frame, plan.isa)?;
        (self.integrator, self.guide.kick_factor) = (integrator, factor);
        (self.guide.task, self.guide.last_step) = (task, LastStep::Gone);
        Ok(())
    }

    fn begin(&mut self, record: &mut Record, settings: &Settings, tend: f64) -> Result<Call> {
        let guide = &mut self.guide;
        self.integrator.forget();
        guide.store.forget_matrix();
        guide.watch.small.reset(settings, self.integrator.y());
        guide.controller = Controller::new(self.integrator.error_power(), settings.paper_control);
        guide.frame_tolerance = settings.frame_tolerance(guide.task.form);
        guide.stall = checks::Stall::from(record.clock.t);
        if tend != record.clock.t && record.face(tend) {
            guide.watch.edges.turn();
        }
        Ok(Call { tend, attempts: 0, limit: settings.attempts_per_call() })
    }

    #[inline]
    fn attempt(&mut self, context: &mut Context, tend: f64) -> Result<()> {
        Stepping::new(&mut self.integrator, &mut self.guide, context).attempt(tend)
    }

    fn forget_system(&mut self) {
        self.integrator.forget();
        self.guide.store.clear_matrix();
    }

    fn take_calls(&mut self) -> Calls {
        std::mem::take(&mut self.guide.store.calls)
    }

    fn state(&self) -> &[f64] {
        self.integrator.y()
    }

    fn read_q(&self, reader: &mut dyn FnMut(Columns) -> Result<()>) -> Result<()> {
        self.integrator.read_q(reader)
    }

    fn a_tilde(&mut self, context: &mut Context) -> Result<Buffer> {
        let (p, t) = (self.guide.task.p, context.record.clock.t);
        let mut a_tilde = Buffer::zeroed(p * p)?;
        if context.record.statistics.steps == 0 {
            Stepping::new(&mut self.integrator, &mut self.guide, context).calibrate()?;
        }
        self.guide.store.forget_matrix();
        let mut operator = Operator { system: context.system.reborrow(), store: &mut self.guide.store };
        self.integrator.read_q(&mut |Columns { isa, frame, q }| {
            let (at, mut z) = (Instant { t, y: self.integrator.y() }, Buffer::zeroed(frame.ld * p)?);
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
            _ => self.integrator.interpolate(span, t, &record.growth, out).map(|()| true),
        }
    }

    fn transfer_point(&mut self, archive: &mut dyn Archive) -> Outcome {
        self.integrator.transfer(archive)
    }

    fn transfer_memory(&mut self, archive: &mut dyn Archive, layout: FileLayout) -> Outcome {
        if layout.has_differences {
            self.guide.store.transfer_differences(archive, self.guide.task.n, layout.version)?;
        }
        self.observe();
        if layout.version == 1 {
            self.guide.watch.small.start(self.integrator.y());
            return Ok(());
        }
        self.guide.watch.transfer(archive, self.integrator.y().len())
    }
}
