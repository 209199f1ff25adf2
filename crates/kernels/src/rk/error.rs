//! The error of a step, from its distances to the embedded results.
//!
//! DOP853 has embedded results of orders 5 and 3, with errors e₅ and e₃. The blend e₅² / √(e₅² + 0.01 e₃²)
//! shrinks as h⁸ (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10).
//! For a pair with one embedded result e₃ is zero, and the blend is the plain error.
//!
//! The blend vanishes where e₅ crosses zero, however large e₃ and the true error are. As e₅ shrinks as h⁶ and e₃ as h⁴,
//! the relative e₅² is normally some multiple of e₃³. So e₅² is never taken to be smaller than that.

use crate::simd::Real;

const CRUDE_WEIGHT: f64 = 0.01;
/// The least e₅² / e₃³ that is believed, for relative errors. It is about the ratio for y′ = λy.
const LEAST_RATIO: f64 = 2e-3;
/// Errors are held below this, so that their sixth power is finite.
const LARGEST_ERROR: f64 = 1e50;
/// This keeps the denominator from 0. It matters only for errors whose fourth power underflows.
const LEAST_BLEND: f64 = 1e-200;

/// The square of the blend of the `fine` and the `crude` error, over that of `divisor`. A NaN error counts as huge.
/// Both are in units of the relative `tolerance`.
#[inline(always)]
pub fn squared_error<T: Real>([fine, crude]: [T; 2], tolerance: f64, divisor: T) -> T {
    let largest = fine.constant(LARGEST_ERROR);
    let (fine, crude) = (fine.smaller(largest), crude.smaller(largest));
    let square = (fine * fine).larger((fine.constant(LEAST_RATIO * tolerance) * crude) * (crude * crude));
    let blend = square + (fine.constant(CRUDE_WEIGHT) * crude * crude + fine.constant(LEAST_BLEND));
    square * square / (blend * (divisor * divisor) + fine.constant(f64::MIN_POSITIVE))
}
