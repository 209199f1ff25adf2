//! A solver of a delay equation: the choice of its mesh and its stride, and the move of a run from one mesh to another.

use super::{NOT_STARTED, Solver};
use crate::drivers::Call;
use crate::error::{Cause, CheckpointFault, Doubt, Error, Result, require, require_finite};
use crate::frame::{Reframer, generic_column};
use crate::model::{DelayScheme, DelaySystem, Delayed, Demand, HistoryMesh, Kind, Scheme, System};
use crate::record::least_step;
use crate::run::Run;
use crate::task::Task;
use ndarray::{ArrayView2, ShapeBuilder};
use qrflow_kernels::memory::{Buffer, try_box};

/// A history's kink at the start comes back with each delay, one order smoother. For this many of the longest no mesh has the
/// order of the method. The first mesh therefore has this many points, and only a state with this error refines it.
const KINKED_DELAYS: f64 = 7.0;
const FIRST_POINTS: f64 = 1024.0;
const KINKED_TOLERANCE: f64 = 1e-4;
/// A jump at the start leaves an error of the first order, so the first mesh then has this many numbers.
const POINTS_FOR_JUMP: f64 = 65536.0;
/// A new mesh aims at this share of the tolerance, by an error of this order in h. One refinement is by at most the last factor.
const AIM: f64 = 0.25;
const ORDER: f64 = 7.0;
const MOST_REFINEMENT: f64 = 2.0;
/// A mesh grows coarser only by a factor in this range, and after it has been watched for this share of the run so far.
const COARSENING: std::ops::Range<f64> = 1.2..2.0;
const WATCH: f64 = 0.25;
/// The log of each column's growth over a stride, and their spread, is kept in this range. The largest costs five digits.
const GROWTH: std::ops::Range<f64> = 3.0..12.0;
const FIRST_STRIDE: usize = 16;
/// A run holds about this many numbers at most in its columns, and as many in a stride's derivatives.
const MOST_NUMBERS: usize = 1 << 25;
/// A stride is tried on this many meshes at most.
const MOST_TRIES: usize = 14;

fn longest(system: &dyn DelaySystem) -> f64 {
    system.delays().iter().fold(0.0, |most, &delay| most.max(delay))
}

/// Writes y at a time `t` within the history.
pub(super) fn interpolate(run: &Run, mesh: &HistoryMesh, t: f64, y: &mut [f64]) -> Result<()> {
    let lag = (run.t() - t) / mesh.h;
    require(
        (-1e-6..=mesh.reach() as f64 + 1e-6).contains(&lag),
        "t",
        t,
        "within the last stride or the longest delay",
    )?;
    y.iter_mut().enumerate().for_each(|(i, y)| *y = mesh.value(run.state(), i, lag));
    Ok(())
}

impl<S: DelaySystem> Solver<Delayed<S>> {
    /// A solver for `p` exponents of a delay equation in `n` variables. p may exceed n.
    ///
    /// It starts from the system's history, with an empty `y0`. It chooses its mesh from the tolerance, and changes it as it runs. A
    /// step is a stride of up to the longest delay or nine points, and [`advance`](Self::advance) ends at the first that is not before its time.
    ///
    /// ```
    /// use qrflow::{Delays, Solver};
    ///
    /// // The leading roots of λ = −exp(−λ) have the real part −0.3181.
    /// let system = Delays([1.0], |_, _, past, dydt| dydt[0] = -past[[0, 0]], |_, y| y[0] = 1.0);
    /// let mut solver = Solver::with_delays(system, 1, 2)?;
    /// solver.find_spectrum(&[], 500.0, 2000.0)?;
    /// assert!((solver.exponents()?.iter().sum::<f64>() + 2.0 * 0.3181315).abs() < 1e-6);
    /// # Ok::<(), qrflow::Error>(())
    /// ```
    pub fn with_delays(system: S, n: usize, p: usize) -> Result<Self> {
        Self::of_delayed(Delayed(system), n, p)
    }
}

