//! How exact are the values of f? Their errors are its *noise*, and the relative size of that is its *precision*.
//!
//! A value carries at least its own [`rounding`]. Old programs add more: a product in single precision, an inner iteration,
//! a table. A [`gauge`] measures it along a line, a [`survey`] chooses the line, and a [`watch`] keeps the result up to date
//! by a [`timetable`]. When a run has stalled, [`flaw`] finds out what kind of noise is to blame.

mod flaw;
mod gauge;
mod survey;
mod timetable;
mod watch;

pub use survey::{Pace, Surveyor};
pub use watch::PrecisionWatch;

use crate::numbers::GOLDEN_RATIO;

/// A sum of k terms may be off by k roundings, so this allows for an expression of a hundred terms.
const ROUNDINGS: f64 = 100.0;
/// A difference of a few values of f is off by at most this many times their noise.
pub const NOISE_IN_DIFFERENCE: f64 = 4.0;
/// A jump or a pulse is at least this many times the noise. A third difference has 4.5 standard deviations of it.
pub const LEAST_FEATURE: f64 = 8.0;

/// Whether a `change` of a row with this `noise` is high enough to be a jump or a pulse.
pub fn is_above_noise(change: f64, noise: f64) -> bool {
    change.abs() > LEAST_FEATURE * noise
}

/// The least noise in a computed `value`.
#[inline(always)]
pub fn rounding(value: f64) -> f64 {
    f64::EPSILON * value.abs()
}

/// The most that rounding leaves in a value whose terms have this `size`.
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
