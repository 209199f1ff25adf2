//! The Radau step of X′ = AX from X = Q, which is then factored.
//!
//! The equations are linear, so after the first guess only the corrections are multiplied by A. The noise of a
//! differenced product then shrinks with them, and the iteration converges to the end.

use super::matrix::NewtonMatrix;
use crate::frame::factor;
use crate::infer::Operator;
use crate::integrators::collocation::{
    Breakdown, ErrorTest, MOST_ITERATIONS, Newton, State, WEIGHTS, polynomial, raw_error,
};
use crate::numbers::larger;
use crate::record::Span;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{Shape, accumulate, dot, dots, scale};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, Simd};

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
    /// For each stage, the increments of the attempt, and those of the last accepted step times its R⁻¹.
    z: [Buffer; 3],
    pub last_z: [Buffer; 3],
    /// The columns go through the iteration this many at a time, so that they stay in the cache.
    batch: usize,
    /// Three stages of a batch each: the defect, the last correction, and its product with A.
    defect: Buffer,
    correction: Buffer,
    f: Buffer,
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
        let (all, stages) = (|| Buffer::zeroed(n * p), || Buffer::zeroed(3 * n * batch));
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
            defect: stages()?,
            correction: stages()?,
            f: stages()?,
            error: all()?,
            per_column: Buffer::zeroed(p)?,
            iterations: 0,
        })
    }

    /// Finds the increments of the batch from column `first`, to this `tolerance`.
    fn solve(
        &mut self,
        (newton, operator, state): (&mut NewtonMatrix, &mut Operator, &mut State),
        span: Span,
        first: usize,
        (test, tolerance): (&ErrorTest, f64),
    ) -> Result<(), Breakdown> {
        let Frame { n, p, .. } = self.frame;
        let batch = first * n..p.min(first + self.batch) * n;
        let (m, q) = (batch.len(), &self.q[batch.clone()]);
        let [defect, correction, f] =
            [&mut self.defect, &mut self.correction, &mut self.f].map(|stages| &mut stages[..3 * m]);
        let mut z = self.z.each_mut().map(|z| &mut z[batch.clone()]);
        // The first "correction" is from 0 to the stages' first guess Q + Z, and the defect of 0 is Q.
        dispatch!(self.isa, |_simd| {
            State::extrapolate(state.last_h, span.h, self.last_z.each_ref().map(|z| &z[batch.clone()]), correction);
            for ((z, stage), defect) in z.iter_mut().zip(correction.chunks_exact_mut(m)).zip(defect.chunks_exact_mut(m))
            {
                z.copy_from_slice(stage);
                defect.copy_from_slice(q);
                stage.iter_mut().zip(q).for_each(|(stage, q)| *stage += q);
            }
        });
        // In unlike units an increment may be far longer than its column, and then the corrections are too.
        for (length, z) in self.per_column.iter_mut().zip(z[2].chunks_exact(n)) {
            *length = dispatch!(self.isa, |simd| dot(simd, z, z)).sqrt().max(1.0);
        }
        let mut last_size = None;
        for iteration in 1..=MOST_ITERATIONS {
            self.iterations = self.iterations.max(iteration);
            for (s, (x, f)) in correction.chunks_exact(m).zip(f.chunks_exact_mut(m)).enumerate() {
                operator.packed_product(state.visit(span, s), n, x, f)?;
            }
            dispatch!(self.isa, |_simd| {
                let [first, second, third] = [&f[..m], &f[m..2 * m], &f[2 * m..3 * m]];
                for (s, row) in WEIGHTS.iter().enumerate() {
                    let (defect, correction) = (&mut defect[s * m..][..m], &mut correction[s * m..][..m]);
                    for i in 0..m {
                        let integral = span.h * (row[0] * first[i] + row[1] * second[i] + row[2] * third[i]);
                        let remainder = defect[i] + (integral - correction[i]);
                        (defect[i], correction[i]) = (remainder, remainder);
                    }
                }
            });
            newton.correct(correction);
            let (mut size, mut is_finite) = (0.0, true);
            dispatch!(self.isa, |simd| for (z, correction) in z.iter_mut().zip(correction.chunks_exact(m)) {
                for ((z, change), length) in
                    z.chunks_exact_mut(n).zip(correction.chunks_exact(n)).zip(self.per_column.iter())
                {
                    z.iter_mut().zip(change).for_each(|(z, change)| *z += change);
                    let own = dot(simd, change, change).sqrt() / (tolerance * length);
                    (size, is_finite) = (larger(own, size), is_finite && own.is_finite());
                }
            });
            match test.convergence(size, last_size.replace(size)) {
                _ if !is_finite => return Err(Breakdown::NotFinite),
                Some(true) => return Ok(()),
                Some(false) => break,
                None => {}
            }
        }
        Err(Breakdown::Diverged)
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
        self.iterations = 0;
        for first in (0..p).step_by(self.batch) {
            *worst = first;
            self.solve((newton, operator, state), span, first, (test, test.frame.min(loosest)))?;
        }
        let m = n * p;
        let ([first, second, third], error) = (self.z.each_ref().map(|z| &z[..m]), &mut self.error[..m]);
        let (q, derivative, trial) = (&self.q[..m], &self.derivative[..m], &mut self.trial[..m]);
        dispatch!(self.isa, |_simd| for i in 0..m {
            error[i] = raw_error(span.h, derivative[i], [first[i], second[i], third[i]]);
            trial[i] = q[i] + third[i];
        });
        (0..test.filters).for_each(|_| newton.filter(error));
        factor(self.isa, self.frame, trial, &mut self.r);
        dispatch!(self.isa, |simd| divide(simd, error, n, &self.r));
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
        dispatch!(self.isa, |simd| for z in &mut self.last_z {
            divide(simd, z, self.frame.n, &self.r);
        });
    }

    /// Writes X R⁻¹ at the fraction `theta` of the accepted step.
    pub fn interpolate(&self, theta: f64, x: &mut [f64]) {
        let (at, [first, second, third]) = (polynomial(theta), &self.last_z);
        x.iter_mut().enumerate().for_each(|(i, x)| *x = self.q[i] + (at([first[i], second[i], third[i]]) - third[i]));
    }
}
