//! What can be read from a solver. All of it is for the end of the last accepted step.
//!
//! Matrices are written to views, so that the caller owns the memory and may choose its layout.

use super::{Solver, delays, noise};
use crate::dense::log_singular_values;
use crate::error::{Error, Result, require, require_size};
use crate::frame::copy_columns;
use crate::integrators::Interpolated;
use crate::method::{Method, Pair};
use crate::model::{Direction, Kind, System};
use crate::record::{History, Mark, Statistics};
use crate::task::Origin;
use ndarray::{Array2, ArrayViewMut2, Axis, ShapeBuilder, s};
use qrflow_kernels::memory::{try_filled, try_with_capacity};

fn collect(values: impl ExactSizeIterator<Item = f64>) -> Result<Vec<f64>> {
    let mut list = try_with_capacity(values.len())?;
    list.extend(values);
    Ok(list)
}

/// A column-major matrix.
pub fn zeros<T: Clone + Default>((rows, columns): (usize, usize)) -> Result<Array2<T>> {
    let entries = try_filled(T::default(), rows.saturating_mul(columns))?;
    Ok(Array2::from_shape_vec((rows, columns).f(), entries).expect("it has that many entries"))
}

impl<S: System> Solver<S> {
    /// The run's columns for each of the caller's.
    fn twins(&self) -> usize {
        self.run.as_ref().map_or(1, |run| run.task().parts)
    }

    /// The current time.
    pub fn time(&self) -> Result<f64> {
        Ok(self.run()?.t())
    }

    /// The size of the next step, or 0 if none has been chosen yet.
    pub fn next_step(&self) -> Result<f64> {
        if let Kind::Map(dt) = self.run()?.task().kind {
            return Ok(dt);
        }
        let (proposal, settings) = (self.run()?.record().clock.proposal, &self.settings);
        Ok(if settings.fixed_step > 0.0 { settings.fixed_step } else { proposal.min(settings.max_step) })
    }

    /// The method and the pair in use, with `Auto` resolved.
    pub fn method(&self) -> Result<(Method, Pair)> {
        self.run().map(|run| run.method())
    }

    /// The state y; empty for a linear system.
    pub fn state(&self) -> Result<&[f64]> {
        let run = self.run()?;
        Ok(match run.task().origin {
            Origin::Delays(_) => &self.present,
            Origin::Noise => &run.state()[..self.n],
            _ => run.state_and_modes(),
        })
    }

    /// Q, for the R with a positive diagonal.
    pub fn q(&self) -> Result<Array2<f64>> {
        let mut q = zeros(self.shape_in_reals())?;
        self.write_q(q.view_mut())?;
        Ok(q)
    }

    /// Writes Q to an n × p view, without allocating.
    pub fn write_q(&self, q: ArrayViewMut2<f64>) -> Result<()> {
        self.check_shape(q.dim(), self.shape())?;
        self.run()?.write_q(self.without_modes(q)?)
    }

