//! The public interface to a run. This file starts and steps it, and the files beside it have its settings and results.

mod complex;
mod delays;
mod external;
mod files;
mod noise;
mod ranks;
mod results;
mod setters;
mod verification;

pub use complex::ComplexSolver;
pub(crate) use results::zeros;

use crate::drivers::Call;
use crate::error::{Error, Result, require, require_finite, require_size};
use crate::frame::check_sizes;
use crate::method::{Method, Pair};
use crate::model::{Capabilities, Kind, Meter, Model, Scheme, Statements, System, WithModes};
use crate::record::{PeriodicOrbit, Record, Settings};
use crate::run::Run;
use crate::task::{Origin, Task};
use ndarray::{ArrayView2, s};
use qrflow_kernels::memory::Buffer;
use std::ops::ControlFlow;
use std::path::Path;

/// Follows Q and log R of X = QR, where X′ = AX is a linear system or the tangent flow of a field.
///
/// Choose any settings, [`start`](Self::start), and [`advance`](Self::advance). Stepping
/// allocates only when `Auto` changes its method, or the sparse Radau its pattern.
pub struct Solver<S> {
    system: WithModes<S>,
    stated: Statements,
    /// The present y of a delay equation, whose run holds its history; and each column's growth before its last stride.
    present: Buffer,
    logs_before: Buffer,
    meter: Meter,
    n: usize,
    p: usize,
    pub(crate) settings: Settings,
    run: Option<Run>,
    /// The periodic orbit on which the run was started, if one was found.
    orbit: Option<PeriodicOrbit>,
    /// The method and the pair that were set when the run was started or loaded.
    choice_at_start: (Method, Pair),
    /// Whether the last start or load over ranks found that they differ in p.
    has_unlike_p: bool,
}

const NOT_STARTED: Error = Error::Misuse("the solver has not been started: call start, or load a checkpoint, first");
const ONLY_LINEAR: Error = Error::Misuse(
    "a complex solver is only for X' = A(t)X: give a nonlinear system, or your own loop, as twice as many reals",
);
const CHANGED: Error =
    Error::Misuse("the method, the modes or the kind of system has changed since the start: start again");

impl<S: System> Solver<S> {
    /// A solver for the leading `p` columns of a system of size `n`, with 1 ≤ p ≤ n.
    pub fn new(system: S, n: usize, p: usize) -> Result<Self> {
        Self::with_parts(system, n, p, 1)
    }

    /// With 2 `parts` the system is complex. Every matrix then has two rows for each of its own, for the two parts.
    pub(crate) fn with_parts(system: S, n: usize, p: usize, parts: usize) -> Result<Self> {
        check_sizes(n, p, false).and_then(|()| check_sizes(parts * n, parts * p, false))?;
        Ok(Self {
            system: WithModes::new(system, parts),
            stated: Statements::default(),
            present: Buffer::default(),
            logs_before: Buffer::default(),
            meter: Meter::default(),
            n,
            p,
            settings: Settings::default(),
            run: None,
            orbit: None,
            choice_at_start: Default::default(),
            has_unlike_p: false,
        })
    }

    /// (n, p).
    pub fn shape(&self) -> (usize, usize) {
        (self.n, self.p)
    }

    pub(crate) fn parts(&self) -> usize {
        self.system.given.given.parts
    }

    pub(crate) fn origin(&self) -> Origin {
        match self.system.given.scheme {
            Scheme::Delays(_) => Origin::Delays(self.n),
            Scheme::Noise(_) => Origin::Noise,
            Scheme::None if self.parts() == 2 => Origin::Complex,
            Scheme::None => Origin::Itself,
        }
    }

    /// Refuses what needs the columns of the system itself.
    pub(crate) fn refuse_scheme(&self) -> Result<()> {
        match (&self.system.given.scheme, self.run.as_ref().map(|run| run.task().origin)) {
            (Scheme::None, None | Some(Origin::Itself | Origin::Complex)) => Ok(()),
            _ => Err(Error::Misuse(
                "with delays or noise there are exponents and a state, but no matrices, vectors or orbits",
            )),
        }
    }

