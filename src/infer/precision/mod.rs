//! How exact are the values of f? Their rounding error is the *noise*.
//!
//! A value carries at least its own [`rounding`]. If its terms cancel it carries theirs, which only further values of f
//! can show. Along a line so short that a smooth function has no fourth difference, independent errors of standard
//! deviation σ give a fourth difference of standard deviation σ√70 (Hamming's method; see Moré and Wild, "Estimating
//! computational noise", 2011).

mod products;

pub use products::{ProductNoise, TRIAL_FRACTION};

use crate::model::{Called, Instant, Model};
use crate::numbers::GOLDEN_RATIO;
use qrflow_kernels::memory::{Buffer, OutOfMemory};

/// The weights of a fourth difference. Their squares sum to 70.
pub const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// The points are this fraction of a step apart. The fourth difference of a smooth f is then about
/// 1e-12 of its change over the step, and is not taken for noise.
const SPACING: f64 = 1e-3;
/// A sum of k terms may be off by k roundings, so this allows for an expression of a hundred terms.
const ROUNDINGS: f64 = 100.0;

/// The least noise in a computed `value`.
#[inline(always)]
pub fn rounding(value: f64) -> f64 {
    f64::EPSILON * value.abs()
}

/// The most noise in a value whose terms have this `size`. A larger change in it is real.
#[inline(always)]
pub fn rounding_bound(size: f64) -> f64 {
    ROUNDINGS * rounding(size)
}

/// A change of variable `i` from the value `y` that is just large enough for f to round afresh. It is generic, so that
/// it also changes the differences of variables.
#[inline]
pub fn nudge(i: usize, y: f64) -> f64 {
    rounding_bound(y) * (0.5 + (GOLDEN_RATIO * (i + 1) as f64).fract())
}

#[derive(Default)]
pub struct NoiseEstimator {
    point: Buffer,
    f: Buffer,
    noise: Buffer,
}

impl NoiseEstimator {
    pub fn new(n: usize) -> Result<Self, OutOfMemory> {
        Ok(Self { point: Buffer::zeroed(n)?, f: Buffer::zeroed(n)?, noise: Buffer::zeroed(n)? })
    }

    /// σ for each row of f, from five points (t + τ, y + τ · `velocity`) at the start of a step of size `h`.
    pub fn estimate(&mut self, model: &mut Model, from: Instant, velocity: &[f64], h: f64) -> Called<&[f64]> {
        self.noise.fill(0.0);
        for (k, weight) in FOURTH_DIFFERENCE.into_iter().enumerate() {
            // The points must climb the stairs of t's rounding, however short the step is.
            let tau = k as f64 * (SPACING * h.abs()).max(rounding_bound(from.t)).copysign(h);
            for (i, ((point, y), velocity)) in self.point.iter_mut().zip(from.y).zip(velocity).enumerate() {
                // A variable that is all but at rest must still climb the stairs of its own rounding.
                *point = y + (tau * velocity + k as f64 * nudge(i, *y));
            }
            model.field(Instant { t: from.t + tau, y: &self.point }, &mut self.f)?;
            self.noise.iter_mut().zip(self.f.iter()).for_each(|(sum, f)| *sum += weight * f);
        }
        self.noise.iter_mut().for_each(|sum| *sum = sum.abs() / 70f64.sqrt());
        Ok(&self.noise)
    }
}
