//! The Radau step of X′ = AX from X = Q, which is then factored.
//!
//! The equations are linear, so after the first guess only the corrections are multiplied by A. The noise of a
//! differenced product then shrinks with them, and the iteration converges to the end.

use super::matrix::NewtonMatrix;
use crate::frame::factor;
use crate::integrators::collocation::{
    Breakdown, ErrorTest, MOST_ITERATIONS, Newton, State, WEIGHTS, convergence, polynomial, raw_error,
};
use crate::numbers::{larger, smaller};
use crate::problem::Operator;
use crate::record::Span;
use qrflow_kernels::chart::Frame;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::{Shape, accumulate, dot, scale};
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::{Isa, Simd};

/// The most that log Rⱼⱼ may change in a step. The method has e⁻² right to 1%, and gives any much faster decay as 0.06 or less.
const MOST_GROWTH: f64 = 2.0;
/// An error counts at most this many times its plain size, or rounding would fail the test.
const MOST_WEIGHT: f64 = 1e4;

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
    /// A tangent's entry counts as much as the same change in its variable, in the state's error test.
    weights: Buffer,
    /// The columns go through the iteration this many at a time, so that they stay in the cache.
    batch: usize,
    /// Three stages of a batch each: the defect, the last correction, and its product with A.
    defect: Buffer,
    correction: Buffer,
    f: Buffer,
    error: Buffer,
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

/// The length of `x` with these `weights`. Eight sums let the compiler use vectors.
#[inline(always)]
fn weighted_norm(x: &[f64], weights: &[f64]) -> f64 {
    let ((x, x_rest), (weights, weights_rest), mut sums) = (x.as_chunks::<8>(), weights.as_chunks::<8>(), [0.0; 8]);
    for (x, weights) in x.iter().zip(weights) {
        for k in 0..8 {
            sums[k] += (x[k] * weights[k]) * (x[k] * weights[k]);
        }
    }
    let rest: f64 = x_rest.iter().zip(weights_rest).map(|(x, weight)| (x * weight) * (x * weight)).sum();
    (sums.iter().sum::<f64>() + rest).sqrt()
}

/// The size of a `change` to the unit column `q`. In unlike units a small entry may drive a large one, so it is the
/// larger of the plain length and the weighted one. It is NaN if the change is.
#[inline(always)]
fn size_of<S: Simd>(simd: S, change: &[f64], q: &[f64], weights: &[f64]) -> f64 {
    let plain = dot(simd, change, change).sqrt();
    let weighted = weighted_norm(change, weights) / (weighted_norm(q, weights) + f64::MIN_POSITIVE);
    if weighted > plain { weighted.min(MOST_WEIGHT * plain) } else { plain }
}

impl Columns {
    /// A matrix is evaluated for each product, so with one all columns are a single batch.
    pub fn new(isa: Isa, n: usize, p: usize, has_matrix: bool) -> Result<Self, OutOfMemory> {
        let batch = if has_matrix { p } else { p.min(isa.lanes()) };
        let (all, stages) = (|| Buffer::zeroed(n * p), || Buffer::zeroed(3 * n * batch));
        let mut weights = Buffer::zeroed(n)?;
        weights.fill(1.0);
        Ok(Self {
            isa,
            frame: Frame { n, p, ld: n },
            q: all()?,
            derivative: all()?,
            trial: all()?,
            r: Buffer::zeroed(p * p)?,
            z: [all()?, all()?, all()?],
            last_z: [all()?, all()?, all()?],
            weights,
            batch,
            defect: stages()?,
            correction: stages()?,
            f: stages()?,
            error: all()?,
            iterations: 0,
        })
    }

    fn fit_weights(&mut self, y: &[f64], test: &ErrorTest) {
        let allowed = |i: usize| smaller(test.of_state(i, y[i].abs()), f64::MAX);
        let least = (0..y.len()).map(allowed).fold(f64::MAX, smaller);
        (0..y.len()).for_each(|i| self.weights[i] = least / allowed(i));
    }

    /// Finds the increments of the batch from column `first`, to this `tolerance`.
    fn solve(
        &mut self,
        (newton, operator, state): (&mut NewtonMatrix, &mut Operator, &mut State),
        span: Span,
        first: usize,
        tolerance: f64,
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
                        defect[i] +=
                            span.h * (row[0] * first[i] + row[1] * second[i] + row[2] * third[i]) - correction[i];
                        correction[i] = defect[i];
                    }
                }
            });
            newton.correct(correction);
            let (mut size, mut is_finite) = (0.0, true);
            dispatch!(self.isa, |simd| for (z, correction) in z.iter_mut().zip(correction.chunks_exact(m)) {
                for ((z, change), q) in z.chunks_exact_mut(n).zip(correction.chunks_exact(n)).zip(q.chunks_exact(n)) {
                    z.iter_mut().zip(change).for_each(|(z, change)| *z += change);
                    let own = size_of(simd, change, q, &self.weights) / tolerance;
                    (size, is_finite) = (larger(own, size), is_finite && own.is_finite());
                }
            });
            match convergence(size, last_size.replace(size)) {
                _ if !is_finite => return Err(Breakdown::NotFinite),
                Some(true) => return Ok(()),
                Some(false) => break,
                None => {}
            }
        }
        Err(Breakdown::Diverged)
    }

    /// Takes the step whose stages the `state` has. Returns the worst error in units of the tolerance, and leaves its
    /// column in `worst`.
    pub fn attempt(
        &mut self,
        (newton, operator, state): (&mut NewtonMatrix, &mut Operator, &mut State),
        span: Span,
        (test, loosest): (&ErrorTest, f64),
        worst: &mut usize,
    ) -> Result<f64, Breakdown> {
        let Frame { n, p, .. } = self.frame;
        self.fit_weights(&state.y, test);
        self.iterations = 0;
        for first in (0..p).step_by(self.batch) {
            *worst = first;
            self.solve((newton, operator, state), span, first, test.frame.min(loosest))?;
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
        let mut most = 0.0;
        dispatch!(self.isa, |simd| {
            // An error E of X is one of E R⁻¹ in Q and in the relative R.
            divide(simd, error, n, &self.r);
            for (j, (error, q)) in error.chunks_exact(n).zip(trial.chunks_exact(n)).enumerate() {
                // Too much growth counts as an error of the estimate's order, so that the step-size rule keeps clear of it.
                let growth = (self.r[j * (p + 1)].ln() / MOST_GROWTH).powi(4);
                let own = size_of(simd, error, q, &self.weights) / test.frame;
                let own = if (own + growth).is_nan() { f64::INFINITY } else { own.max(growth) };
                if own > most {
                    (most, *worst) = (own, j);
                }
            }
        });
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
