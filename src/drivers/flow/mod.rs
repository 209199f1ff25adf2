//! A differential equation, advanced by any [`Integrator`](crate::integrators::Integrator).
//!
//! The integrator makes an attempt and gives its error. The driver decides all else, by the rules of
//! [`control`](crate::control) and [`events`](crate::events), in the same way for every integrator.

mod first_step;
mod learning;
mod noise;
#[cfg(test)]
mod paths_agree;
mod stalling;
mod step;
mod surfaces;
mod switching;

use super::{Call, Context, Driver, NO_LAST_STEP, Stepped};
use crate::archive::{Archive, Outcome};
use crate::control::choice::Choice;
use crate::control::divergence::Divergence;
use crate::control::floor::FrameFloor;
use crate::control::stall::{Progress, Stall};
use crate::control::step_size::Controller;
use crate::control::tolerances::SmallVariables;
use crate::error::{Cause, Error, Result, require};
use crate::events::Surfaces;
use crate::frame::{Basis, Fill, triangular_coefficient};
use crate::infer::{Operator, OperatorStore, PrecisionWatch};
use crate::integrators::{AnyIntegrator, Interpolated, with_integrator};
use crate::method::{Method, Pair};
use crate::model::{Direction, Instant, Model, StoppedAt};
use crate::numbers::largest;
use crate::record::{DenseOutput, Growth, Record, Settings, Span};
use crate::sparse::{Pattern, SparseMatrix};
use crate::task::Task;
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::with_token;
use step::Stepping;
use switching::first_method;

#[derive(Clone, Copy)]
enum LastStep {
    /// There is none whose slopes are still at hand.
    Gone,
    Ordinary(Span),
    /// Across a switching surface, or as short as such a step.
    Crossing(Span),
}

struct Control {
    task: Task,
    store: OperatorStore,
    events: Surfaces,
    tolerances: SmallVariables,
    precision: PrecisionWatch,
    floor: FrameFloor,
    divergence: Divergence,
    choice: Choice,
    last_step: LastStep,
    /// These change no step, and are not saved.
    stepped: Stepped,
    progress: Progress,
    // The rest holds for one call.
    controller: Controller,
    /// The tolerance for Q, as far as the precision allows it.
    frame_tolerance: f64,
    stall: Stall,
}

pub struct Flow {
    integrator: AnyIntegrator,
    control: Control,
}

impl Flow {
    pub fn new(task: Task) -> Result<Self> {
        Self::with_integrator(task, AnyIntegrator::new(task, task.resumes.unwrap_or(first_method(task)))?)
    }

    pub fn with_integrator(task: Task, integrator: AnyIntegrator) -> Result<Self> {
        let (frame, isa) = integrator.products(task.n);
        let mut store = OperatorStore::new(task.offers, frame, isa)?;
        store.expect_columns(task.n, task.p)?;
        store.expect_stiffness(integrator.get().properties().is_implicit);
        let states = if task.offers.field { task.n } else { 0 };
        let control = Control {
            task,
            store,
            choice: Choice::new(task),
            events: Surfaces::new(task)?,
            tolerances: SmallVariables::new(states)?,
            precision: PrecisionWatch::new(task.n, states, task.kind)?,
            floor: FrameFloor::default(),
            progress: Progress::default(),
            divergence: Divergence::default(),
            last_step: LastStep::Gone,
            stepped: Stepped::default(),
            controller: Controller::new(1, false),
            frame_tolerance: 0.0,
            stall: Stall::default(),
        };
        Ok(Self { integrator, control })
    }
}

impl Driver for Flow {
    fn method(&self) -> (Method, Pair) {
        let properties = self.integrator.get().properties();
        (properties.method, properties.pair)
    }

    fn start(&mut self, y: &[f64], fill: Fill) -> Result<()> {
        self.integrator.get_mut().y_mut().copy_from_slice(y);
        self.control.store.observe(y);
        self.control.tolerances.start(y);
        self.control.precision.start(y, self.control.task.offers.has_noisy_products());
        self.integrator.get_mut().write_q(false, fill)
    }

