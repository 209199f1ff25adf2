//! Finds the small variables whose equations hold far larger terms that cancel, as in 1 − eʸ or g(x + y) − g(x).
//!
//! Such a variable is small in passing, and not by its unit. Displacements of its own size would round to nothing in
//! those terms, and nearby orbits would lack them. So it is moved much further, where the terms show as a straight line
//! with stairs on it.

use super::ranges::Ranges;
use crate::error::{Error, Result};
use crate::numbers::largest;
use crate::problem::{CallTable, FOURTH_DIFFERENCE, Instant, Stop, rounding_bound};
use qrflow_kernels::memory::Buffer;

/// A variable is small if its extent is below this share of the largest, or of 1. A larger one spans 1e11 stairs.
const SMALL: f64 = 1e-4;
/// The five points of a trial are at first this share of that size apart, which is thousands of its roundings.
const FIRST_SPACING: f64 = 1e-12;
/// The spacing then falls by this factor, down to this share of the variable's extent. Stairs that are lower still do
/// no harm. A trial misses stairs by a chance of a quarter, and each height gets three.
const FALL: f64 = 31.7;
const LEAST_SPACING: f64 = 1e-8;
/// These span 45 decades, and units are at most 38 apart.
const MOST_TRIALS: usize = 30;
/// The points lie this many spacings away, where a smooth f has a fourth difference below 1e-9 of its first.
const DISTANCE: f64 = 1e3;
/// Stairs are between these shares of the first difference. More is no straight line.
const STAIRS: std::ops::Range<f64> = 1e-7..1e-2;
/// A variable that spans fewer stairs than this gets the size of the terms for its extent. In that unit they are no larger
/// than the state, which the increments and the search for jumps rely on.
const FEW_STAIRS: f64 = 1e12;
/// Those of any other variable are at most this many times its extent.
pub const HIDDEN_TERMS: f64 = 1.0 / (FEW_STAIRS * f64::EPSILON);
/// This bounds the cost. With more variables, some are moved together.
const MOST_GROUPS: usize = 32;

/// Widens the `ranges` of such variables, from trials `at` a point of the orbit.
pub fn widen(mut system: CallTable, at: Instant, ranges: &mut Ranges) -> Result<()> {
    let (n, size) = (at.y.len(), largest(ranges.extents()).max(1.0));
    let is_tried = |extent: f64, spacing: f64| extent > 0.0 && extent < (SMALL * size).min(spacing / LEAST_SPACING);
    if !ranges.extents().iter().any(|&extent| is_tried(extent, f64::MAX)) {
        return Ok(());
    }
    let (mut moved, mut f) = (Buffer::zeroed(n)?, Buffer::zeroed(FOURTH_DIFFERENCE.len() * n)?);
    for group in 0..n.min(MOST_GROUPS) {
        let (members, mut spacing) = ((group..n).step_by(MOST_GROUPS), FIRST_SPACING * size);
        for _ in 0..MOST_TRIALS {
            let tried = members.clone().filter(|&i| is_tried(ranges.extents()[i], spacing));
            if tried.clone().next().is_none() {
                break;
            }
            moved.copy_from_slice(at.y);
            for (k, f) in f.chunks_exact_mut(n).enumerate() {
                tried.clone().for_each(|i| moved[i] = at.y[i] + ((DISTANCE + k as f64) * spacing).copysign(at.y[i]));
                system.field(Instant { t: at.t, y: &moved }, f).map_err(|Stop| Error::Stopped { t: at.t })?;
            }
            for i in members.clone().filter(|&i| moved[i] != at.y[i]) {
                let fourth: f64 = FOURTH_DIFFERENCE.iter().enumerate().map(|(k, weight)| weight * f[i + k * n]).sum();
                let share = (fourth / (f[i + 4 * n] - f[i])).abs();
                let (stair, is_on_stairs) =
                    (share * spacing, STAIRS.contains(&share) && fourth.abs() > rounding_bound(f[i]));
                if is_on_stairs && ranges.extents()[i] < FEW_STAIRS * stair {
                    ranges.widen(i, (stair / f64::EPSILON).min(size));
                }
            }
            spacing /= FALL;
        }
    }
    Ok(())
}