    /// The shape of Q in real numbers.
    pub(crate) fn shape_in_reals(&self) -> (usize, usize) {
        (self.parts() * self.n, self.p)
    }

    /// Refuses a matrix that is not `rows` by `columns` in the system's own numbers.
    pub(crate) fn check_shape(&self, shape: (usize, usize), (rows, columns): (usize, usize)) -> Result<()> {
        self.refuse_scheme()?;
        require_size("the number of rows", shape.0, self.parts() * rows, "the one documented for this argument")?;
        require_size("the number of columns", shape.1, columns, "the one documented for this argument")
    }

    /// The number of its variables that are [modes](Self::set_modes).
    pub fn modes(&self) -> usize {
        self.system.count
    }

    /// The system.
    pub fn system(&self) -> &S {
        self.system.own()
    }

    /// The system, whose parameters may be changed between calls.
    pub fn system_mut(&mut self) -> &mut S {
        if let Some(run) = &mut self.run {
            run.forget_system();
        }
        self.system.clear_matrix();
        self.system.own_mut()
    }

    fn run(&self) -> Result<&Run> {
        self.run.as_ref().ok_or(NOT_STARTED)
    }

    fn record_mut(&mut self) -> Result<&mut Record> {
        self.run.as_mut().map(Run::record_mut).ok_or(NOT_STARTED)
    }

    /// The run with its system and settings, if these still belong together.
    pub(crate) fn live(&mut self) -> Result<(&mut Run, Model<'_>, &mut Settings)> {
        self.lend_mesh()?;
        let origin = self.origin();
        let run = self.run.as_mut().ok_or(NOT_STARTED)?;
        let (Settings { method, pair, .. }, (old_method, old_pair)) = (&self.settings, self.choice_at_start);
        let is_unchanged = [old_method, run.task().method, run.method().0].contains(method)
            && [old_pair, run.task().pair, run.method().1].contains(pair);
        if !is_unchanged
            || (run.task().offers, run.task().kind) != (Capabilities::of(&self.system), Kind::of(&self.system))
            || (run.task().modes, run.task().origin) != (self.system.count, origin)
        {
            return Err(CHANGED);
        }
        self.system.prepare(self.n, self.p)?;
        Ok((run, self.system.model(&self.stated, &self.meter), &mut self.settings))
    }

    /// Starts, or starts again, at time `t0`.
    ///
    /// `y0` is the state, and is empty for a linear system or a delay equation. `x0` is any n × p matrix of full rank,
    /// at any scale. `None` gives generic columns from a fixed seed: columns of the identity can
    /// lie in an invariant subspace, and so miss the largest exponents.
    pub fn start(&mut self, t0: f64, y0: &[f64], x0: Option<ArrayView2<f64>>) -> Result<()> {
        self.check_start(t0, y0, x0)?;
        if let Origin::Delays(_) = self.origin() {
            return self.start_from_history(t0);
        }
        let (task, (y0, modes)) = (self.task(), y0.split_at(y0.len() - self.modes()));
        let run = Run::start(
            task,
            &self.settings,
            t0,
            &self.state_of_run(y0)?,
            x0.map(|x0| x0.slice_move(s![..task.n, ..])),
        )?;
        self.adopt(run.with_modes(modes));
        Ok(())
    }