impl<S: System> Solver<S> {
    pub(crate) fn of_delayed(mut system: S, n: usize, p: usize) -> Result<Self> {
        let delayed = system.delayed().ok_or(Error::Misuse("the system has no delays"))?;
        delayed.delays().iter().try_for_each(|&delay| {
            require(delay >= 0.0 && delay.is_finite(), "a delay", delay, "finite and not negative")
        })?;
        require(longest(delayed).is_normal(), "the longest delay", longest(delayed), "positive")?;
        require(p >= 1, "p", 0.0, "at least 1")?;
        let mut solver = Self::new(system, n, 1)?;
        (solver.p, solver.present, solver.logs_before) = (p, Buffer::zeroed(n)?, Buffer::zeroed(p)?);
        solver.system.given.scheme = Scheme::Delays(try_box(DelayScheme::default())?);
        Ok(solver)
    }

    fn delay_parts(&mut self) -> Result<(&mut DelayScheme, &mut dyn DelaySystem)> {
        match (&mut self.system.given.scheme, self.system.given.given.given.delayed()) {
            (Scheme::Delays(scheme), Some(system)) => Ok((scheme, system)),
            _ => Err(Error::Misuse("the solver has lost its delay equation")),
        }
    }

    /// Gives the scheme the run's mesh and the settings.
    pub(super) fn lend_mesh(&mut self) -> Result<()> {
        let Some(mesh) = self.run.as_mut().and_then(|run| run.record_mut().mesh.take()) else { return Ok(()) };
        let outcome = self.prepare_scheme(&mesh);
        self.record_mut()?.mesh = Some(mesh);
        outcome
    }

    fn prepare_scheme(&mut self, mesh: &HistoryMesh) -> Result<()> {
        let (precision, settings) = (self.stated.precision.max(f64::EPSILON), &self.settings);
        let tolerances = [settings.asked_frame_tolerance().max(10.0 * precision), settings.atol_of(0)];
        let (scheme, system) = self.delay_parts()?;
        (scheme.precision, scheme.tolerances) = (precision, tolerances);
        Ok(scheme.prepare(mesh, system)?)
    }

