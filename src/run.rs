//! A run in progress: a [`Record`], and the driver that advances it.

mod columns;

use crate::archive::{Archive, Memory, NEWEST_VERSION, Outcome, in_range};
use crate::drivers::{self, Call, Context, Driver, Push, Stepped};
use crate::error::{Cause, CheckpointFault, Error, Result, require};
use crate::frame::{Basis, Reframer, Units, check_sizes, complement, copy_columns, factor_columns};
use crate::integrators::Interpolated;
use crate::method::{Method, Pair};
use crate::model::{Direction, HistoryMesh, Kind, Model};
use crate::record::{Clock, DenseOutput, Precision, Record, Segment, Settings, least_step};
use crate::task::{Origin, Task};
use columns::{remove_twins, take_columns, write_columns};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder};
use qrflow_kernels::chart::Frame;
use qrflow_kernels::memory::Buffer;

/// Growth of log R₁₁ by this much since the transient is taken for chaos. Shear gives only the log of the time.
const CHAOTIC_GROWTH: f64 = 30.0;

pub struct Run {
    task: Task,
    record: Record,
    driver: Box<dyn Driver>,
    /// If there are modes: a copy of the state, and then the modes.
    point: Buffer,
}

fn check_events(task: Task) -> Result<()> {
    if task.events > 0 && !(task.kind == Kind::Flow && task.offers.field) {
        return Err(Error::Misuse(
            "events need a field: a map, a linear system or a caller's own loop cannot have them",
        ));
    }
    Ok(())
}

impl Run {
    /// Allocates a run at time `t`, with no columns in it yet.
    pub fn blank(task: Task, settings: &Settings, t: f64) -> Result<Self> {
        check_sizes(task.n, task.p, task.offers.matrix)?;
        check_events(task)?;
        Self::allocate(task, settings, t, settings.tracks_r && task.needs_factors)
    }

    fn allocate(task: Task, settings: &Settings, t: f64, tracks_r: bool) -> Result<Self> {
        let point = Buffer::zeroed(if task.modes > 0 { task.n + task.modes } else { 0 })?;
        let mesh = if let Origin::Delays(n) = task.origin { Some(HistoryMesh::new(n)?) } else { None };
        let record = Record { mesh, ..Record::new(task.p, t, settings, tracks_r)? };
        Ok(Self { task, driver: drivers::for_task(task)?, record, point })
    }

    /// A run from the state `y` and the columns `x`, or generic ones.
    pub fn start(task: Task, settings: &Settings, t: f64, y: &[f64], x: Option<ArrayView2<f64>>) -> Result<Self> {
        let mut run = Self::blank(task, settings, t)?;
        run.driver.start(y, &mut take_columns(&mut run.record, (0, task), x))?;
        Ok(run)
    }

    /// The same run with these `modes`. It has only zeros until then.
    pub fn with_modes(mut self, modes: &[f64]) -> Self {
        self.set_modes(modes);
        self
    }

    pub fn set_modes(&mut self, modes: &[f64]) {
        if self.task.modes > 0 {
            self.point[..self.task.n].copy_from_slice(self.driver.state());
            self.point[self.task.n..].copy_from_slice(modes);
        }
    }

    pub fn modes(&self) -> &[f64] {
        &self.point[self.point.len() - self.task.modes..]
    }

    /// Has the `system` called with this run's modes.
    pub fn lend_modes(&self, system: &mut Model) {
        system.set_modes(self.modes());
    }

    pub fn state_and_modes(&self) -> &[f64] {
        if self.task.modes > 0 { &self.point } else { self.state() }
    }

    /// Goes on with `count` more columns: `x`, or generic ones. On failure nothing changes.
    pub fn widen(&mut self, count: usize, settings: &Settings, x: Option<ArrayView2<f64>>) -> Result<()> {
        let task = Task { p: self.task.p + count, ..self.task };
        check_sizes(task.n, task.p, task.offers.matrix)?;
        let mut record = Record::new(task.p, self.record.clock.t, settings, self.tracks_r())?;
        record.continue_from(&self.record);
        self.driver.widen(task, &mut take_columns(&mut record, (self.task.p, task), x))?;
        (self.task, self.record) = (task, record);
        Ok(())
    }

