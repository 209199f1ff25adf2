//! The error test: maximum norms, one for the state and one for each column with its log R.

use super::work::Step;
use crate::numbers::larger;
use qrflow_kernels::rk::{scaled_error, squared_error};
use qrflow_kernels::simd::Simd;
use std::ops::Range;

/// Scaled errors against the embedded result, and against DOP853's cruder one, which is zero
/// for the other pairs.
#[derive(Clone, Copy)]
pub(super) struct Estimate(pub [f64; 2]);

impl Estimate {
    /// Over `range` of the step's error vectors.
    #[inline(always)]
    pub fn over<S: Simd>(simd: S, step: &Step, range: Range<usize>, rtol: f64, atol: &[f64]) -> Self {
        let ends = (&step.point[range.clone()], &step.stage[range.clone()]);
        Self(scaled_error(simd, [&step.errors[0][range.clone()], &step.errors[1][range]], ends, rtol, atol))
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

    /// The square of the error, which passes if it is at most 1. The `tolerance` is the relative one.
    #[inline(always)]
    pub fn squared(self, tolerance: f64) -> f64 {
        self.squared_over(tolerance, 1.0)
    }

    /// The same for the error over `divisor`, at the cost of one division.
    #[inline(always)]
    pub fn squared_over(self, tolerance: f64, divisor: f64) -> f64 {
        squared_error(self.0, tolerance, divisor)
    }
}
