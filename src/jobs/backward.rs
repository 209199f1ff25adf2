//! The backward iteration of Ginelli and others (2007), which turns each stored Q into covariant vectors.
//!
//! A vector has two sources of error. The iteration may not have forgotten its start, which shows as the angle between
//! two different starts. And Q may not have converged in the run before the samples, which is estimated from how far
//! each column has outgrown the next.

use super::covariant::{Covariant, Sampling};
use super::factors::{Factors, angle, starting_triangle};
use crate::error::{Cause, Error, Result};
use crate::record::{Magnification, Record};
use crate::task::Task;
use qrflow_kernels::linear::{Shape, accumulate};
use qrflow_kernels::memory::Buffer;
use qrflow_kernels::{dispatch, simd};
use std::f64::consts::FRAC_PI_2;

/// The second start is dropped once it is this fraction of the tolerance from the first, or within
/// rounding of it. The margin is there because their angle does not fall monotonically.
const FORGOTTEN: f64 = 1e-4;
const ROUNDING: f64 = 100.0 * f64::EPSILON;

/// The factors of the samples and of the look-ahead, and all else that going back through them needs.
pub struct BackwardIteration {
    /// The run's columns, and the reals in a number. The caller's arrays have no twins.
    p: usize,
    parts: usize,
    pub factors: Factors,
    /// Two different starts for C.
    first: Buffer,
    second: Buffer,
    /// For each sample and each column but the last, how far the span up to that column may still be
    /// from its limit. It closes in as the next column falls behind.
    past: Buffer,
    /// The largest error that this causes in each vector.
    past_errors: Buffer,
    /// For each vector, the least sine of its angle to the earlier ones.
    sines: Buffer,
}

/// Multiplies a complex vector by i times `sign`.
fn turn(v: &mut [f64], sign: f64) {
    v.as_chunks_mut().0.iter_mut().for_each(|z @ &mut [re, im]| *z = [-sign * im, sign * re]);
}

impl BackwardIteration {
    pub fn new(Task { p, parts, .. }: Task, count: usize) -> Result<Self> {
        let (first, second) = (Buffer::zeroed(p * p)?, Buffer::zeroed(p * p)?);
        let (past, past_errors) = (Buffer::zeroed(p * count)?, Buffer::zeroed(p)?);
        Ok(Self {
            p,
            parts,
            factors: Factors::new(p, count + 1)?,
            first,
            second,
            past,
            past_errors,
            sines: Buffer::zeroed(p)?,
        })
    }

    /// Takes `past` at the first sample from the growth so far.
    pub fn start_past(&mut self, record: &Record, n: usize) {
        // The gap between the last column and those left out is unknown. Only if it has no past at all
        // is it known not to have converged.
        if self.p < n && record.growth.columns[self.p - 1].past.t == record.clock.t {
            self.past[self.p - self.parts..self.p].fill(f64::MAX);
        }
        for (remains, pair) in self.past.iter_mut().zip(record.growth.columns.windows(self.parts + 1)) {
            let [(own, own_age), (next, next_age)] = [&pair[0], &pair[self.parts]]
                .map(|column| (column.mark(0.0).growth - column.past.growth, (record.clock.t - column.past.t).abs()));
            // A column that joined later is taken to have always grown at its rate.
            let lead = if own_age == next_age { own - next } else { own - next * own_age / next_age };
            *remains = match () {
                () if pair[self.parts].lost_at.is_finite() => 0.0,
                () if next_age == 0.0 && own_age > 0.0 => f64::MAX,
                () => (-lead).exp().min(f64::MAX),
            };
        }
    }

    /// Carries `past` on to the other samples.
    fn carry_past(&mut self, count: usize) {
        for k in 1..count {
            for (j, pair) in self.factors.stretches(k - 1).windows(self.parts + 1).enumerate() {
                let remains = self.past[(k - 1) * self.p + j] * pair[self.parts].over(pair[0]);
                // Subnormal numbers are slow, so a value that is heading for them becomes 0.
                self.past[k * self.p + j] = if remains < 1e-200 { 0.0 } else { remains };
            }
        }
    }

