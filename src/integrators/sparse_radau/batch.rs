//! The step of a batch of columns, by Newton's iteration.
//!
//! The equations are linear, so after the first guess only the corrections are multiplied by A. The noise of a
//! differenced product then shrinks with them, and the iteration converges to the end.

use super::matrix::NewtonMatrix;
use crate::infer::Operator;
use crate::integrators::collocation::{Breakdown, ErrorTest, MOST_ITERATIONS, State, WEIGHTS, raw_error};
use crate::numbers::larger;
use crate::record::Span;
use qrflow_kernels::dispatch;
use qrflow_kernels::linear::dot;
use qrflow_kernels::memory::{Buffer, OutOfMemory};
use qrflow_kernels::simd::Isa;

/// A few neighbouring columns of the arrays of [`Columns`](super::columns::Columns).
pub struct ColumnBatch<'a> {
    pub q: &'a [f64],
    pub derivative: &'a [f64],
    pub last_z: [&'a [f64]; 3],
    pub z: [&'a mut [f64]; 3],
    pub trial: &'a mut [f64],
    pub error: &'a mut [f64],
    pub iterations: &'a mut usize,
}

pub struct BatchRoom {
    isa: Isa,
    /// Three stages of a batch each: the defect, the last correction, and its product with A.
    stages: [Buffer; 3],
    /// A stage of the state, each column's scale, and the scratch of a solve.
    stage: Buffer,
    lengths: Buffer,
    solution: Buffer,
}

impl BatchRoom {
    pub fn new(isa: Isa, n: usize, columns: usize) -> Result<Self, OutOfMemory> {
        let (stages, solution) = (|| Buffer::zeroed(3 * n * columns), NewtonMatrix::room_for_solution(n)?);
        Ok(Self {
            isa,
            stages: [stages()?, stages()?, stages()?],
            stage: Buffer::zeroed(n)?,
            lengths: Buffer::zeroed(columns)?,
            solution,
        })
    }

    /// Takes the step of a `batch`, whose increments are found to this `tolerance`. Writes its end and its error.
    pub fn step(
        &mut self,
        (newton, operator, state): (&NewtonMatrix, &mut Operator, &State),
        span: Span,
        mut batch: ColumnBatch,
        (test, tolerance): (&ErrorTest, f64),
    ) -> Result<(), Breakdown> {
        self.solve((newton, operator, state), span, &mut batch, (test, tolerance))?;
        let (m, ColumnBatch { q, derivative, z, trial, error, .. }) = (batch.q.len(), batch);
        let ([first, second, third], derivative) = (z.map(|z| &z[..m]), &derivative[..m]);
        let (trial, error) = (&mut trial[..m], &mut error[..m]);
        dispatch!(self.isa, |_simd| for i in 0..m {
            error[i] = raw_error(span.h, derivative[i], [first[i], second[i], third[i]]);
            trial[i] = q[i] + third[i];
        });
        (0..test.filters).for_each(|_| newton.filter_in(&mut self.solution, error));
        Ok(())
    }

    fn solve(
        &mut self,
        (newton, operator, state): (&NewtonMatrix, &mut Operator, &State),
        span: Span,
        &mut ColumnBatch { q, last_z, ref mut z, ref mut iterations, .. }: &mut ColumnBatch,
        (test, tolerance): (&ErrorTest, f64),
    ) -> Result<(), Breakdown> {
        let (n, m) = (self.stage.len(), q.len());
        let [defect, correction, f] = self.stages.each_mut().map(|stages| &mut stages[..3 * m]);
        // The first "correction" is from 0 to the stages' first guess Q + Z, and the defect of 0 is Q.
        dispatch!(self.isa, |_simd| {
            State::extrapolate(state.last_h, span.h, last_z, correction);
            for ((z, stage), defect) in z.iter_mut().zip(correction.chunks_exact_mut(m)).zip(defect.chunks_exact_mut(m))
            {
                z.copy_from_slice(stage);
                defect.copy_from_slice(q);
                stage.iter_mut().zip(q).for_each(|(stage, q)| *stage += q);
            }
        });
        // In unlike units an increment may be far longer than its column, and then the corrections are too.
        for (length, z) in self.lengths.iter_mut().zip(z[2].chunks_exact(n)) {
            *length = dispatch!(self.isa, |simd| dot(simd, z, z)).sqrt().max(1.0);
        }
        let mut last_size = None;
        for iteration in 1..=MOST_ITERATIONS {
            **iterations = iteration;
            for (s, (x, f)) in correction.chunks_exact(m).zip(f.chunks_exact_mut(m)).enumerate() {
                operator.packed_product(state.write_stage(span, s, &mut self.stage), n, x, f)?;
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
            newton.correct_in(&mut self.solution, correction);
            let (mut size, mut is_finite) = (0.0, true);
            dispatch!(self.isa, |simd| for (z, correction) in z.iter_mut().zip(correction.chunks_exact(m)) {
                for ((z, change), length) in
                    z.chunks_exact_mut(n).zip(correction.chunks_exact(n)).zip(self.lengths.iter())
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
}