    /// A run that will go on exactly as this one would. It is made as a checkpoint would make it.
    pub fn duplicate(&mut self, settings: &Settings) -> Result<Self> {
        let task = Task { resumes: Some(self.method()), ..self.task };
        let mut copy = Self::allocate(task, settings, 0.0, self.tracks_r())?;
        let (mut memory, t) = (Memory::default(), self.record.clock.t);
        let unsound = |fault| match fault {
            // In memory, only an allocation can fail so.
            CheckpointFault::Io(_) => Error::OutOfMemory { bytes: task.n * size_of::<f64>() },
            _ => Error::NotFinite { t, cause: Cause::Callback },
        };
        self.transfer(&mut memory, NEWEST_VERSION).map_err(unsound)?;
        memory.allocate()?;
        self.transfer(&mut memory, NEWEST_VERSION).map_err(unsound)?;
        memory.rewind_to_read();
        copy.transfer(&mut memory, NEWEST_VERSION).map_err(unsound)?;
        Ok(copy)
    }

    /// This run of a system in its own `units`, as a run of the given system. The exponents so far stay as they are.
    /// Finite differences are fitted afresh, if it `may_call` the system.
    pub fn in_given_units(
        &mut self,
        units: &Units,
        system: Model,
        settings: &Settings,
        may_call: bool,
    ) -> Result<Self> {
        self.driver.catch_up(&mut self.record.growth)?;
        let task @ Task { n, p, .. } = Task { resumes: Some(self.method()), ..self.task };
        let (mut y, mut q, mut reframer) =
            (Buffer::copy_of(self.state())?, Buffer::zeroed(n * p)?, Reframer::new(n, p)?);
        self.write_packed_q(&mut q)?;
        units.to_given(&mut y);
        units.to_given(&mut q);
        let r = reframer.factor(&mut q);
        let columns = ArrayView2::from_shape((n, p).f(), &q).expect("q has n p entries");
        let columns = columns.slice_move(ndarray::s![.., ..;task.parts]);
        let mut run = Self::start(task, settings, self.record.clock.t, &y, Some(columns))?.with_modes(self.modes());
        run.begin(&system, settings, self.record.clock.t)?;
        if may_call && task.offers.has_noisy_products() {
            // A run that has taken no step fits them for this. Any failure will show when it goes on.
            run.rates(system, settings).ok();
        }
        run.record.continue_from(&self.record);
        run.record.change_basis(r);
        Ok(run)
    }

    /// Goes on from the same state with the columns `x`, or generic ones.
    pub fn replace_columns(&mut self, x: Option<ArrayView2<f64>>) -> Result<()> {
        let y = Buffer::copy_of(self.state())?;
        self.driver.catch_up(&mut self.record.growth)?;
        self.record.growth.columns.iter_mut().for_each(|column| column.lost_at = f64::NEG_INFINITY);
        self.driver.start(&y, &mut take_columns(&mut self.record, (0, self.task), x))
    }

    /// Goes on from another point, with the columns as they are and a first step of this size.
    pub fn relocate(&mut self, t: f64, y: &[f64], step: f64) -> Result<()> {
        self.record.clock = Clock { last_size: step, ..Clock::new(t, step) };
        self.driver.relocate(y)
    }

    pub fn stepped(&self) -> Stepped {
        let (column, t) = (&self.record.growth.columns[0], self.record.clock.t);
        let are_irregular = !self.state().is_empty() && column.mark(t).growth - column.origin.growth > CHAOTIC_GROWTH;
        Stepped { count: self.record.statistics.steps, are_irregular, ..self.driver.stepped() }
    }

    /// Starts to keep the R from here on, in the record's segment.
    pub fn open_segment(&mut self) -> Result<()> {
        self.driver.catch_up(&mut self.record.growth)?;
        let segment = Segment::new(&self.record.growth)?;
        if !self.task.needs_factors {
            self.driver.give_factors()?;
        }
        (self.task.needs_factors, self.record.segment) = (true, Some(segment));
        Ok(())
    }

    /// Takes over the entries of A that the `main` run has found, so that it need not search for them.
    pub fn share_sparsity(&mut self, main: &Self) -> Result<()> {
        let found = main.driver.newton_matrix().map(|matrix| matrix.pattern.duplicate()).transpose()?;
        self.driver.start_from(found);
        Ok(())
    }

    /// A bound on |λ| for the eigenvalues of A that `decay` more slowly than at this rate, or ∞ if none is known.
    pub fn fastest_lasting_mode(&self, decay: f64) -> f64 {
        self.driver.newton_matrix().map_or(f64::INFINITY, |matrix| matrix.fastest_lasting_mode(decay))
    }

    pub fn tracks_r(&self) -> bool {
        !self.record.unit_triangle.is_empty()
    }

    pub fn task(&self) -> Task {
        self.task
    }

    pub fn t(&self) -> f64 {
        self.record.clock.t
    }