    fn check_start(&self, t0: f64, y0: &[f64], x0: Option<ArrayView2<f64>>) -> Result<()> {
        let offers = Capabilities::of(&self.system);
        if offers.is_empty() {
            return Err(Error::Misuse("the solver has no system: start it as a caller's own loop"));
        }
        self.check_noise()?;
        if self.modes() > 0 && !(offers.field && Kind::of(&self.system) == Kind::Flow) {
            return Err(Error::Misuse("modes need a field: a map or a linear system has no resets to change them"));
        }
        if self.parts() == 2 && offers.field {
            return Err(ONLY_LINEAR);
        }
        require(t0.is_finite(), "t0", t0, "finite")?;
        let has_history = matches!(self.origin(), Origin::Delays(_));
        check_sizes(self.parts() * self.n, if has_history { 1 } else { self.parts() * self.p }, offers.matrix)?;
        let variables = if offers.field && !has_history { self.n } else { 0 };
        require_size("the length of y0", y0.len(), variables, "n with a field, and 0 without or with delays")?;
        require_finite("an entry of y0", y0)?;
        x0.map_or(Ok(()), |x0| self.check_shape(x0.dim(), (self.n, self.p)))
    }

    /// Does `work` with `run` in place of the solver's own, which comes back after a refusal.
    pub(crate) fn try_with(&mut self, run: Run, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let before = (self.run.take(), self.choice_at_start, self.orbit.take());
        self.adopt(run);
        let outcome = work(self);
        if outcome.as_ref().is_err_and(Error::is_refusal) {
            (self.run, self.choice_at_start, self.orbit) = before;
        }
        outcome
    }

    pub(crate) fn task(&self) -> Task {
        let Settings { method, pair, tracks_r, .. } = self.settings;
        let parts = if self.origin() == Origin::Noise { 2 } else { self.parts() };
        Task {
            n: parts * (self.n - self.modes()),
            p: parts * self.p,
            modes: self.modes(),
            parts,
            origin: self.origin(),
            offers: Capabilities::of(&self.system),
            kind: Kind::of(&self.system),
            events: self.system.events().len(),
            method,
            pair,
            resumes: None,
            needs_factors: tracks_r && self.refuse_scheme().is_ok(),
        }
    }

    fn adopt(&mut self, run: Run) {
        (self.run, self.choice_at_start) = (Some(run), (self.settings.method, self.settings.pair));
        self.orbit = None;
    }

    /// Starts again from a `point` of this `orbit`, at its start.
    pub(crate) fn start_on(&mut self, orbit: PeriodicOrbit, point: &[f64]) -> Result<()> {
        self.start(orbit.start, point, None).map(|()| self.orbit = Some(orbit))
    }

    /// That orbit, until the run has moved.
    pub(crate) fn orbit(&self) -> Option<&PeriodicOrbit> {
        self.orbit.as_ref().filter(|_| self.run.as_ref().is_some_and(|run| run.steps() == 0))
    }

    /// Takes one accepted step towards `tend`, and not past it.
    pub fn step(&mut self, tend: f64) -> Result<()> {
        let (run, system, settings) = self.live()?;
        let mut call = run.begin(&system, settings, tend)?;
        self.take_step(&mut call, tend)
    }

    fn take_step(&mut self, call: &mut Call, tend: f64) -> Result<()> {
        if let Origin::Delays(_) = self.origin() {
            return self.take_stride(call, tend);
        }
        let (run, system, settings) = self.live()?;
        let outcome = run.advance(system, settings, call, 1);
        self.with_obstacle(outcome)
    }

    /// Integrates to exactly `tend`, which may lie on either side of the current time. A map ends
    /// at the first time on its grid that is not before `tend`, and cannot go backward.
    pub fn advance(&mut self, tend: f64) -> Result<()> {
        if let Origin::Delays(_) = self.origin() {
            return self.advance_observed(tend, |_| ControlFlow::Continue(()));
        }
        let (run, system, settings) = self.live()?;
        let outcome = run.advance_to(system, settings, tend);
        self.with_obstacle(outcome)
    }

    /// [`advance`](Self::advance), with `observer` called after each accepted step. It may read
    /// results, save a checkpoint, or stop the run with `Break`. The steps are the same without it.
    pub fn advance_observed(
        &mut self,
        tend: f64,
        mut observer: impl FnMut(&mut Self) -> ControlFlow<()>,
    ) -> Result<()> {
        let (run, system, settings) = self.live()?;
        let mut call = run.begin(&system, settings, tend)?;
        while self.time()? != call.tend {
            self.take_step(&mut call, tend)?;
            if observer(self).is_break() {
                return Err(Error::Stopped { t: self.time()? });
            }
        }
        Ok(())
    }