    pub(super) fn check_mesh(&mut self, run: &Run) -> Result<(), CheckpointFault> {
        match (&run.record().mesh, self.delay_parts()) {
            (Some(mesh), Ok((_, system))) if HistoryMesh::points_for(longest(system), mesh.h) != mesh.points as f64 => {
                Err(CheckpointFault::OtherDelay)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn note_present(&mut self) {
        if let Some((run, mesh)) = self.run.as_ref().and_then(|run| Some((run, run.record().mesh.as_ref()?))) {
            self.present.iter_mut().enumerate().for_each(|(i, y)| *y = mesh.value(run.state(), i, 0.0));
        }
    }

    /// Gives a `mesh` about this spacing and this stride in time, as far as the columns and the memory allow.
    fn shape_mesh(&mut self, mesh: &mut HistoryMesh, h: f64, stride: f64) -> Result<()> {
        let (n, p, system) = (self.n, self.p, self.delay_parts()?.1);
        let (delay, arguments) = (longest(system), n.saturating_mul(system.delays().len() + 1));
        if h != mesh.h {
            // With a whole number of steps in it, the longest delay needs no interpolation.
            let steps = (delay / h).max(if p > n { 2.0 * (p / n) as f64 } else { 0.0 });
            mesh.h = delay / if steps > 1.0 { steps.ceil() } else { steps };
        }
        let points = HistoryMesh::points_for(delay, mesh.h);
        if points * (n * p.max(8)) as f64 > MOST_NUMBERS as f64 || arguments.saturating_mul(n) > MOST_NUMBERS {
            return Err(Error::OutOfMemory {
                bytes: (8.0 * (points * (n * p.max(8)) as f64).max(arguments as f64 * n as f64)) as usize,
            });
        }
        mesh.points = points as usize;
        mesh.stride = ((stride / mesh.h) as usize).min(mesh.reach()).min(MOST_NUMBERS / (arguments * n)).max(1);
        Ok(())
    }

    /// A run on this `mesh` from the `state` and the columns `x`, which are overwritten.
    fn run_on(&self, mesh: HistoryMesh, t: f64, state: &[f64], x: &mut [f64]) -> Result<Run> {
        let task = Task { n: mesh.rows(), kind: Kind::Map(mesh.time_step()), ..self.task() };
        // Its columns may be far from orthogonal on a new mesh, and it may have lost some.
        Reframer::new(task.n, task.p)?.factor(x);
        let mut run = Run::start(task, &self.settings, t, state, ArrayView2::from_shape((task.n, task.p).f(), x).ok())?;
        run.record_mut().mesh = Some(mesh);
        Ok(run)
    }

    fn find_slopes(&mut self, mesh: &HistoryMesh, t: f64, state: &mut [f64]) -> Result<()> {
        self.prepare_scheme(mesh)?;
        let (scheme, system) = self.delay_parts()?;
        let outcome = scheme.write_slopes(system, t, state);
        scheme.has_refused = false;
        scheme.demand.bad_delay.take().map_or(Ok(()), refuse_delay)?;
        outcome.map_err(|_| Error::Stopped { t })?;
        if state.iter().all(|y| y.is_finite()) { Ok(()) } else { Err(Error::NotFinite { t, cause: Cause::Callback }) }
    }

    /// Whether the history jumps as it reaches `t0`, as when it is 0 before an initial value.
    fn has_jump_at(&mut self, t0: f64, delay: f64) -> Result<bool> {
        let (mut ends, system) = ([Buffer::zeroed(self.n)?, Buffer::zeroed(self.n)?], self.delay_parts()?.1);
        for (t, y) in [t0 - delay / POINTS_FOR_JUMP, t0].into_iter().zip(&mut ends) {
            system.history(t, y).continue_value().ok_or(Error::Stopped { t: t0 })?;
        }
        Ok(ends[0]
            .iter()
            .zip(&*ends[1])
            .any(|(before, at)| (before - at).abs() > 0.01 * before.abs().max(at.abs()) && *at != 0.0))
    }

    pub(super) fn start_from_history(&mut self, t0: f64) -> Result<()> {
        let (mut mesh, delay) =
            (HistoryMesh { began: t0, watched_from: t0, ..HistoryMesh::new(self.n)? }, longest(self.delay_parts()?.1));
        let points = if self.has_jump_at(t0, delay)? { POINTS_FOR_JUMP / self.n as f64 } else { 0.0 };
        let h = (delay / points.max(FIRST_POINTS)).min(self.settings.max_step);
        self.shape_mesh(&mut mesh, h, FIRST_STRIDE as f64 * h)?;
        self.first_run(mesh, t0).map(|run| self.adopt(run))?;
        self.note_present();
        Ok(())
    }

    fn first_run(&mut self, mut mesh: HistoryMesh, t0: f64) -> Result<Run> {
        let (n, p, system) = (self.n, self.p, self.delay_parts()?.1);
        let (mut state, mut x, earliest) =
            (Buffer::zeroed(mesh.rows())?, Buffer::zeroed(mesh.rows() * p)?, t0 - longest(system));
        for (back, y) in state.chunks_exact_mut(n).take(mesh.points).rev().enumerate() {
            // The history need not exist before the longest delay.
            system
                .history((t0 - mesh.h * back as f64).max(earliest), y)
                .continue_value()
                .ok_or(Error::Stopped { t: t0 })?;
            require_finite("a value of the history", &*y)?;
            mesh.peaks.iter_mut().zip(y).filter(|(_, y)| y.is_normal()).for_each(|(peak, y)| *peak = peak.max(y.abs()));
        }
        mesh.fit_units();
        state.iter_mut().zip(mesh.units.iter().cycle()).for_each(|(y, unit)| *y /= unit);
        self.find_slopes(&mesh, t0, &mut state)?;
        // Generic columns of a coarse mesh are smooth on this one.
        let points = HistoryMesh::points_for((p / n) as f64, 1.0);
        // It spans half a step more, so that no point is clamped.
        let coarse = HistoryMesh {
            h: mesh.h * mesh.points as f64 / (points - 1.5),
            points: points as usize,
            ..mesh.duplicate()?
        };
        let mut generic = Buffer::zeroed(coarse.rows())?;
        for (j, column) in x.chunks_exact_mut(mesh.rows()).enumerate() {
            generic_column(j, &mut generic);
            mesh.resample(&coarse, (&generic, 0.0), column);
        }
        self.run_on(mesh, t0, &state, &mut x)
    }

    /// Moves the run to a mesh with about this spacing and stride. Its averages go on.
    fn remesh(&mut self, h: f64, stride: f64) -> Result<()> {
        let (t, steps, p) = (self.time()?, self.run()?.steps(), self.p);
        let old = self.run()?.record().mesh.as_ref().ok_or(NOT_STARTED)?.duplicate()?;
        let mut mesh = old.duplicate()?;
        self.shape_mesh(&mut mesh, h, stride)?;
        mesh.refits += u64::from(mesh.fit_units() && t - mesh.began > KINKED_DELAYS * longest(self.delay_parts()?.1));
        let mut run = if steps == 0 {
            self.first_run(mesh, t)?
        } else {
            let (mut state, mut x, mut q) =
                (Buffer::zeroed(mesh.rows())?, Buffer::zeroed(mesh.rows() * p)?, Buffer::zeroed(old.rows() * p)?);
            self.run()?.write_packed_q(&mut q)?;
            mesh.resample(&old, (self.run()?.state(), 0.0), &mut state);
            for (j, (q, x)) in q.chunks_exact(old.rows()).zip(x.chunks_exact_mut(mesh.rows())).enumerate() {
                let growth = self.run()?.record().growth.columns[j].mark(t).growth - self.logs_before[j];
                let rate = if growth.abs() <= GROWTH.end { growth / old.time_step() } else { 0.0 };
                mesh.resample(&old, (q, rate), x);
            }
            if mesh.h != old.h {
                (mesh.worst, mesh.watched_from) = (0.0, t);
                self.find_slopes(&mesh, t, &mut state)?;
            }
            self.run_on(mesh, t, &state, &mut x)?
        };
        run.record_mut().continue_from(self.run()?.record());
        run.record_mut().clock.set_anchor();
        self.run = Some(run);
        Ok(())
    }

    /// Takes one stride of a `call` that heads for `tend`, on as fine a mesh as it needs. The call's end follows the mesh.
    pub(super) fn take_stride(&mut self, call: &mut Call, tend: f64) -> Result<()> {
        for tries in 1.. {
            let (run, system, settings) = self.live()?;
            *call = Call { attempts: call.attempts, ..run.begin(&system, settings, tend.max(run.t()))? };
            let (t, most) = (run.t(), settings.max_step);
            if t == call.tend {
                return Ok(());
            }
            let logs = self.run.iter().flat_map(|run| &run.record().growth.columns).map(|column| column.mark(t).growth);
            self.logs_before.iter_mut().zip(logs).for_each(|(to, from)| *to = from);
            let (scheme, system) = self.delay_parts()?;
            let is_kinked = t - scheme.mesh.began < KINKED_DELAYS * longest(system);
            let (of_state, other) =
                if is_kinked { ((KINKED_TOLERANCE / scheme.tolerances[0]).max(1.0), f64::MAX) } else { (1.0, 1.0) };
            let limits = Demand { of_state, of_roughness: other, of_columns: other, ..Demand::default() };
            (scheme.limits, scheme.has_refused) = (Some(limits), false);
            let (run, system, settings) = self.live()?;
            let outcome = run.advance(system, settings, call, 1);
            let scheme = self.delay_parts()?.0;
            let (demand, h, stride) = (scheme.demand, scheme.mesh.h, scheme.mesh.time_step());
            scheme.limits = None;
            if !scheme.has_refused {
                outcome?;
                break;
            }
            demand.bad_delay.map_or(Ok(()), refuse_delay)?;
            let of_orbit = (demand.of_state / limits.of_state).max(demand.of_roughness / limits.of_roughness);
            let excess = of_orbit.max(demand.of_columns / limits.of_columns);
            let unresolved = match () {
                () if demand.of_state.is_infinite() => Error::NotFinite { t, cause: Cause::Callback },
                () if of_orbit > 1.0 => Error::UnresolvedOrbit { t, h },
                () => Error::UnresolvedColumn { t, h, column: demand.column },
            };
            let finer = if excess > 1.0 { h / (excess / AIM).powf(1.0 / ORDER).min(MOST_REFINEMENT) } else { h };
            // Until a stride has passed, only memory limits the mesh: the delay may be very long.
            let is_first = self.run()?.steps() == 0 && demand.of_state.is_finite();
            if (tries >= MOST_TRIES && !is_first) || finer < 1e3 * least_step(t) {
                return Err(unresolved);
            }
            // Then only the units did not fit.
            if excess <= 1.0 {
                self.note_sizes();
            }
            // A stride that has failed is cut with its steps, so that a stiff equation soon finds its mesh.
            match self.remesh(finer.min(most), stride * finer / h) {
                Err(Error::OutOfMemory { .. }) if !is_first => return Err(unresolved),
                outcome => outcome?,
            }
        }
        self.note_present();
        if self.review()? {
            let (run, system, settings) = self.live()?;
            *call = Call { attempts: call.attempts, ..run.begin(&system, settings, tend.max(run.t()))? };
        }
        Ok(())
    }

    fn note_sizes(&mut self) {
        if let (Scheme::Delays(scheme), Some(mesh)) =
            (&self.system.given.scheme, self.run.as_mut().and_then(|run| run.record_mut().mesh.as_mut()))
        {
            mesh.note(&scheme.sizes);
        }
    }

    /// Follows a stride. Returns whether it has changed the mesh or the stride.
    fn review(&mut self) -> Result<bool> {
        self.note_sizes();
        let (most_step, demand) = (self.settings.max_step, self.delay_parts()?.0.demand);
        let record = self.run.as_mut().ok_or(NOT_STARTED)?.record_mut();
        let (t, mesh) = (record.clock.t, record.mesh.as_mut().ok_or(NOT_STARTED)?);
        let growths =
            record.growth.columns.iter().zip(&*self.logs_before).map(|(column, log)| column.mark(t).growth - log);
        let (least, most) =
            growths.fold((0.0f64, 0.0f64), |(least, most), growth| (least.min(growth), most.max(growth)));
        let (mut h, mut stride) = (mesh.h, mesh.time_step());
        if most - least > GROWTH.end {
            stride *= 0.5 * GROWTH.end / (most - least);
        } else if most - least < GROWTH.start && 4 * mesh.stride < 3 * mesh.reach() {
            stride *= 2.0;
        }
        mesh.worst = mesh.worst.max(demand.of_state).max(demand.of_roughness).max(demand.of_columns).min(f64::MAX);
        if t - mesh.watched_from >= (h * mesh.points as f64).max(WATCH * (t - mesh.began)) {
            let factor = (AIM / mesh.worst).powf(1.0 / ORDER).min(most_step / h);
            (mesh.worst, mesh.watched_from) = (0.0, t);
            h *= if factor > COARSENING.start { factor.min(COARSENING.end) } else { 1.0 };
        }
        h = h.min(most_step);
        if (h, stride) == (mesh.h, mesh.time_step()) {
            return Ok(false);
        }
        let (mut new, old) = (mesh.duplicate()?, (mesh.h, mesh.stride));
        let has_changed = self.shape_mesh(&mut new, h, stride).is_ok() && (new.h, new.stride) != old;
        if has_changed { self.remesh(h, stride).map(|()| true) } else { Ok(false) }
    }

    /// An entry of the map's Jacobian would mean nothing to the user.
    pub(super) fn in_terms_of_delays(&mut self, error: Error, discrepancy: f64) -> Error {
        let t = self.time().unwrap_or(0.0);
        match (&error, self.delay_parts()) {
            (Error::BadJacobian(_), Ok((_, system))) if system.has_jacobian() => Error::BadDelayJacobian,
            (Error::BadJacobian(_), Ok(_)) => Error::Unverified { t, doubt: Doubt::Differences(discrepancy) },
            _ => error,
        }
    }
}

fn refuse_delay(delay: f64) -> Result<()> {
    require(false, "a varying delay", delay, "from 0 to the value that was stated for it")
}