    pub fn steps(&self) -> u64 {
        self.record.statistics.steps
    }

    /// The model's precision, as far as the run has measured it.
    pub fn precision(&self) -> Option<Precision> {
        self.record.growth.noise.precision
    }

    /// The noise in each row of f.
    pub fn noise(&self) -> &[f64] {
        self.driver.noise()
    }

    pub fn record(&self) -> &Record {
        &self.record
    }

    pub fn record_mut(&mut self) -> &mut Record {
        &mut self.record
    }

    pub fn method(&self) -> (Method, Pair) {
        self.driver.method()
    }

    pub fn is_implicit(&self) -> bool {
        self.task.kind == Kind::Flow && !self.method().1.is_explicit()
    }

    pub fn state(&self) -> &[f64] {
        self.driver.state()
    }

    pub fn forget_system(&mut self) {
        self.driver.forget_system();
    }

    /// Begins a user's call that heads for `tend`.
    pub fn begin(&mut self, system: &Model, settings: &Settings, tend: f64) -> Result<Call> {
        require(tend.is_finite(), "tend", tend, "finite")?;
        check_events(Task { events: system.events().len(), ..self.task })?;
        let is_reversible = !system.has_reset() || tend >= self.record.clock.t;
        require(is_reversible, "tend", tend, "ahead: a system with a reset cannot go backward")?;
        let call = self.driver.begin(&mut self.record, settings, system, tend)?;
        self.task.events = system.events().len();
        Ok(call)
    }

    /// The direction in which an `event` fired at the end of the last step, if it did.
    pub fn fired(&self, event: usize) -> Option<Direction> {
        self.driver.fired(self.record.statistics.steps, event)
    }

    /// Lends the driver its context, and counts the calls that it makes.
    fn with_context<T>(
        &mut self,
        mut system: Model,
        settings: &Settings,
        work: impl FnOnce(&mut dyn Driver, &mut Context) -> T,
    ) -> T {
        let before = system.meter.read();
        self.lend_modes(&mut system);
        let outcome = work(
            &mut *self.driver,
            &mut Context { system: system.reborrow(), settings, record: &mut self.record, is_last: true },
        );
        self.set_modes(system.modes());
        self.record.statistics.count_calls(system.meter.read() - before);
        outcome
    }

    /// Takes accepted steps until the call's end, but at most `most_steps`. It pauses after a switch of method.
    pub fn advance(&mut self, system: Model, settings: &Settings, call: &mut Call, most_steps: u64) -> Result<()> {
        let outcome = self.with_context(system, settings, |driver, context| driver.advance(context, call, most_steps));
        if self.record.growth.is_behind {
            self.driver.measure_growth(&mut self.record.growth);
        }
        outcome
    }

    /// [`Run::begin`], for a call that nothing but its end will stop.
    pub fn begin_whole(&mut self, system: &Model, settings: &Settings, tend: f64) -> Result<Call> {
        let call = self.begin(system, settings, tend)?;
        let h = settings.fixed_step;
        // Such steps would stop moving t on the way.
        if h > 0.0 && h < least_step(tend) && settings.step_limit.is_none() && tend != self.record.clock.t {
            return Err(Error::StepTooSmall { t: tend, h, cause: Cause::StepSetting });
        }
        Ok(call)
    }

    pub fn advance_to(&mut self, mut system: Model, settings: &Settings, tend: f64) -> Result<()> {
        let mut call = self.begin_whole(&system, settings, tend)?;
        loop {
            self.advance(system.reborrow(), settings, &mut call, u64::MAX)?;
            if self.record.clock.t == call.tend {
                return Ok(());
            }
        }
    }

    pub fn a_tilde(&mut self, system: Model, settings: &Settings) -> Result<Buffer> {
        self.with_context(system, settings, |driver, context| driver.a_tilde(context))
    }

    pub fn rates(&mut self, system: Model, settings: &Settings) -> Result<Buffer> {
        self.with_context(system, settings, |driver, context| driver.rates(context))
    }

    pub fn push(&mut self, push: Push) -> Result<()> {
        self.driver.push(&mut self.record, push)
    }

    /// Allocates nothing, and so cannot fail after a long run. A complex run leaves out the twins, unless `out` has room for them.
    pub fn write_q(&self, mut out: ArrayViewMut2<f64>) -> Result<()> {
        self.driver.read_q(&mut |columns| {
            copy_columns(columns.q, columns.frame.ld * (self.task.p / out.ncols()), out.view_mut());
            if self.task.origin == Origin::Complex && out.ncols() < self.task.p {
                remove_twins(out.view_mut());
            }
            Ok(())
        })
    }

