//! The error test: maximum norms, one for the state and one for each column with its log R.

use super::Work;
use qrflow_kernels::rk::scaled_error;
use qrflow_kernels::simd::Simd;
use std::ops::Range;

/// What a step is allowed to miss by.
pub struct Tolerance<'a> {
    /// For Q and the increments of log R, which have no units: `frame · (1 + |value|)`.
    pub frame: f64,
    /// For the state: `atol + rtol · |value|`.
    pub rtol: f64,
    /// One positive value, or one for each component.
    pub atol: &'a [f64],
}

/// Scaled errors against the embedded result, and against DOP853's cruder one.
#[derive(Clone, Copy)]
pub struct Estimate(pub [f64; 2]);

impl Estimate {
    /// Over `range` of the error vectors in `work`.
    #[inline(always)]
    pub fn over<S: Simd>(simd: S, work: &Work, range: Range<usize>, rtol: f64, atol: &[f64]) -> Self {
        let ends = (&work.point[range.clone()], &work.stage[range.clone()]);
        let (fine, crude) = work.errors.split_at(work.layout.len);
        if work.tableau.crude_error.is_some() {
            Self(scaled_error(simd, [&fine[range.clone()], &crude[range]], ends, rtol, atol))
        } else {
            Self([scaled_error(simd, [&fine[range]], ends, rtol, atol)[0], 0.0])
        }
    }

    /// For an increment of log R with these two errors.
    #[inline(always)]
    pub fn of_increment(errors: [f64; 2], increment: f64, tolerance: f64) -> Self {
        Self([errors[0].abs(), errors[1].abs()]).times(1.0 / (tolerance * (1.0 + increment.abs())))
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor])
    }

    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self([larger(self.0[0], other.0[0]), larger(self.0[1], other.0[1])])
    }

    /// The error, which passes if it is at most 1. DOP853 blends its two as Hairer's code does.
    #[inline(always)]
    pub fn value(self) -> f64 {
        let [fine, crude] = self.0;
        if crude == 0.0 || !(1e-100..1e100).contains(&fine) {
            return fine;
        }
        fine * fine / (fine * fine + 0.01 * smaller(crude * crude, 1e250)).sqrt()
    }
}

/// `f64::max` without its slow care for NaN, which the finiteness test has already ruled out.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