    /// Advances until every standard error is at most `target`. If `tend` comes first, the result
    /// is [`Error::NotConverged`]. The errors are looked at each time the average grows by 5%, and are
    /// believed only once they have stayed that small for a while, in a run long enough for the target.
    pub fn advance_until(&mut self, target: f64, tend: f64) -> Result<()> {
        self.advance_until_observed(target, tend, |_| ControlFlow::Continue(()))
    }

    pub(crate) fn advance_until_observed(
        &mut self,
        target: f64,
        tend: f64,
        mut observer: impl FnMut(&mut Self) -> ControlFlow<()>,
    ) -> Result<()> {
        require(target.is_finite() && target > 0.0, "the target error", target, "finite and positive")?;
        let (mut next_look, mut converged) = (0.0, false);
        let mut look = |solver: &Self| {
            let elapsed = solver.youngest_average();
            if elapsed >= next_look {
                (next_look, converged) = (1.05 * elapsed, solver.has_settled(target));
            }
            if converged { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let (run, system, settings) = self.live()?;
        run.begin(&system, settings, tend)?;
        if look(self).is_break() {
            return Ok(());
        }
        let outcome = self.advance_observed(tend, |solver| {
            observer(solver)?;
            look(solver)
        });
        match (outcome, self.largest_error()) {
            (Err(_), _) if converged => Ok(()),
            (Ok(()), largest) if largest > target => Err(Error::NotConverged { t: self.time()?, largest, target }),
            (outcome, _) => outcome,
        }
    }

    /// Adds `count` columns at the current time: `x`, or generic ones. The others go on undisturbed.
    pub fn add_columns(&mut self, count: usize, x: Option<ArrayView2<f64>>) -> Result<()> {
        self.refuse_scheme()?;
        let (n, p) = self.shape();
        let room = n - self.modes() - p;
        require(
            (1..=room).contains(&count),
            "the number of new columns",
            count as f64,
            "from 1 to n - p, less any modes",
        )?;
        x.map_or(Ok(()), |x| self.check_shape(x.dim(), (n, count)))?;
        let (run, _, settings) = self.live()?;
        let Task { n: rows, parts, .. } = run.task();
        run.widen(parts * count, settings, x.map(|x| x.slice_move(s![..rows, ..])))?;
        self.p += count;
        Ok(())
    }

    /// Ends a transient: the exponents and their errors start from here. Q and log R go on.
    pub fn reset_averages(&mut self) -> Result<()> {
        self.record_mut().map(|record| record.growth.restart_averages(record.clock.t))
    }

    /// Starts the window of [`window_exponents`](Self::window_exponents) here.
    pub fn reset_window(&mut self) -> Result<()> {
        self.record_mut().map(|record| record.growth.restart_window(record.clock.t))
    }

    /// Makes R the identity, so that [`log_r`](Self::log_r) and [`unit_triangle`](Self::unit_triangle) give the factor of
    /// the interval that starts here. The steps and the exponents go on as they would have.
    pub fn reset_r(&mut self) -> Result<()> {
        self.record_mut().map(Record::reset_r)
    }

    /// Writes a checkpoint, which replaces any file at `path` atomically. The run is not changed.
    ///
    /// Over ranks it is collective, and no file is replaced until every rank has written its own.
    pub fn save(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.save_with(Ok(path.as_ref()))
    }

    /// Resumes from a checkpoint of the same n and p, with its method, tolerances and step
    /// settings. On the same machine the run goes on bit for bit. On failure nothing changes.
    ///
    /// Over ranks it is collective, and the files must be those of one save.
    pub fn load(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.load_with(Ok(path.as_ref()))
    }
}