    pub fn write_packed_q(&self, out: &mut [f64]) -> Result<()> {
        self.driver.read_q(&mut |Basis { frame, q, .. }| {
            out.chunks_exact_mut(frame.n)
                .zip(q.chunks_exact(frame.ld))
                .for_each(|(to, from)| to.copy_from_slice(&from[..frame.n]));
            Ok(())
        })
    }

    pub fn write_complement(&self, mut out: ArrayViewMut2<f64>) -> Result<()> {
        self.driver.read_q(&mut |columns @ Basis { isa, frame, q }| {
            if self.task.parts == 1 {
                return Ok(complement(columns, out.view_mut())?);
            }
            // Reflectors would not keep twins together, so generic columns complete the basis.
            let (whole, mut basis) = (Frame { p: frame.n, ..frame }, Buffer::zeroed(frame.ld * frame.n)?);
            basis[..q.len()].copy_from_slice(q);
            write_columns(whole, &mut basis, (frame.p, self.task), None)?;
            factor_columns(isa, whole, &mut basis, frame.p, &mut Buffer::zeroed(frame.n)?, &mut [])?;
            copy_columns(&basis[q.len()..], 2 * frame.ld, out.view_mut());
            Ok(())
        })
    }

    pub fn write_unit_triangle(&self, out: ArrayViewMut2<f64>) -> Result<()> {
        let unit = &self.record.unit_triangle;
        if unit.is_empty() {
            return Err(Error::Misuse("R is not being tracked: ask for it before the start"));
        }
        if !unit.iter().all(|entry| entry.is_finite()) {
            return Err(Error::NotFinite { t: self.record.clock.t, cause: Cause::TriangleOverflow });
        }
        copy_columns(unit, self.task.p * (self.task.p / out.ncols()), out);
        Ok(())
    }

    pub fn interpolate(&self, t: f64, mut out: Interpolated) -> Result<()> {
        if t != self.record.clock.t && self.driver.interpolate(&self.record, t, &mut out)? {
            return Ok(());
        }
        out.q.map(|q| self.write_q(q)).transpose()?;
        out.log_r.into_iter().flatten().enumerate().for_each(|(j, log_r)| *log_r = self.record.growth.log_r(j));
        out.state.into_iter().for_each(|y| y.copy_from_slice(self.state()));
        Ok(())
    }

    /// The present, or a time within the last step if that has landed beside a declared surface.
    pub fn time_clear_of_events(&self) -> f64 {
        self.driver.time_clear_of_events().unwrap_or(self.t())
    }

    /// Writes the state's dense output over the last step. Returns false if there is none.
    pub fn write_last_step(&self, dense: &mut DenseOutput) -> bool {
        self.driver.write_last_step(dense)
    }

    /// Saves or loads the run, in the order of docs/checkpoints.md. Each part states its own fields.
    pub fn transfer(&mut self, archive: &mut dyn Archive, version: u32) -> Outcome {
        let record = &mut self.record;
        record.clock.transfer(archive, version)?;
        record.statistics.transfer(archive, version)?;
        self.driver.transfer_point(archive, version)?;
        if self.task.modes > 0 {
            self.point[..self.task.n].copy_from_slice(self.driver.state());
            self.point[self.task.n..].iter_mut().try_for_each(|mode| archive.float(mode))?;
        }
        record.growth.transfer(archive, version)?;
        if archive.is_reading() {
            self.driver.measure_growth(&mut record.growth);
        }
        let can_lose = matches!(self.task.kind, Kind::Map(_)) || self.task.offers.field;
        in_range(can_lose || record.growth.columns.iter().all(|column| column.lost_at.is_infinite()))?;
        record.unit_triangle.iter_mut().try_for_each(|entry| archive.float(entry))?;
        if version > 1 {
            archive.reals([&mut record.samples.anchor, &mut record.samples.spacing])?;
            archive.counts([&mut record.samples.number])?;
        }
        record.clock.transfer_steering(archive)?;
        record.statistics.transfer_steering(archive)?;
        record.growth.noise.transfer(archive)?;
        // A file with no such section does not tell where its columns came from.
        record.has_generic_columns &= !archive.is_reading();
        archive.section(b"origin 1", &mut |archive| archive.flag(&mut record.has_generic_columns))?;
        if let (Some(mesh), Kind::Map(dt)) = (&mut record.mesh, self.task.kind) {
            mesh.transfer(archive, self.task.n, dt)?;
        }
        self.driver.transfer_steering(archive)
    }
}