    fn widen(&mut self, task: Task, fill: Fill) -> Result<()> {
        let integrator = self.integrator.widened(task, fill)?;
        self.control.store.expect_columns(task.n, task.p)?;
        self.control.events.widen(task)?;
        self.install(integrator)?;
        self.control.task = task;
        self.control.choice.prices.update(task);
        Ok(())
    }

    fn relocate(&mut self, y: &[f64]) -> Result<()> {
        self.integrator.get_mut().y_mut().copy_from_slice(y);
        self.control.store.observe(y);
        self.control.events.relocate();
        self.control.divergence = Divergence::default();
        Ok(())
    }

    fn stepped(&self) -> Stepped {
        let jumps = &self.control.events.jumps;
        let bound = Some(jumps.guard.largest_step()).filter(|step| step.is_finite() && jumps.guard.glitch().is_none());
        Stepped {
            bound,
            pulse_width: if bound.is_some() { jumps.guard.width } else { 0.0 },
            first_pulse: jumps.guard.guarded_since(),
            began_with_pulse: jumps.guard.is_first,
            longest_pause: jumps.guard.longest_pause,
            glitch: jumps.guard.glitch(),
            longest: self.control.stepped.longest.max(jumps.guard.free_step),
            switch: jumps.suspicion.last_jump,
            must_stay_explicit: self.control.choice.prices.must_stay_explicit(),
            last_sign_of_escape: self.control.divergence.last_sign(),
            ..self.control.stepped
        }
    }

    fn time_clear_of_events(&self) -> Option<f64> {
        let LastStep::Ordinary(span) = self.control.last_step else { return None };
        self.control.events.has_landed(span).then(|| span.time_at(0.5))
    }

    fn noise(&self) -> &[f64] {
        &self.control.store.noise
    }