    /// The rows of some `columns` that the run has. Those of the modes are set to 0.
    fn without_modes<'a>(&self, columns: ArrayViewMut2<'a, f64>) -> Result<ArrayViewMut2<'a, f64>> {
        let (rows, mut of_modes) = columns.split_at(Axis(0), self.run()?.task().n);
        of_modes.fill(0.0);
        Ok(rows)
    }

    /// log Rⱼⱼ for each column, the share of the starting matrix included.
    pub fn log_r(&self) -> Result<Vec<f64>> {
        collect(self.log_r_values()?)
    }

    pub(crate) fn log_r_values(&self) -> Result<impl ExactSizeIterator<Item = f64>> {
        let growth = &self.run()?.record().growth;
        Ok(growth.columns.iter().step_by(self.twins()).map(|column| column.log_r()))
    }

    /// Writes an orthonormal basis of the complement of Q to an n × (n − p) view. It is not
    /// continuous in t.
    pub fn complement(&self, basis: ArrayViewMut2<f64>) -> Result<()> {
        self.check_shape(basis.dim(), (self.n, self.n.saturating_sub(self.p)))?;
        let rows = self.run()?.task().n;
        let (basis, mut along_modes) = basis.split_at(Axis(1), rows / self.parts() - self.p);
        self.run()?.write_complement(self.without_modes(basis)?)?;
        along_modes.fill(0.0);
        along_modes.slice_mut(s![rows.., ..]).diag_mut().fill(1.0);
        Ok(())
    }

    /// Writes the unit upper triangle U of R = diag(exp(log R))·U to a p × p view. It needs
    /// [`set_track_r`](Self::set_track_r).
    pub fn unit_triangle(&self, u: ArrayViewMut2<f64>) -> Result<()> {
        self.check_shape(u.dim(), (self.p, self.p))?;
        self.run()?.write_unit_triangle(u)
    }

    /// The logs of the p singular values of X, in descending order and beyond the range of doubles. It needs [`set_track_r`](Self::set_track_r).
    pub fn singular_values(&self) -> Result<Vec<f64>> {
        self.refuse_scheme()?;
        let (run, p) = (self.run()?, self.parts() * self.p);
        let (mut logs, mut rows) = (collect((0..p).map(|j| run.record().growth.log_r(j)))?, try_filled(0.0, p * p)?);
        run.write_unit_triangle(ArrayViewMut2::from_shape((p, p), &mut rows).expect("it has p² entries"))?;
        log_singular_values(&mut logs, &mut rows);
        collect(logs.into_iter().step_by(self.twins()))
    }

    /// Writes the upper triangular Ã = QᵀAQ − QᵀQ′ of R′ = ÃR to a p × p view. It calls the system.
    pub fn a_tilde(&mut self, a_tilde: ArrayViewMut2<f64>) -> Result<()> {
        self.check_shape(a_tilde.dim(), (self.p, self.p))?;
        let (run, system, settings) = self.live()?;
        copy_columns(&run.a_tilde(system, settings)?, run.task().p * run.task().parts, a_tilde);
        Ok(())
    }

    /// Gives the solution at any time `t` within the last step, without calling the system.
    ///
    /// Q is orthonormal. The interpolant has order 3 for RK38, 4 for DP5 and RKF45, and 6 for
    /// DOP853. A failed step, a checkpoint load or new columns leave only the current time. A delay equation has only its state, but over its whole history.
    pub fn interpolate(&self, t: f64, out: Interpolated) -> Result<()> {
        let run = self.run()?;
        out.q.as_ref().map_or(Ok(()), |q| self.check_shape(q.dim(), self.shape()))?;
        require_size("the length of log_r", out.log_r.as_ref().map_or(self.p, |log_r| log_r.len()), self.p, "p")?;
        if let Some(y) = &out.state {
            require_size("the length of the state", y.len(), self.state()?.len(), "n with a field, and 0 without")?;
        }
        let Interpolated { mut q, log_r, mut state } = out;
        if let (Some(mesh), None) = (&run.record().mesh, &log_r) {
            return state.map_or(Ok(()), |y| delays::interpolate(run, mesh, t, y));
        }
        self.refuse_scheme()?;
        if self.parts() == 2 {
            let (mut all, mut logs) = (zeros((2 * self.n, 2 * self.p))?, try_filled(0.0, 2 * self.p)?);
            run.interpolate(t, Interpolated { q: Some(all.view_mut()), log_r: Some(&mut logs), state: None })?;
            q.into_iter().for_each(|mut q| q.assign(&all.slice(s![.., ..;2])));
            log_r.into_iter().flatten().zip(logs.iter().step_by(2)).for_each(|(to, from)| *to = *from);
            return Ok(());
        }
        let rows = q.as_mut().map(|q| q.slice_mut(s![..run.task().n, ..]));
        let moving = state.as_mut().map(|y| &mut y[..run.state().len()]);
        run.interpolate(t, Interpolated { q: rows, log_r: log_r.map(|log_r| &mut *log_r), state: moving })?;
        state.into_iter().for_each(|y| y[run.state().len()..].copy_from_slice(run.modes()));
        q.map(|q| self.without_modes(q)).transpose().map(drop)
    }

    /// The growth of log R per unit of time since each column's origin: the start, the last
    /// [`reset_averages`](Self::reset_averages), or the time the column was added. A column added
    /// at this very time reads 0, with an infinite standard error.
    pub fn exponents(&self) -> Result<Vec<f64>> {
        self.averages(|origin, _| origin)
    }

    /// The exponents since the last [`reset_window`](Self::reset_window), or since their origin.
    pub fn window_exponents(&self) -> Result<Vec<f64>> {
        self.averages(|_, window| window)
    }

    /// What the exponents were at the time `t` of the present average, to show how they have converged.
    ///
    /// They come from the batches that give the standard errors, of which there are 512 to 1024 in a long run, and are
    /// interpolated within those. A column whose average began at `t` or later reads NaN.
    pub fn past_exponents(&self, t: f64) -> Result<Vec<f64>> {
        let (mut exponents, record) = (self.exponents()?, self.run()?.record());
        let (now, histories) = (record.clock.t, &record.growth.histories);
        let is_past = |history: &History| (t - history.marks[0].t) / (now - history.marks[0].t) > 0.0;
        let is_within = is_past(&histories[0]) && (now - t) * (now - histories[0].marks[0].t) >= 0.0;
        require(is_within, "t", t, "after the start of the average, and not after the present")?;
        let columns = record.growth.columns.iter().zip(histories).step_by(self.twins());
        for (exponent, (column, history)) in exponents.iter_mut().zip(columns) {
            let growth = history.growth_at(t, column.mark(now)) - column.origin.growth;
            *exponent = match is_past(history) {
                true if column.is_lost() && column.lost_at <= t => f64::NEG_INFINITY,
                true => growth / (t - column.origin.t).abs(),
                false => f64::NAN,
            };
        }
        Ok(exponents)
    }

    fn averages(&self, since: impl Fn(Mark, Mark) -> Mark) -> Result<Vec<f64>> {
        let (t, columns) = (self.time()?, &self.run()?.record().growth.columns);
        let averages = || {
            columns.iter().step_by(self.twins()).map(|column| column.average(since(column.origin, column.window), t))
        };
        if averages().all(|average| average.is_none()) {
            return Err(Error::Misuse("no time has elapsed over which to average the exponents: advance first"));
        }
        collect(averages().map(|average| average.unwrap_or(0.0)))
    }

    /// The exponents at this instant: the diagonal of Ã, negated in a backward run; for a map, those
    /// of the next step. It calls the system.
    pub fn instant_exponents(&mut self) -> Result<Vec<f64>> {
        let (run, system, settings) = self.live()?;
        collect(run.rates(system, settings)?.iter().step_by(run.task().parts).copied())
    }

    /// The standard error of each exponent as an estimate of its long-time limit, allowing for
    /// correlation. It is infinite while the run is too short to have one. It includes what noise in the model may do, and
    /// the bias of a stochastic equation's step, but not the error of integration.
    pub fn standard_errors(&self) -> Result<Vec<f64>> {
        collect(self.errors()?)
    }

    fn errors(&self) -> Result<impl ExactSizeIterator<Item = f64>> {
        let (run, record) = (self.run()?, self.run()?.record());
        let errors = record.growth.errors(record.clock.t, self.tolerance()?);
        Ok(errors
            .enumerate()
            .step_by(self.twins())
            .map(|(j, error)| error.hypot(record.bias(j)).hypot(noise::bias(run, j))))
    }

    /// The relative size of the errors in f, or in A for a linear system: the one that was [stated](Self::set_precision), or
    /// else the latest that was measured. It is [`f64::EPSILON`] until more than plain rounding has been found.
    pub fn precision(&self) -> f64 {
        let found = self.run.as_ref().and_then(|run| {
            run.precision().map(|found| if run.task().offers.has_derivative() { found.products } else { found.field })
        });
        if self.stated.precision > 0.0 { self.stated.precision } else { found.unwrap_or(0.0).max(f64::EPSILON) }
    }

    /// The loosest tolerance to which the model's [precision](Self::precision) has raised the one that was set, since the
    /// averages began. Maps and fixed steps have none.
    pub fn raised_tolerance(&self) -> Result<Option<f64>> {
        let (run, settings) = (self.run()?, &self.settings);
        let has_tolerance = run.task().kind == Kind::Flow && settings.fixed_step == 0.0;
        Ok(Some(self.tolerance()?).filter(|&used| has_tolerance && used > run.task().frame_tolerance(settings)))
    }

    /// The relative error of log R in a step.
    fn tolerance(&self) -> Result<f64> {
        let run = self.run()?;
        Ok(run.task().frame_tolerance(&self.settings).max(run.record().growth.noise.loosest))
    }

    pub(super) fn largest_error(&self) -> f64 {
        self.errors().map_or(f64::INFINITY, |errors| errors.fold(0.0, f64::max))
    }

    /// Whether every error is at most `target`, and can be believed.
    pub(super) fn has_settled(&self, target: f64) -> bool {
        self.run.as_ref().zip(self.tolerance().ok()).is_some_and(|(run, tolerance)| {
            let noise = History::NOISE * tolerance;
            let mut columns = run.record().growth.histories.iter().zip(&run.record().growth.columns);
            let is_long = run.steps() >= History::CONVINCING_STEPS;
            columns.all(|(history, column)| {
                column.is_lost() || history.has_settled(column.mark(run.t()), noise, target, is_long)
            }) && ((run.record().growth.noise.loosest == 0.0 && run.task().origin != Origin::Noise)
                || self.largest_error() <= target)
        })
    }

    /// The time over which the last column has been averaged.
    pub(super) fn youngest_average(&self) -> f64 {
        self.run.as_ref().map_or(0.0, |run| (run.t() - run.record().growth.columns[run.task().p - 1].origin.t).abs())
    }

    /// The events at which the last step ended, each with the direction in which it fired. The state is
    /// then that after their resets.
    pub fn fired_events(&self) -> impl Iterator<Item = (usize, Direction)> {
        let events = 0..self.system.events().len();
        events.filter_map(|event| Some((event, self.run.as_ref()?.fired(event)?)))
    }

    /// The work done since the start.
    pub fn statistics(&self) -> Result<&Statistics> {
        Ok(&self.run()?.record().statistics)
    }
}
