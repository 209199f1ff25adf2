//! The error of a step, from its distances to the embedded results.
//!
//! DOP853 has embedded results of orders 5 and 3, with errors e₅ and e₃. The blend e₅² / √(e₅² + 0.01 e₃²)
//! shrinks as h⁸ (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.10).
//! For a pair with one embedded result e₃ is zero, and the blend is the plain error.

use crate::simd::Real;

const CRUDE_WEIGHT: f64 = 0.01;
/// Errors are held below this, so that their fourth power is finite.
const LARGEST_ERROR: f64 = 1e70;
/// This keeps the denominator from 0. It matters only for errors whose fourth power underflows.
const LEAST_BLEND: f64 = 1e-200;

/// The square of the blend of the `fine` and the `crude` error, over that of `divisor`. A NaN error counts as huge.
#[inline(always)]
pub fn squared_error<T: Real>([fine, crude]: [T; 2], divisor: T) -> T {
    let largest = fine.constant(LARGEST_ERROR);
    let (fine, crude) = (fine.smaller(largest), crude.smaller(largest));
    let blend = fine * fine + (fine.constant(CRUDE_WEIGHT) * crude * crude + fine.constant(LEAST_BLEND));
    (fine * fine) * (fine * fine) / (blend * (divisor * divisor) + fine.constant(f64::MIN_POSITIVE))
}