    fn newton_matrix(&self) -> Option<SparseMatrix<'_>> {
        self.integrator.get().newton_matrix()
    }

    fn start_from(&mut self, pattern: Option<Pattern>) {
        if let AnyIntegrator::SparseRadau(radau) = &mut self.integrator {
            radau.start_from(pattern);
        }
    }

    fn give_factors(&mut self) -> Result<()> {
        let (task, method) = (Task { needs_factors: true, ..self.control.task }, self.method());
        // The others have their factor in any case.
        if self.integrator.get().properties().is_charted {
            self.install(self.integrator.converted(task, method)?)?;
        }
        self.control.task = task;
        Ok(())
    }

    fn begin(&mut self, record: &mut Record, settings: &Settings, model: &Model, tend: f64) -> Result<Call> {
        let control = &mut self.control;
        control.events.begin(control.task.n, model.events().len())?;
        control.events.jumps.begin(model.stated, settings, record.statistics.steps);
        self.integrator.get_mut().forget();
        control.store.begin(settings.increment_factor, &settings.state_atol);
        // With fixed steps, no error test would notice a quotient that straddles a surface.
        if settings.is_wary || (settings.fixed_step > 0.0 && !model.events().is_empty()) {
            control.store.expect_jumps(None);
        }
        control.tolerances.reset(settings, self.integrator.get().y());
        control.controller = Controller::new(self.integrator.get().properties().error_power, settings.paper_control);
        control.precision.begin(if settings.known_precision > 0.0 {
            settings.known_precision
        } else {
            model.stated.precision
        });
        control.fit_frame_tolerance(settings);
        control.stall = Stall::from(record.clock.t);
        if tend != record.clock.t && record.face(tend) {
            control.events.reverse();
            control.choice.open_window(record.clock.t);
        }
        if record.statistics.steps == 0 {
            // The start may be the orbit's peak.
            control.divergence.note(record.clock.t, 0, largest(self.integrator.get().y()), 0.0);
            control.choice.open_window(record.clock.t);
        }
        Ok(Call { tend, attempts: 0, limit: settings.attempts_per_call() })
    }

    #[inline(always)]
    fn attempt(&mut self, context: &mut Context, tend: f64) -> Result<()> {
        let calls = context.system.meter.read().total();
        if self.control.progress.is_due(calls) {
            self.require_progress(context, tend, calls)?;
        }
        if self.control.choice.is_unsettled() {
            self.follow_choice(context)?;
        }
        if context.record.clock.proposal == 0.0 && self.take_first_step_in_parts(context, tend)? {
            return Ok(());
        }
        let outcome =
            with_integrator!(&mut self.integrator, |integrator| Stepping::new(integrator, &mut self.control, context)
                .attempt(tend));
        outcome.or_else(|error| self.fall_back(error, context).map_err(|error| self.explain(error, context)))
    }

    fn fired(&self, step: u64, event: usize) -> Option<Direction> {
        self.control.events.fired(step, event)
    }

    fn measure_growth(&self, growth: &mut Growth) {
        self.integrator.get().measure_growth(growth);
    }

    fn catch_up(&mut self, growth: &mut Growth) -> Result<()> {
        if growth.is_behind {
            self.control.last_step = LastStep::Gone;
        }
        self.integrator.get_mut().catch_up(growth)
    }

    fn forget_system(&mut self) {
        self.integrator.get_mut().forget();
        self.control.store.clear_matrix();
    }

    fn state(&self) -> &[f64] {
        self.integrator.get().y()
    }

    fn read_q(&self, reader: &mut dyn FnMut(Basis) -> Result<()>) -> Result<()> {
        self.integrator.get().read_q(reader)
    }

    fn a_tilde(&mut self, context: &mut Context) -> Result<Buffer> {
        let (p, t) = (self.control.task.p, context.record.clock.t);
        let mut a_tilde = Buffer::zeroed(p * p)?;
        if context.record.statistics.steps == 0 {
            with_integrator!(&mut self.integrator, |integrator| Stepping::new(integrator, &mut self.control, context)
                .calibrate())?;
        }
        self.control.store.forget_matrix();
        let mut operator = Operator { system: context.system.reborrow(), store: &mut self.control.store };
        self.integrator.get().read_q(&mut |Basis { isa, frame, q }| {
            let (at, mut z) = (Instant { t, y: self.integrator.get().y() }, Buffer::zeroed(frame.ld * p)?);
            with_token!(isa, |simd| {
                operator.product(simd, at, frame, q, &mut z).at(t)?;
                triangular_coefficient(simd, frame, q, &z, &mut a_tilde);
            });
            Ok(())
        })?;
        let is_finite = a_tilde.iter().all(|entry| entry.is_finite());
        if is_finite { Ok(a_tilde) } else { Err(Error::NotFinite { t, cause: Cause::Callback }) }
    }

    fn interpolate(&self, record: &Record, t: f64, out: &mut Interpolated) -> Result<bool> {
        let (LastStep::Ordinary(span) | LastStep::Crossing(span)) = self.control.last_step else {
            return Err(NO_LAST_STEP);
        };
        require((span.t.min(span.end)..=span.t.max(span.end)).contains(&t), "t", t, "within the last step")?;
        match self.control.last_step {
            LastStep::Crossing(_) => Ok(false),
            _ => self.integrator.get().interpolate(span, t, &record.growth, out).map(|()| true),
        }
    }

    fn write_last_step(&self, dense: &mut DenseOutput) -> bool {
        let LastStep::Ordinary(span) = self.control.last_step else { return false };
        self.integrator.get().write_dense_output(span, dense);
        // Once a step has been accepted, the integrator has its ends the other way round.
        dense.swap_ends();
        true
    }

    fn transfer_point(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        self.integrator.get_mut().transfer(archive, version)
    }

    fn transfer_steering(&mut self, archive: &mut dyn Archive) -> Outcome {
        let (control, integrator) = (&mut self.control, self.integrator.get_mut());
        integrator.transfer_steering(archive)?;
        control.store.transfer_steering(archive)?;
        let y = integrator.y();
        if archive.is_reading() {
            // This serves where the file has no section for them.
            control.store.observe(y);
            control.tolerances.start(y);
            control.precision.start(y, true);
        }
        control.choice.transfer(archive, control.task)?;
        control.events.transfer(archive)?;
        control.divergence.transfer(archive)?;
        control.precision.transfer(archive, &mut control.store)?;
        control.floor.transfer(archive)?;
        control.tolerances.transfer(archive, y.len())
    }
}
