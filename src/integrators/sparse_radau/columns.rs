//! The Radau step of X′ = AX from X = Q, which is then factored.

use super::batch::{BatchRoom, ColumnBatch};
use super::matrix::NewtonMatrix;
use crate::frame::factor;
use crate::infer::Operator;
use crate::integrators::collocation::{Breakdown, ErrorTest, State, polynomial};
use crate::record::Span;
use crate::team::furnish;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{Shape, accumulate, dot, dots, scale};
use qrflow_kernels::memory::{Buffer, OutOfMemory, try_filled, try_with_capacity};
use qrflow_kernels::simd::{Isa, Simd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The most that log Rⱼⱼ may change in a step. The method has e⁻² right to 1%, and gives any much faster decay as 0.06 or less.
const MOST_GROWTH: f64 = 2.0;

pub struct Columns {
    pub isa: Isa,
    /// They are not padded.
    pub frame: Frame,
    pub q: Buffer,
    /// AQ.
    pub derivative: Buffer,
    /// The Q of an attempt; after acceptance, that of the step's start. And the attempt's R.
    pub trial: Buffer,
    pub r: Buffer,
    /// For each stage, the increments of the attempt and of the last accepted step, each times its R⁻¹.
    z: [Buffer; 3],
    pub last_z: [Buffer; 3],
    /// The columns go through the iteration this many at a time, so that they stay in the cache.
    batch: usize,
    /// One for each thread.
    rooms: Vec<BatchRoom>,
    /// The iterations of each batch.
    counts: Vec<usize>,
    error: Buffer,
    /// Scratch.
    per_column: Buffer,
    /// The most that a batch of the last attempt took.
    pub iterations: usize,
}

/// X ← X R⁻¹ for packed columns of length `n`.
#[inline(always)]
fn divide<S: Simd>(simd: S, x: &mut [f64], n: usize, r: &[f64]) {
    let p = x.len() / n;
    for j in 0..p {
        let (earlier, own) = x[..(j + 1) * n].split_at_mut(j * n);
        let shape = Shape::packed(n, j);
        accumulate(simd, own, earlier, shape, |k| -r[k + j * p]);
        scale(simd, own, 1.0 / r[j * (p + 1)]);
    }
}

impl Columns {
    /// A matrix is evaluated for each product, so with one all columns are a single batch.
    pub fn new(isa: Isa, n: usize, p: usize, has_matrix: bool) -> Result<Self, OutOfMemory> {
        let batch = if has_matrix { p } else { p.min(isa.lanes()) };
        let (all, mut rooms) = (|| Buffer::zeroed(n * p), try_with_capacity(1)?);
        rooms.push(BatchRoom::new(isa, n, batch)?);
        Ok(Self {
            isa,
            frame: Frame { n, p, ld: n },
            q: all()?,
            derivative: all()?,
            trial: all()?,
            r: Buffer::zeroed(p * p)?,
            z: [all()?, all()?, all()?],
            last_z: [all()?, all()?, all()?],
            batch,
            rooms,
            counts: try_filled(0, p.div_ceil(batch))?,
            error: all()?,
            per_column: Buffer::zeroed(p)?,
            iterations: 0,
        })
    }

    /// Takes the step of all batches, to this `tolerance`. A failure comes with the first column of its batch.
    fn solve(
        &mut self,
        (newton, operator, state): (&NewtonMatrix, &mut Operator, &mut State),
        span: Span,
        (test, tolerance): (&ErrorTest, f64),
    ) -> Result<(), (usize, Breakdown)> {
        let (Frame { n, p, .. }, isa, batch) = (self.frame, self.isa, self.batch);
        // The products end at this stage, which the state keeps as its trial.
        state.visit(span, 2);
        // An iteration has three products, and there are at least two.
        let (state, products) = (&*state, 6 * p);
        let threads = operator.threads_for(Frame { p: batch, ..self.frame }, p.div_ceil(batch), products);
        let rooms = furnish(&mut self.rooms, threads, || BatchRoom::new(isa, n, batch));
        let (len, q, derivative, last_z) = (n * batch, &self.q, &self.derivative, &self.last_z);
        let mut z = self.z.each_mut().map(|z| z.chunks_mut(len));
        self.counts.fill(0);
        // A stop must not be lost behind an earlier batch that has only diverged.
        let is_stopped = AtomicBool::new(false);
        let ends = self.trial.chunks_mut(len).zip(self.error.chunks_mut(len)).zip(&mut self.counts);
        let batches = ends.enumerate().map(move |(k, ((trial, error), iterations))| {
            let own = k * len..k * len + trial.len();
            ColumnBatch {
                q: &q[own.clone()],
                derivative: &derivative[own.clone()],
                last_z: last_z.each_ref().map(|z| &z[own.clone()]),
                z: z.each_mut().map(|z| z.next().unwrap_or_default()),
                trial,
                error,
                iterations,
            }
        });
        let outcome = operator.spread(rooms, (batches, products, &state.trial), |operator, room, batch| {
            let outcome = room.step((newton, operator, state), span, batch, (test, tolerance));
            is_stopped.fetch_or(matches!(outcome, Err(Breakdown::Stopped)), Relaxed);
            outcome
        });
        let solved = outcome.as_ref().map_or_else(|(k, _)| k + 1, |()| self.counts.len());
        self.iterations = self.counts[..solved].iter().copied().max().unwrap_or(0);
        outcome
            .map_err(|(k, breakdown)| (k * batch, if is_stopped.into_inner() { Breakdown::Stopped } else { breakdown }))
    }

    /// The error of column `j` of the attempt's Q, from that of E R⁻¹, where E is the error of X. It is a length, since
    /// the entries of a long column are all small. What lies along earlier columns is an error of R alone.
    fn error_of(&mut self, j: usize, covers_r: bool) -> f64 {
        let Frame { n, p, .. } = self.frame;
        let (error, r, mut squares) = (&mut self.error[j * n..][..n], &self.r[j * p..], 0.0);
        dispatch!(self.isa, |simd| {
            dots(simd, error, &self.trial, Shape::packed(n, j), |i, overlap| self.per_column[i] = overlap);
            accumulate(simd, error, &self.trial, Shape::packed(n, j), |i| -self.per_column[i]);
            squares = dot(simd, error, error);
        });
        let of_r = (0..j).filter(|_| covers_r).map(|i| (self.per_column[i] / (1.0 + r[i].abs())).powi(2));
        (squares + of_r.sum::<f64>()).sqrt()
    }

    /// Takes the step whose stages the `state` has. Returns the worst error in units of the tolerance, and leaves its
    /// column in `worst`.
    pub fn attempt(
        &mut self,
        (newton, operator, state): (&mut NewtonMatrix, &mut Operator, &mut State),
        span: Span,
        (test, loosest, covers_r): (&ErrorTest, f64, bool),
        worst: &mut usize,
    ) -> Result<f64, Breakdown> {
        let Frame { n, p, .. } = self.frame;
        *worst = 0;
        if let Err((first, breakdown)) = self.solve((newton, operator, state), span, (test, test.frame.min(loosest))) {
            *worst = first;
            return Err(breakdown);
        }
        // A run with one room has had no product that was worth a thread.
        let team = operator.system.stated.team.as_deref().filter(|_| self.rooms.len() > 1);
        factor(self.isa, team, self.frame, &mut self.trial, &mut self.r);
        // Only an accepted step needs its increments divided, but `accept` has no team.
        let (arrays, r) = (self.z.iter_mut().chain([&mut self.error]), &self.r);
        let divide = |x: &mut Buffer| dispatch!(self.isa, |simd| divide(simd, x, n, r));
        match team {
            Some(team) => team.each(arrays, divide),
            None => arrays.for_each(divide),
        }
        let mut most = 0.0;
        for j in 0..p {
            // Too much growth counts as an error of the estimate's order, so that the step-size rule keeps clear of it.
            let (growth, error) =
                ((self.r[j * (p + 1)].ln() / MOST_GROWTH).powi(4), self.error_of(j, covers_r) / test.frame);
            let own = if (error + growth).is_nan() { f64::INFINITY } else { error.max(growth) };
            if own > most {
                (most, *worst) = (own, j);
            }
        }
        Ok(most)
    }

    pub fn accept(&mut self) {
        std::mem::swap(&mut self.q, &mut self.trial);
        std::mem::swap(&mut self.z, &mut self.last_z);
    }

    /// Writes X R⁻¹ at the fraction `theta` of the accepted step.
    pub fn interpolate(&self, theta: f64, x: &mut [f64]) {
        let (at, [first, second, third]) = (polynomial(theta), &self.last_z);
        x.iter_mut().enumerate().for_each(|(i, x)| *x = self.q[i] + (at([first[i], second[i], third[i]]) - third[i]));
    }
}