    /// Goes back to the samples, and through them until the starts agree. Writes their worst angles there.
    pub fn compare(&mut self, count: usize, tolerance: f64, errors: &mut [f64]) {
        starting_triangle(&mut self.first, (self.p, self.parts), false);
        starting_triangle(&mut self.second, (self.p, self.parts), true);
        errors.fill(0.0);
        for k in (0..self.factors.len()).rev() {
            self.factors.step_back(k, &mut self.first, |_, _| {});
            self.factors.step_back(k, &mut self.second, |_, _| {});
            if k < count {
                let (mut worst, pairs) =
                    (0.0f64, self.first.chunks_exact(self.p).zip(self.second.chunks_exact(self.p)));
                for (error, (j, (a, b))) in errors.iter_mut().zip(pairs.enumerate().step_by(self.parts)) {
                    // Both starts are far from a vector that lies close to the earlier ones, and near each
                    // other. Their gap is then less than their error, by the sine of that angle.
                    let gap = angle(a, b);
                    let angle = if gap == 0.0 { 0.0 } else { (gap / a[j].abs()).min(FRAC_PI_2) };
                    (*error, worst) = (error.max(angle), worst.max(angle));
                }
                if worst < (FORGOTTEN * tolerance).max(ROUNDING) {
                    return;
                }
            }
        }
    }

    /// Turns each Q in `out` into the vectors QC, adds the errors of the past to those of the look-ahead,
    /// and judges them. `t` is the time of the run.
    pub fn write(&mut self, Sampling { count, tolerance, .. }: Sampling, t: f64, out: &mut Covariant) -> Result<()> {
        self.carry_past(count);
        self.sines.fill(1.0);
        let (p, parts, c) = (self.p, self.parts, &mut self.first);
        let (own_p, n) = (p / parts, out.vectors.len() / (p / parts * count));
        starting_triangle(c, (p, parts), false);
        (count..self.factors.len()).rev().for_each(|k| self.factors.step_back(k, c, |_, _| {}));
        let (isa, mut is_finite) = (simd::Isa::widest(n.next_power_of_two()), true);
        for (k, q) in out.vectors.chunks_exact_mut(n * own_p).enumerate().rev() {
            self.factors.step_back(k, c, |j, stretch: Magnification| {
                out.growth.iter_mut().for_each(|growth| growth[k * own_p + j / parts] = stretch.ln())
            });
            let mut next_sine = 1.0;
            dispatch!(isa, |simd| for (j, c) in c.chunks_exact(p * parts).enumerate().rev() {
                let ((earlier, own), sine) = (q[..(j + 1) * n].split_at_mut(j * n), c[j * parts]);
                own.iter_mut().for_each(|entry| *entry *= sine);
                accumulate(simd, own, earlier, Shape::packed(n, j), |i| c[i * parts]);
                if parts == 2 {
                    // The share of the twins, as v + iw = −i(iv − w).
                    turn(own, 1.0);
                    accumulate(simd, own, earlier, Shape::packed(n, j), |i| -c[2 * i + 1]);
                    turn(own, -1.0);
                }
                // A column whose square overflowed has been scaled to nothing.
                is_finite &= own.iter().map(|entry| entry * entry).sum::<f64>() > 0.5;
                let past = self.past[k * p + j * parts];
                // Where the next vector lies close to this span, the columns part by that much at no gain.
                if past != 0.0 {
                    self.past_errors[j] = self.past_errors[j].max((past / next_sine / sine).min(FRAC_PI_2));
                }
                (next_sine, self.sines[j]) = (sine, self.sines[j].min(sine));
            });
        }
        if !is_finite {
            out.invalidate();
            return Err(Error::NotFinite { t, cause: Cause::ColumnsOutOfOrder });
        }
        // A vector that lies within the error of the earlier span may belong to a Jordan block with it. Its error
        // then falls as 1/T with the look-ahead T, while the gap between the starts falls as 1/T².
        for j in (1..own_p).filter(|&j| 2.0 * self.past_errors[j - 1] > self.sines[j]) {
            out.errors[j] = out.errors[j].max((out.errors[j] * self.sines[j]).sqrt());
        }
        for (error, past) in out.errors.iter_mut().zip(self.past_errors.iter()) {
            *error = (*error + past).min(FRAC_PI_2);
        }
        let column = (1..own_p).fold(0, |worst, j| if out.errors[j] > out.errors[worst] { j } else { worst });
        let (error, is_of_past) = (out.errors[column], self.past_errors[column] > tolerance);
        if error > tolerance { Err(Error::VectorsNotConverged { column, error, is_of_past }) } else { Ok(()) }
    }
}
